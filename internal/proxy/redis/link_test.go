package redis_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

const (
	withAuth = "redis_auth: secret"
	withDB   = "redis_db: 3"
	strictly = "redis_db_strict: true"
	overTCP  = `servers: ["127.0.0.1:7001:1 a"]`
	overUnix = `servers: ["/nonexistent/redis.sock:1 a"]`
)

// greeted starts a pool of one server, which is being greeted for a client's GET.
func greeted(t *testing.T, settings ...string) (p *proxytest.Proxy, client, a *proxytest.Conn) {
	t.Helper()
	p = proxytest.New(t, proxytest.Pool(append(settings, "redis: true")...), proxytest.Options{})
	client = p.Client()
	client.Send(commands("AUTH default secret"))
	client.Expect(ok)
	client.Send(getA)
	return p, client, p.Server("a").Accept()
}

func TestGreetingPrecedesRequests(t *testing.T) {
	for name, test := range map[string]struct{ settings, greeting []string }{
		"database 0":           {[]string{overTCP, "redis_db: 0"}, nil},
		"password":             {[]string{overTCP, withAuth}, []string{"AUTH secret"}},
		"database":             {[]string{overTCP, withDB}, []string{"SELECT 3"}},
		"both":                 {[]string{overTCP, withDB, withAuth}, []string{"SELECT 3", "AUTH secret"}},
		"both, strictly":       {[]string{overTCP, withDB, withAuth, strictly}, []string{"AUTH secret", "SELECT 3"}},
		"unix socket":          {[]string{overUnix, withDB}, nil},
		"unix socket, strict":  {[]string{overUnix, withDB, strictly}, []string{"SELECT 3"}},
		"unix socket and both": {[]string{overUnix, withDB, withAuth}, []string{"AUTH secret"}},
	} {
		t.Run(name, func(t *testing.T) {
			p, client, a := greeted(t, test.settings...)
			if len(test.greeting) > 0 {
				a.Expect(commands(test.greeting...))
				replies := strings.Repeat(ok, len(test.greeting))
				a.Trickle(replies[:len(replies)-1])
				a.ExpectNothing()
				a.Send("\n")
			}
			a.Expect(getA)
			a.Send(null)
			client.Expect(null)
			p.ExpectLog(0, "refused")
		})
	}
}

func TestARefusedSelectLeavesDatabaseZeroAndWarnsOnce(t *testing.T) {
	p, client, a := greeted(t, overTCP, withDB, withAuth)
	for range 2 {
		a.Expect(commands("SELECT 3", "AUTH secret"))
		a.Send(errNoAuth + ok)
		a.Expect(getA)
		a.Send(null)
		client.Expect(null)
		a.Close()
		client.Send(getA)
		a = p.Server("a").Accept()
	}
	a.Expect(commands("SELECT 3", "AUTH secret"))
	p.ExpectLog(1, "level=WARN", "redis_db is NOT applied", "redis_db_strict", "server=a")
}

func TestAFailedGreetingLetsNoRequestThrough(t *testing.T) {
	for name, test := range map[string]struct{ setting, reply, want string }{
		"refused": {strictly, "-ERR DB index is out of range\r\n",
			"-ERR server refused SELECT: ERR DB index is out of range\r\n"},
		"busy":     {"", "-BUSY script\r\n", "-ERR server is not ready: BUSY script\r\n"},
		"loading":  {"", "-LOADING data\r\n", "-ERR server is not ready: LOADING data\r\n"},
		"full":     {"", "-ERR max number of clients reached\r\n", "-ERR server is not ready: ERR max number of clients reached\r\n"},
		"not OK":   {"", ":1\r\n", errInvalid},
		"not RESP": {"", "ERROR\r\n", errInvalid},
		"endless":  {"", "+" + strings.Repeat("x", 64<<10), errInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			_, client, a := greeted(t, overTCP, withDB, test.setting)
			a.Expect(commands("SELECT 3"))
			a.Send(test.reply)
			a.ExpectClosed()
			client.Expect(test.want)
		})
	}
}

func TestTimeoutCoversTheGreeting(t *testing.T) {
	p, client, a := greeted(t, overTCP, withDB, "timeout: 100")
	a.Expect(commands("SELECT 3"))
	p.Advance(100 * time.Millisecond)
	client.Expect("-ERR Connection timed out\r\n")
	a.ExpectClosed()
}

func TestARefusedPasswordIsTriedAgain(t *testing.T) {
	p, client, a := greeted(t, overTCP, withAuth)
	a.Expect(commands("AUTH secret"))
	a.Send(errWrongPass)
	a.Expect(getA)
	p.Advance(time.Second)
	a.Send(errNoAuth)
	client.Expect(errNoAuth)
	a.ExpectClosed()
	p.ExpectLog(1, "level=WARN")
	p.ExpectLog(1, "server refused redis_auth", "WRONGPASS")

	client.Send(getA)
	p.Server("a").Accept().Expect(commands("AUTH secret"))
}

func TestAServerWithoutAPasswordIsUsedAndTheSecretNotLogged(t *testing.T) {
	for _, refusal := range []string{
		"-ERR unknown command 'AUTH', with args beginning with: 'secret' \r\n",
		"-ERR unknown command `AUTH`, with args beginning with: `secret`, \r\n",
		"-ERR no use for 'secret'\r\n",
	} {
		p, client, a := greeted(t, overTCP, withAuth)
		a.Expect(commands("AUTH secret"))
		a.Send(refusal)
		a.Expect(getA)
		a.Send(null)
		client.Expect(null)
		p.Advance(time.Minute)
		a.ExpectOpen()
		p.ExpectLog(1, "server refused redis_auth")
		p.ExpectLog(0, "secret")
	}
}
