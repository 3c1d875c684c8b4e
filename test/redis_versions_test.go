package test

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// What these tests expect comes from the server that the suite runs, whichever that is.

func TestWhatDiffersBetweenServersGoesAsOnThisOne(tt *testing.T) {
	t := byDefault(tt)
	w, _ := t.redisTwins()
	awaitFacts(t, w.proxied)
	for _, conversation := range []string{
		"ZADD b 10 ann 20 bob; ZRANK b bob WITHSCORE; ZREVRANK b bob WITHSCORE; ZRANK b bob WITHSCORE x",
		"MULTI; ZRANK b bob WITHSCORE; EXEC",
		"HSET h f v; HEXPIRE h 1000 FIELDS 1 f; HPERSIST h FIELDS 1 f; HTTL h; MULTI; HTTL h FIELDS 1 f; EXEC",
		"MSETEX 2 {a} 1 {b} 2 EX 1000; MGET {a} {b}; DELIFEQ {a} 1; DELEX {b}; BZMOVE {z}1 {z}2 MIN 0.01; BLESS GET h",
		"CLIENT CAPA redirect; CLIENT CAPA; READONLY; READWRITE; ASKING; CLUSTER MYSHARDID; COMMAND GETKEYS GET",
		"MULTI; WATCH k; SET k 1; EXEC; MULTI; MULTI; SET k 2; EXEC; GET k",
		"EVAL return 1 {a}; SCRIPT SHOW " + shaOf("return") + "; SCRIPT SHOW " + shaOf("nosuch"),
	} {
		for line := range strings.SplitSeq(conversation, ";") {
			w.do(strings.Fields(line)...)
		}
	}

	want, got := ask(w.direct, "HELLO").Items, ask(w.proxied, "HELLO").Items
	t.wantEqual("the server in HELLO", got[1].Text+" "+got[3].Text, want[1].Text+" "+want[3].Text)
	for _, field := range []string{"redis_version:", "server_name:", "valkey_version:", "server_mode:"} {
		t.wantEqual(field, infoField(w.proxied, field), infoField(w.direct, field))
	}
}

func infoField(c *testbed.Conn, field string) string {
	_, rest, _ := strings.Cut(ask(c, "INFO server").Text, field)
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

// awaitFacts waits until the proxy has read the servers' version, settings and
// commands, which on a busy machine can take more than one attempt.
func awaitFacts(t variant, c *testbed.Conn) {
	t.Helper()
	testbed.Eventually(t, "the servers' settings", func() bool { return len(ask(c, "CONFIG GET maxmemory").Items) > 0 })
	// No server has both of these, so the proxy then refuses one as it is queued.
	testbed.Eventually(t, "the servers' commands", func() bool {
		c.Send(inOnePiece("MULTI", "DELIFEQ k v", "XNACK k g FAIL IDS 1 0", "DISCARD"))
		return strings.Contains(c.Value().Wire+c.Value().Wire+c.Value().Wire+c.Value().Wire, "unknown command")
	})
}

func TestServersThatRefuseCommandAreServedFromTheTable(tt *testing.T) {
	t := byDefault(tt)
	server := testbed.StartRedis(t, testbed.ServerOptions{Args: []string{"--rename-command", "COMMAND", ""}})
	p := t.start(t.redisPool([]testbed.Addr{server.Addr}))
	c := p.dial()
	server.Do("HSET", "h", "f", "v")
	server.Do("ZADD", "b", "20", "bob")
	for _, line := range []string{"HTTL h FIELDS 1 f", "ZRANK b bob WITHSCORE", "DELIFEQ k v", "JSON.GET j"} {
		t.wantEqual(line, ask(c, line).Wire, ask(server.Dial(), line).Wire)
	}
	// The proxy has no error of its own for these, whether or not the server knows them.
	c.Send(inOnePiece("MULTI", "DELIFEQ k v", "XNACK k g FAIL IDS 1 0", "DISCARD"))
	c.Expect(testbed.OK + queued + queued + testbed.OK)

	testbed.Eventually(t, "a warning", func() bool {
		c.Do("NOSUCH")
		return strings.Contains(p.Log(), "the servers refuse COMMAND")
	})
}

func TestABusyServerIsAnsweredForAsItWouldAnswer(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(2, "redis_db: 3")
	key := keysByShard("k", 2)[1]
	servers[1].Do("CONFIG", "SET", "busy-reply-threshold", "10")
	caller, c, resp3 := p.dial(), p.dial(), p.dialRESP3()
	caller.Want(testbed.Bulk("l"), "FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('spin', function() while true do end end)")
	caller.Send(inOnePiece("FCALL spin 1 " + key))
	testbed.Eventually(t, "the function to be reported", func() bool { return strings.Contains(c.Do("FUNCTION", "STATS"), "spin") })

	t.wantContains(resp3.Do("FUNCTION", "STATS"), "%2\r\n", "spin")
	t.wantContains(c.Do("HELLO", "2"), "standalone")
	c.Send(inOnePiece("MULTI", "DISCARD", "UNWATCH", "AUTH default x", "RESET", "FUNCTION KILL"))
	c.Expect(strings.Repeat(testbed.OK, 4) + "+RESET\r\n" + testbed.OK)
	t.wantContains(caller.ExpectLine("-ERR "), "killed")
	t.wantContains(transact(c, "FUNCTION STATS"), testbed.Bulk("running_script")+"$-1\r\n")
}
