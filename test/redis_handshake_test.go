package test

import (
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"nuthatch/internal/testbed"
)

// ask sends a command whose words are separated by spaces.
func ask(c *testbed.Conn, line string) testbed.Value {
	c.Send(testbed.Request(strings.Fields(line)...))
	return c.Value()
}

// inOnePiece encodes commands for one write.
func inOnePiece(lines ...string) string {
	var requests strings.Builder
	for _, line := range lines {
		requests.WriteString(testbed.Request(strings.Fields(line)...))
	}
	return requests.String()
}

func (p proxy) dialRESP3() *testbed.Conn {
	p.t.Helper()
	c := p.dial()
	p.t.wantContains(c.Do("HELLO", "3"), testbed.Bulk("proto")+testbed.Int(3))
	return c
}

func TestOnlyTheHandshakeWorksBeforeAuthentication(tt *testing.T) {
	t := byDefault(tt)
	server := testbed.StartRedis(t, testbed.ServerOptions{Password: password})
	p := t.start(t.redisPool([]testbed.Addr{server.Addr}, "redis_auth: "+password))
	known := p.dial()
	known.Want(testbed.OK, "AUTH", password)
	awaitInfo(t, known, "proxy_shards_answering:1\r") // some errors are worded by the server's version
	w := twins{t: t, proxied: p.dial(), direct: testbed.Dial(t, server.Addr)}
	for range 2 {
		for _, line := range []string{
			"GET k", "PING", "ECHO x", "INFO", "TIME", "COMMAND", "ROLE", "SELECT 1", "MULTI", "EXEC", "WATCH k", "SUBSCRIBE c",
			"CLIENT ID", "CLIENT LIST", "CLIENT SETNAME x", "CONFIG GET save", "SCAN 0", "BLPOP k 0", "SHUTDOWN", "NOSUCH",
			"HELLO", "HELLO 3", "HELLO 3 AUTH default wrong", "HELLO 3 AUTH other " + password, "AUTH other " + password, "GET k",
		} {
			if reply := w.do(strings.Fields(line)...); reply.Type != '-' {
				t.Errorf("%s is no error", line)
			}
		}
		for _, c := range []*testbed.Conn{w.proxied, w.direct} {
			c.Send(inOnePiece("HELLO 3 AUTH default "+password+" SETNAME app", "CLIENT GETNAME", "GET k", "RESET"))
			t.wantContains(c.Value().Wire, "%7\r\n", testbed.Bulk("mode")+testbed.Bulk("standalone"))
			c.Expect(testbed.Bulk("app") + "_\r\n+RESET\r\n")
		}
	}
	w.do("QUIT")
	w.proxied.ExpectClosed()
}

func TestOddHandshakesAreAnsweredAsInRedis(tt *testing.T) {
	t := byDefault(tt)
	w, _ := t.redisTwins()
	awaitFacts(t, w.proxied)
	w.do("HELLO", "3", "AUTH", "nobody", "x", "SETNAME", "a b")
	w.do("HELLO", "3", "SETNAME", "a b", "AUTH", "nobody", "x")
	w.do("SELECT", "99999999999")
	w.do("CONFIG", "GET", "MaxMemory", "maxmemor?")
	w.do("CONFIG", "GET", "MAXMEMOR?", "MaxMemory")
}

func TestClientsDescribeThemselvesAcrossWorkers(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	p, _ := t.overRedis(1)
	first, second := p.dialRESP3(), p.dial()
	first.Send(inOnePiece("CLIENT SETNAME worker-1", "CLIENT SETINFO LIB-NAME lib", "CLIENT SETINFO lib-ver 1.2", "SELECT 2"))
	first.Expect(strings.Repeat(testbed.OK, 4))
	id, otherID := ask(first, "CLIENT ID").Text, ask(second, "CLIENT ID").Text
	described := []string{"id=" + id + " ", "addr=" + first.Socket.LocalAddr().String(), "name=worker-1 ", "db=2 ", "resp=3 lib-name=lib lib-ver=1.2\n"}
	t.wantContains(ask(first, "CLIENT INFO").Text, described...)
	t.wantContains(ask(second, "CLIENT LIST").Text, append(described, "id="+otherID+" ")...)
	t.wantEqual("clients with one ID", strings.Count(ask(second, "CLIENT LIST ID "+id).Text, "\n"), 1)
	t.wantContains(ask(first, "CLIENT MAINT_NOTIFICATIONS ON").Wire, "-ERR unknown subcommand")
	t.wantEqual("parts of TIME", len(ask(second, "TIME").Items), 2)
	first.Close()
	testbed.Eventually(t, "a client to leave the list", func() bool { return ask(second, "CLIENT LIST ID "+id).Text == "" })

	testbed.Eventually(t, "the settings", func() bool { return strings.Contains(second.Do("CONFIG", "GET", "*"), "maxmemory-policy") })
	second.Want(testbed.Array(), "CONFIG", "GET", "requirepass", "dir", "masterauth", "bind")
}

