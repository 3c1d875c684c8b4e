package redis_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

const (
	ok   = "+OK\r\n"
	null = "$-1\r\n"

	errNoAuth    = "-NOAUTH Authentication required.\r\n"
	errWrongPass = "-WRONGPASS invalid username-password pair or user is disabled.\r\n"
	errInvalid   = "-ERR Invalid reply from server\r\n"
	errReset     = "-ERR Connection reset by peer\r\n"

	// factsTime is longer than HELLO waits for a version that nobody tells.
	factsTime = 2 * time.Second
)

var (
	commands = proxytest.Commands
	array    = proxytest.Array
	bulk     = proxytest.Bulk

	getA = commands("GET {a}")
)

// connected starts a pool with a client, and returns the servers' ends too.
func connected(t *testing.T, settings ...string) (client, a, b *proxytest.Conn) {
	t.Helper()
	p := proxytest.Redis(t, append(settings, "preconnect: true")...)
	return p.Client(), p.Server("a").Accept(), p.Server("b").Accept()
}

// converse sends each request and expects the proxy's own reply to it.
func converse(t *testing.T, client *proxytest.Conn, exchanges [][2]string) {
	t.Helper()
	for _, exchange := range exchanges {
		client.Send(exchange[0] + "\r\n")
		client.Expect(exchange[1])
	}
	client.ExpectOpen()
}

func TestCommandsThatNeedNoServer(t *testing.T) {
	converse(t, proxytest.Redis(t, "redis_db: 3").Client(), [][2]string{
		{"", ""},
		{"*0", ""},
		{"pInG", "+PONG\r\n"},
		{"PING hello", bulk("hello")},
		{"PING a b", "-ERR wrong number of arguments for 'ping' command\r\n"},
		{`ECHO ""`, bulk("")},
		{"SELECT 0", ok},
		{"SELECT 3", ok},
		{"SELECT x", "-ERR value is not an integer or out of range\r\n"},
		{"GET", "-ERR wrong number of arguments for 'get' command\r\n"},
		{"client nope", "-ERR unknown subcommand 'nope'. Try CLIENT HELP.\r\n"},
		{"SHUTDOWN", "-ERR 'shutdown' is not supported by this proxy: it administers one server, so send it to that server\r\n"},
		{"AUTH x", "-ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?\r\n"},
	})
}

func TestCommandsAreAnsweredWhenNoServerTellsItsFacts(t *testing.T) {
	for request, reply := range map[string]string{
		"SELECT 15":         ok,
		"SELECT 16":         "-ERR DB index is out of range\r\n",
		`nope "a\r\n+OK" b`: "-ERR unknown command 'nope', with args beginning with: 'a  +OK' 'b' \r\n",
		"object nope":       "-ERR unknown subcommand 'nope'. Try OBJECT HELP.\r\n",
		"CONFIG GET save":   "*0\r\n",
	} {
		p := proxytest.Redis(t)
		client := p.Client()
		client.Send(request + "\r\nPING\r\n")
		client.ExpectNothing()
		p.Advance(time.Second)
		client.Expect(reply + "+PONG\r\n")
	}
}

func TestAnMSETWithoutItsLastValueIsNotSplit(t *testing.T) {
	client, a, b := connected(t)
	client.Send(commands("MSET {a} 1 {b}"))
	a.Expect(commands("MSET {a} 1 {b}"))
	b.ExpectNothing()
}

func TestInlineCommandsAreForwardedAsArrays(t *testing.T) {
	client, a, _ := connected(t)
	client.Send("set {a} \"two words\"\nget {a}\r\n")
	a.Expect(array("set", "{a}", "two words") + array("get", "{a}"))
}

func TestLostFramingClosesAfterEarlierReplies(t *testing.T) {
	for input, text := range map[string]string{
		"*1\r\n+PING\r\n": "expected '$', got '+'",
		"*1\r\n\r\n":      "expected '$', got ' '",
		"GET 'open\r\n":   "unbalanced quotes in request",
	} {
		client, a, _ := connected(t)
		client.Send(getA + input + getA)
		a.Expect(getA)
		client.ExpectNothing()
		a.Send(null)
		client.Expect(null + "-ERR Protocol error: " + text + "\r\n")
		client.ExpectFinished()
	}
}

