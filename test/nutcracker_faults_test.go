package test

// Each test here shows that one of nutcracker 0.5.0's faults is absent. Those
// of its command line and shutdown are in cli_test.go and signals_test.go.

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

func TestOddRequestCostsNeitherTheConnectionNorOtherReplies(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(2)
		c := p.dial()
		incr := testbed.Request("INCR", "n")
		for i, odd := range [][2]string{
			{testbed.Request("NOSUCH"), "-ERR unknown command"},
			{testbed.Request("GET"), "-ERR wrong number of arguments"},
			{"PING\r\n", testbed.Pong},
			{testbed.Request("SET", strings.Repeat("k", 100_000), "v"), testbed.OK},
		} {
			c.Exchange(incr+odd[0]+incr, testbed.Int(2*i+1))
			c.ExpectLine(odd[1])
			c.Expect(testbed.Int(2*i + 2))
		}
	})
}

func TestModernFormsWork(t *testing.T) {
	everywhere(t, func(t variant) {
		w, _ := t.redisTwins()
		for _, line := range []string{
			"PING message", "AUTH default any", "SELECT 0", "COMMAND DOCS get", "SET k v", "EXPIRE k 100 NX", "EXPIRE k 100 NX",
			"EVAL return(7) 0", "QUIT",
		} {
			if reply := w.do(strings.Fields(line)...); reply.Type == '-' {
				t.Errorf("%s: %s", line, reply.Text)
			}
		}
		w.proxied.ExpectClosed()

		w = t.memcachedTwins()
		for _, request := range []string{testbed.Set("k", "v"), "delete k 0\r\n", "set k 0 -1 1\r\nv\r\n", "get k\r\n", "\r\n"} {
			w.say(request)
		}
	})
}

func TestExistsAndSortedSetAlgebraReachTheirKeys(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(3)
		c := p.dial()
		keys := keysByShard("k", 3)
		for _, key := range keys {
			c.Want(testbed.Int(1), "ZADD", key, "1", key)
			for _, name := range []string{"ZUNION", "ZINTER", "ZDIFF"} {
				c.Want(testbed.Array(testbed.Bulk(key)), name, "1", key)
			}
		}
		c.Want(testbed.Int(3), append([]string{"EXISTS"}, keys...)...)
	})
}

func TestServerErrorsPassThroughAndKeepTheBackend(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		errs := "-OOM no room\r\n-BUSY a script runs\r\n-LOADING the dataset\r\n-READONLY replica\r\n"
		c.Send(strings.Repeat(get("k"), 5))
		backend := mock.Expect(strings.Repeat(get("k"), 5))
		backend.Send(errs + testbed.Nil)
		c.Expect(errs + testbed.Nil)
		backend.ExpectNothing()

		p, servers := t.overRedis(2)
		servers[1].Dial().Want(testbed.OK, "CONFIG", "SET", "maxmemory", "1")
		full := servers[1].Do("SET", "k", "v")
		t.wantContains(full, "-OOM ")
		keys := keysByShard("k", 2)
		p.dial().Exchange(testbed.Request("MSET", keys[0], "v", keys[1], "v")+get(keys[1]), full+testbed.Nil)
	})
}

func TestFailedFragmentsGiveOneErrorAndTheClientStays(t *testing.T) {
	everywhere(t, func(t variant) {
		keys := keysByShard("k", 3)
		all := strings.Join(keys, " ")
		c := t.start(t.redisPool([]testbed.Addr{t.redisServers(1)[0].Addr, testbed.TCP(t), testbed.TCP(t)})).dial()
		for _, line := range []string{"MGET " + all, "DEL " + all, "MSET " + all + " " + all, "EXISTS " + all} {
			c.Exchange(line+"\r\nTYPE {"+keys[0]+"}other\r\n", refused+"+none\r\n")
		}

		c = t.start(t.memcachedPool([]testbed.Addr{t.memcachedServers(1)[0].Addr, testbed.TCP(t), testbed.TCP(t)})).dial()
		c.Exchange(testbed.Set(keys[0], "v"), testbed.Stored)
		for range 3 {
			c.Exchange("get "+all+"\r\nget "+keys[0]+"\r\n", "SERVER_ERROR Connection refused\r\n"+testbed.Hit(keys[0], "v")+testbed.End)
		}
	})
}