// awaitInfo waits for lines, since a busy machine can make a shard late for one INFO.
func awaitInfo(t variant, c *testbed.Conn, lines ...string) {
	t.Helper()
	testbed.Eventually(t, "INFO to say "+strings.Join(lines, " and "), func() bool {
		info := ask(c, "INFO").Text
		t.wantContains(info, "\r\nloading:0\r\n", "\r\nrole:master\r\n", "# Proxy\r\n")
		for _, line := range lines {
			if !strings.Contains(info, "\n"+line) {
				return false
			}
		}
		return true
	})
}

func TestInfoAddsUpTheShardsThatAnswer(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(3)
	c := p.dial()
	for _, key := range keysByShard("k", 3) {
		c.Want(testbed.OK, "SET", key, "v")
	}
	servers[2].Do("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", "1000000000")
	servers[1].Do("CONFIG", "SET", "maxmemory", "500000000")
	awaitInfo(t, c, "db0:keys=3,", "maxmemory:1500000000\r", "maxmemory_policy:allkeys-lru\r", "proxy_shards_answering:3\r")
	servers[2].Pause()
	awaitInfo(t, c, "db0:keys=2,", "proxy_shards:3\r", "proxy_shards_answering:2\r")
	servers[0].Kill()
	awaitInfo(t, c, "db0:keys=1,", "proxy_shards_answering:1\r")
	p.dialRESP3()
}

// moduleServer plays a server of that version with a module, whose commands answer with name.
// It counts the requests that the proxy should have refused.
func moduleServer(t variant, name, version string, strays *atomic.Int64) testbed.Addr {
	entry := func(command, flag string, first, last int) string {
		return testbed.Array(testbed.Bulk(command), testbed.Int(-1), testbed.Array("+"+flag+"\r\n"), testbed.Int(first), testbed.Int(last), testbed.Int(first))
	}
	replies := map[string]string{
		"INFO": testbed.Bulk("redis_version:" + version + "\r\n"), "CONFIG": testbed.Array(), "PING": testbed.Pong,
		"DOC.GET": testbed.Bulk(name), "DOC.JOIN": testbed.Bulk(name), "DOC.WAIT": testbed.Bulk(name),
		"COMMAND": testbed.Array(entry("doc.get", "readonly", 1, 1), entry("doc.join", "write", 1, -1), entry("doc.wait", "blocking", 1, 1),
			entry("doc.admin", "admin", 1, 1), entry("doc.list", "readonly", 0, 0), entry("doc.drop", "write", 1, 1)),
	}
	mock := testbed.StartMock(t)
	mock.Serve(func(c *testbed.Conn) {
		for {
			request, err := testbed.ReadValue(c.Reader)
			if err != nil {
				return
			}
			reply := replies[request.Items[0].Text]
			if reply == "" {
				strays.Add(1)
				reply = testbed.OK
			}
			_ = c.Write(reply)
		}
	})
	return mock.Addr
}

func TestThePoolHasItsLowestVersion(tt *testing.T) {
	t := byDefault(tt)
	var strays atomic.Int64
	servers := []testbed.Addr{moduleServer(t, "", "10.0.1", &strays), moduleServer(t, "", "7.2.9", &strays), moduleServer(t, "", "7.10.0", &strays)}
	c := t.start(t.redisPool(servers)).dial()
	awaitInfo(t, c, "redis_version:7.2.9\r")
	t.wantContains(c.Do("HELLO"), testbed.Bulk("version")+testbed.Bulk("7.2.9"))
}

func TestCommandsAreLearnedFromTheServers(tt *testing.T) {
	t := byDefault(tt)
	var strays atomic.Int64
	servers := []testbed.Addr{moduleServer(t, "0", "8.0.0", &strays), moduleServer(t, "1", "8.0.0", &strays)}
	c, keys := t.start(t.redisPool(servers, "deny_commands: [doc.drop]")).dial(), keysByShard("k", 2)
	testbed.Eventually(t, "DOC.GET to be learned", func() bool { return ask(c, "DOC.GET k").Type != '-' })
	for shard, key := range keys {
		c.Want(testbed.Bulk(strconv.Itoa(shard)), "DOC.GET", key)
		c.Want(testbed.Bulk(strconv.Itoa(shard)), "DOC.WAIT", key)
		c.Want(testbed.Bulk(strconv.Itoa(shard)), "DOC.JOIN", key, "{"+key+"}2")
	}
	for line, want := range map[string]string{
		"DOC.JOIN " + strings.Join(keys, " "): "-CROSSSLOT", "DOC.ADMIN k": "administers", "DOC.LIST": "names no key",
		"DOC.DROP k": "deny_commands", "DOC.NOSUCH k": "-ERR unknown command 'DOC.NOSUCH'",
	} {
		t.wantContains(ask(c, line).Wire, want)
	}
	t.wantEqual("refused commands that reached a server", strays.Load(), int64(0))
}