func TestTheBodyOfAnHTTPRequestDoesNotRun(t *testing.T) {
	client, a, _ := connected(t)
	client.Send("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nDEL {a}\r\n")
	client.ExpectFinished()
	a.ExpectNothing()
}

func TestKeysOnDifferentServers(t *testing.T) {
	client, a, _ := connected(t)
	client.Send(commands("RENAME {a}1 {b}1"))
	if got := client.Take(); !strings.HasPrefix(got, "-CROSSSLOT ") ||
		!strings.Contains(got, "hash tag") || !strings.Contains(got, "cross_shard: first_key") {
		t.Fatalf("got %q, want a CROSSSLOT error with both remedies", got)
	}
	client.Send(commands("EVAL script 2 {a}1 {a}2 {b}"))
	a.Expect(commands("EVAL script 2 {a}1 {a}2 {b}"))

	client, _, b := connected(t, "cross_shard: first_key")
	client.Send(commands("RENAME {b}1 {a}1"))
	b.Expect(commands("RENAME {b}1 {a}1"))
}

func TestAuth(t *testing.T) {
	p := proxytest.Redis(t, "redis_auth: secret")
	converse(t, p.Client(), [][2]string{
		{"GET {a}", errNoAuth},
		{"PING", errNoAuth},
		{"AUTH secre", errWrongPass},
		{"AUTH secret2", errWrongPass},
		{"AUTH admin secret", errWrongPass},
		{"AUTH default secret extra", "-ERR syntax error\r\n"},
		{"MGET {a} {b}", errNoAuth},
		{"AUTH secret\r\nPING", ok + "+PONG\r\n"},
		{"AUTH \"\"\r\nPING", errWrongPass + "+PONG\r\n"},
	})
	converse(t, p.Client(), [][2]string{
		{"PING", errNoAuth},
		{"AUTH default secret\r\nPING", ok + "+PONG\r\n"},
	})
}

func TestLimitsBeforeAuth(t *testing.T) {
	const prefix, suffix = "-ERR Protocol error: ", " while unauthenticated\r\n"
	full := strings.Repeat("x", 16<<10)
	for _, test := range []struct{ name, within, beyond, reply string }{
		{"arguments", commands("DEL 1 2 3 4 5 6 7 8 9"), "*11\r\n",
			prefix + "invalid multibulk length: over 10 arguments" + suffix},
		{"inline arguments", "DEL 1 2 3 4 5 6 7 8 9\r\n", "DEL 1 2 3 4 5 6 7 8 9 10\r\n",
			prefix + "invalid multibulk length: over 10 arguments" + suffix},
		{"argument", array("GET", full), "*2\r\n$3\r\nGET\r\n$16385\r\n",
			prefix + "invalid bulk length: argument over 16384 bytes" + suffix},
		{"request", array("SET", full, full[100:]), array("SET", full, full),
			prefix + "invalid bulk length: request over 32768 bytes" + suffix},
		{"line", "GET " + full[6:] + "\r\n", full + "x", prefix + "too big inline request\r\n"},
	} {
		t.Run(test.name, func(t *testing.T) {
			client := proxytest.Redis(t, "redis_auth: secret").Client()
			client.Send(test.within)
			client.Expect(errNoAuth)
			client.Send(test.beyond)
			client.Expect(test.reply)
			client.ExpectFinished()
		})
	}
}

func TestAuthLiftsTheLimitsForTheNextRequest(t *testing.T) {
	client := proxytest.Redis(t, "redis_auth: secret").Client()
	large := proxytest.Value(40 << 10)
	client.Send(commands("AUTH secret", "ECHO "+large))
	client.Expect(ok + bulk(large))
}
