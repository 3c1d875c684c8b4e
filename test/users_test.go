package test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// passwordOf makes passwords that a search of the log for "sesame" finds.
func passwordOf(user string) string { return user + "-sesame" }

// account describes a user whose password is passwordOf its name.
func account(name string, limits ...string) string {
	return "{" + strings.Join(append([]string{"name: " + name, "password: " + passwordOf(name)}, limits...), ", ") + "}"
}

func usersSetting(accounts ...string) string { return "users: [" + strings.Join(accounts, ", ") + "]" }

func (p proxy) dialAs(user string) *testbed.Conn {
	p.t.Helper()
	c := p.dial()
	c.Want(testbed.OK, "AUTH", user, passwordOf(user))
	return c
}

func (p proxy) wantNoPassword() {
	p.t.Helper()
	if text := p.Log() + p.Stdout() + p.StatsText(); strings.Contains(text, "sesame") {
		p.t.Errorf("a password is in:\n%s", text)
	}
}

func wantDenied(t variant, c *testbed.Conn, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if reply := ask(c, line).Wire; !strings.HasPrefix(reply, "-NOPERM ") {
			t.Errorf("%s got %q, want NOPERM", line, reply)
		}
	}
}

func TestUsersBackendUserSelectsItsDatabaseAndNeverFallsBack(tt *testing.T) {
	t := byDefault(tt)
	server := t.redisServers(1)[0] // its default user needs no password
	t.wantEqual("ACL SETUSER", server.Do("ACL", "SETUSER", "proxy", "on", ">"+passwordOf("proxy"), "~*", "+@all"), testbed.OK)
	poolWith := func(password string) testbed.Pool {
		return t.redisPool([]testbed.Addr{server.Addr}, "redis_user: proxy", "redis_auth: "+password, "redis_db: 3", usersSetting(account("app")))
	}
	right, wrong := t.start(poolWith(passwordOf("proxy")), "-v", "11"), t.start(poolWith(passwordOf("stale")), "-v", "11")
	right.dialAs("app").Want(testbed.OK, "SET", "right", "v")
	t.wantContains(server.Do("CLIENT", "LIST"), "user=proxy")
	t.wantContains(right.dial().Do("AUTH", "proxy", passwordOf("proxy")), "-WRONGPASS")

	c := wrong.dialAs("app")
	for _, line := range []string{"SET wrong v", "BLPOP list 0", "EVAL return 0"} {
		t.wantContains(ask(c, line).Wire, "-ERR server refused AUTH: WRONGPASS")
	}
	t.wantEqual("database 3", keysInDatabase(server, 3), "right")
	t.wantEqual("database 0", keysInDatabase(server, 0), "")
	wrong.AwaitLog("server refused redis_auth")
	right.wantNoPassword()
	wrong.wantNoPassword()
}

func TestUsersLogIn(tt *testing.T) {
	t := byDefault(tt)
	hashed := fmt.Sprintf("{name: hashed, password_sha256: '%x'}", sha256.Sum256([]byte(passwordOf("hashed"))))
	p := t.start(t.redisPool(testbed.Addrs(t.redisServers(1)), usersSetting(account("default"), account("app"), hashed)), "-v", "11")
	c := p.dial()
	t.wantContains(c.Do("GET", "k"), "-NOAUTH")
	t.wantContains(c.Do("AUTH", "app", passwordOf("default")), "-WRONGPASS")
	t.wantContains(c.Do("AUTH", "hashed", fmt.Sprintf("%x", sha256.Sum256([]byte(passwordOf("hashed"))))), "-WRONGPASS")
	for user, login := range map[string]string{"default": "AUTH ", "app": "HELLO 2 AUTH app ", "hashed": "AUTH hashed "} {
		ask(c, login+passwordOf(user))
		c.Want(testbed.Bulk(user), "ACL", "WHOAMI")
		c.Want(testbed.Nil, "GET", "k")
		c.Want("+RESET\r\n", "RESET")
		t.wantContains(c.Do("GET", "k"), "-NOAUTH")
	}

	began := time.Now()
	for range 7 {
		t.wantContains(p.dial().Do("AUTH", "app", passwordOf("guess")), "-WRONGPASS")
	}
	if took, least := time.Since(began), 300*time.Millisecond; took < least {
		t.Errorf("seven wrong passwords took %v, want at least %v", took, least)
	}
	p.dialAs("app")
	p.wantNoPassword()
}

func TestUsersLimits(t *testing.T) {
	t.Parallel()
	// With one server, the proxy forwards what it would otherwise answer or merge.
	for _, shards := range []int{1, 2} {
		t.Run(fmt.Sprint("shards=", shards), func(tt *testing.T) {
			t := byDefault(tt)
			p, _ := t.overRedis(shards, "allow_commands: [keys, flushall]", usersSetting(account("root"),
				account("reader", "read_only: true"), account("counter", "commands: [incr]"), account("tenant", "key_prefixes: ['mine:']")))
			root := p.dialAs("root")
			root.Want(testbed.OK, "MSET", "mine:1", "1", "mine:2", "2", "mine:3", "3", "theirs:1", "1", "theirs:2", "2", "theirs:3", "3")

			reader := p.dialAs("reader")
			reader.Want(testbed.Request("1", "2"), "MGET", "mine:1", "theirs:2")
			wantDenied(t, reader, "SET mine:1 x", "GETDEL mine:1", "DEL mine:1 theirs:1", "FLUSHALL", "PUBLISH c x", "EVAL_RO return 0",
				"SCRIPT FLUSH", "FUNCTION FLUSH", "SLOWLOG RESET", "CLIENT LIST")
			counter := p.dialAs("counter")
			counter.Want(testbed.Int(4), "INCR", "theirs:3")
			wantDenied(t, counter, "GET mine:1", "DECR mine:1", "SCAN 0", "SUBSCRIBE c", "SELECT 1")

			checkTenantKeys(t, p.dialAs("tenant"))
			checkTenantPushes(t, p.dialAs("tenant"), root)
			t.wantContains(root.Do("INFO"), "# Keyspace")
			root.Want(testbed.Request("1", "2", "4"), "MGET", "theirs:1", "theirs:2", "theirs:3")
			t.wantEqual("keys", keysOf(root, "*"), "mine:1 mine:2 mine:3 theirs:1 theirs:2 theirs:3")
		})
	}
}