func TestServerClosingIdleBackendsIsNotEjected(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2, "auto_eject_hosts: true", "server_failure_limit: 1")
		key := keysByShard("k", 2)[0]
		c := p.dial()
		for i := range 4 {
			c.Want(testbed.Int(i+1), "INCR", key)
			servers[0].Do("CLIENT", "KILL", "TYPE", "normal")
			p.AwaitStat(0, poolName, "s0", "server_connections")
		}
		t.wantEqual("server_ejects", p.Stat(poolName, "server_ejects"), 0)
	})
}

func TestSplitCommandUsesOnePlacementWhileAServerReturns(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(3, "auto_eject_hosts: true", "server_failure_limit: 1", "server_retry_timeout: 200")
		var keys, withAll, withTwo []string
		for _, prefix := range []string{"a", "b", "c", "d", "e"} {
			keys = append(keys, keysByShard(prefix, 3)...)
		}
		// Each server but the last answers with its own name.
		answers := []string{testbed.Bulk("s0"), testbed.Bulk("s1"), testbed.Nil}
		for _, key := range keys {
			servers[0].Do("SET", key, "s0")
			servers[1].Do("SET", key, "s1")
			withAll, withTwo = append(withAll, answers[shardOf(key, 3)]), append(withTwo, answers[shardOf(key, 2)])
		}
		mget := append([]string{"MGET"}, keys...)
		c := p.dial()
		servers[2].Kill()
		c.Want(refused, mget...)
		c.Want(testbed.Array(withTwo...), mget...)

		servers[2].Restart()
		testbed.Eventually(t, "the server to return", func() bool {
			reply := c.Do(mget...)
			if reply != testbed.Array(withTwo...) && reply != testbed.Array(withAll...) {
				t.Fatalf("the reply fits neither placement: %q", reply)
			}
			return reply == testbed.Array(withAll...)
		})
	})
}

// The limit on silence is a minute and is no setting. The requests go out
// before the test yields to the others, so that it passes while they run.
func TestHungServerFailsItsRequestsWithoutATimeoutKey(t *testing.T) {
	var clients []*testbed.Conn
	binary(t)
	for _, engine := range engines() {
		if engine == "uring" && uringBlocked() != nil {
			continue // the other tests report it
		}
		p, mock := variant{T: t, engine: engine, workers: 1}.overMock()
		c := p.dial()
		c.Send(get("k"))
		mock.Expect(get("k"))
		clients = append(clients, c)
	}
	t.Parallel()
	for _, c := range clients {
		_, err := c.Within(time.Minute + testbed.Patience).Peek(1)
		testbed.Check(t, err)
		c.Expect(timedOut)
	}
}

func TestRefusedBackendPasswordIsLogged(t *testing.T) {
	everywhere(t, func(t variant) {
		server := testbed.StartRedis(t, testbed.ServerOptions{Password: "another"})
		p := t.start(t.redisPool([]testbed.Addr{server.Addr}, "redis_auth: "+password))
		p.dial().Exchange(testbed.Request("AUTH", password)+get("k"), testbed.OK+"-NOAUTH Authentication required.\r\n")
		p.AwaitLog("WARN", "redis_auth", "s0")
		t.wantEqual("log line with the password", p.Logged(password), "")
	})
}

func TestClientConnectionsWarnsAndRefusesNoOne(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overMock("client_connections: 1")
		p.dialEachWorker()
		p.AwaitLog("WARN", "more clients than client_connections")
	})
}

func TestStatsAreFreshCompleteAndAlwaysJSON(t *testing.T) {
	everywhere(t, func(t variant) {
		const quoted, backslashed = `"s0"`, `s\one`
		servers := []*testbed.Server{t.redisServers(1)[0], testbed.StartRedis(t, testbed.ServerOptions{Addr: testbed.Unix(t)})}
		pool := t.redisPool(nil)
		pool.Servers = []string{servers[0].Addr.Config() + ":1 " + quoted, servers[1].Addr.Config() + ":1 " + backslashed}
		p := t.start(pool, "-i", "3600000")
		if text := p.StatsText(); !json.Valid([]byte(text)) {
			t.Fatalf("not JSON: %s", text)
		}

		p.dial().Want(testbed.Int(0), append([]string{"DEL"}, keysByShard("k", 2)...)...)
		t.wantEqual("fragments", p.Stat(poolName, "fragments"), 2)
		for _, name := range []string{quoted, backslashed} {
			t.wantEqual(name+" responses", p.Stat(poolName, name, "responses"), 1)
			t.wantEqual(name+" server_connections", p.Stat(poolName, name, "server_connections"), 1)
		}
	})
}