func checkTenantKeys(t variant, c *testbed.Conn) {
	c.Want(testbed.Request("1", "2"), "MGET", "mine:1", "mine:2")
	c.Want(testbed.Array(), "SORT", "mine:list", "BY", "nosort")
	wantDenied(t, c, "GET theirs:1", "MGET mine:1 theirs:1", "MSET mine:4 x theirs:1 x", "RENAME theirs:1 mine:4", "WATCH theirs:1",
		"KEYS *", "KEYS mine*", "KEYS [mt]ine:*", "RANDOMKEY", "DBSIZE", "FLUSHALL", "SLOWLOG GET", "CLIENT LIST",
		"EVAL return 1 mine:1", "FCALL f 1 mine:1", "SORT mine:list BY theirs:*", "SORT_RO mine:list GET theirs:*")
	t.wantEqual("KEYS", keysOf(c, "mine:*"), "mine:1 mine:2 mine:3")
	t.wantEqual("INFO counts keys", strings.Contains(c.Do("INFO"), "# Keyspace"), false)

	var scanned []string
	for cursor := ""; cursor != "0"; {
		reply := ask(c, "SCAN 0"+cursor+" COUNT 2")
		cursor = reply.Items[0].Text
		for _, key := range reply.Items[1].Items {
			scanned = append(scanned, key.Text)
		}
	}
	slices.Sort(scanned)
	t.wantEqual("SCAN", strings.Join(slices.Compact(scanned), " "), "mine:1 mine:2 mine:3")

	for _, line := range []string{"SET theirs:1 x", "EVAL return 0", "SCAN 0", "KEYS *", "INFO"} {
		c.Want(testbed.OK, "MULTI")
		c.Want(queued, "SET", "mine:4", "x")
		t.wantEqual(line, ask(c, line).Type, byte('-'))
		t.wantContains(c.Do("EXEC"), "-EXECABORT")
	}
	c.Exchange(testbed.Request("MULTI")+get("mine:1")+testbed.Request("EXEC"), testbed.OK+queued+testbed.Request("1"))
}

func checkTenantPushes(t variant, c, root *testbed.Conn) {
	c.Do("HELLO", "3")
	wantDenied(t, c, "SUBSCRIBE mine:c theirs:c", "SSUBSCRIBE theirs:c", "PSUBSCRIBE *", "PUBLISH theirs:c x", "SPUBLISH theirs:c x",
		"SUBSCRIBE __keyspace@0__:theirs:1", "PUBSUB CHANNELS", "PUBSUB NUMSUB theirs:c", "PUBSUB NUMPAT",
		"CLIENT TRACKING ON BCAST", "CLIENT TRACKING ON BCAST PREFIX mine")
	t.wantContains(c.Do("PSUBSCRIBE", "mine:*"), "psubscribe")
	root.Want(testbed.Int(0), "PUBLISH", "theirs:c", "x")
	root.Want(testbed.Int(1), "PUBLISH", "mine:c", "x")
	t.wantContains(c.Value().Wire, "pmessage", "mine:c")

	c.Want(testbed.OK, "CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "mine:")
	root.Want(testbed.OK, "MSET", "theirs:1", "1", "mine:1", "1")
	t.wantContains(c.Value().Wire, "invalidate")
	c.Send(testbed.Request("PING"))
	for v := c.Value(); v.Wire != testbed.Pong; v = c.Value() {
		t.wantEqual("a push names another's key", strings.Contains(v.Wire, "theirs"), false)
	}
}

func TestUsersLimitsCoverLearnedCommands(tt *testing.T) {
	t := byDefault(tt)
	var strays atomic.Int64
	p := t.start(t.redisPool([]testbed.Addr{moduleServer(t, "ran", "8.0.0", &strays)}, usersSetting(account("reader", "read_only: true"),
		account("tenant", "key_prefixes: ['mine:']"), account("trusted", "key_prefixes: ['mine:']", "commands: [doc.join]"))))
	reader, trusted := p.dialAs("reader"), p.dialAs("trusted")
	testbed.Eventually(t, "DOC.GET to be learned", func() bool { return reader.Do("DOC.GET", "k") == testbed.Bulk("ran") })
	wantDenied(t, reader, "DOC.DROP k")
	wantDenied(t, p.dialAs("tenant"), "DOC.GET mine:1")
	trusted.Want(testbed.Bulk("ran"), "DOC.JOIN", "mine:1", "mine:2")
	wantDenied(t, trusted, "DOC.JOIN mine:1 theirs:1", "DOC.DROP mine:1")
	t.wantEqual("requests that should have been refused", strays.Load(), int64(0))
}

func TestHTTPClosesARedisConnection(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(1)
	for _, head := range []string{"POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: localhost\r\n"} {
		c := p.dial()
		c.Send(head + "\r\nSET posted 1\r\n")
		t.wantEqual("the body ran", strings.Contains(c.ReadAll(), testbed.OK), false)
	}
	p.AwaitLog("speaks HTTP")
	t.wantEqual("keys", keysOf(servers[0].Dial(), "*"), "")
}
