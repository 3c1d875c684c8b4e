package test

import (
	"fmt"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

const (
	refused  = "-ERR Connection refused\r\n"
	timedOut = "-ERR Connection timed out\r\n"

	// shortTimeout is still long enough for a healthy server on a busy machine.
	shortTimeout = "timeout: 1500"
)

func awaitReply(t variant, c *testbed.Conn, want string, args ...string) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprintf("%q to get %q", args, want), func() bool { return c.Do(args...) == want })
}

func TestEachBackendFailureHasItsOwnError(t *testing.T) {
	everywhere(t, func(t variant) {
		closing, resetting := testbed.StartMock(t), testbed.StartMock(t)
		servers := []testbed.Addr{testbed.TCP(t), testbed.Unix(t), closing.Addr, resetting.Addr}
		redis, memcached := t.redisPool(servers), t.memcachedPool(servers)
		memcached.Name = "memcached"
		p := t.startWith(t.options(redis, memcached))
		keys := keysByShard("k", len(servers))

		for prefix, pool := range map[string]testbed.Pool{"-ERR ": redis, "SERVER_ERROR ": memcached} {
			c := testbed.Dial(t, pool.Listen)
			for _, key := range keys {
				c.Send("get " + key + "\r\n")
			}
			backend := closing.Next()
			backend.CloseWrite()
			resetting.Next().Reset()
			for _, text := range []string{"Connection refused", "No such file or directory", "Connection closed by server", "Connection reset by peer"} {
				c.Expect(prefix + text + "\r\n")
			}
			for server, counter := range []string{"server_err", "server_err", "server_eof", "server_err"} {
				t.wantEqual(counter, p.Stat(pool.Name, fmt.Sprint("s", server), counter), 1)
			}
			t.wantEqual("forward_error", p.Stat(pool.Name, "forward_error"), len(keys))
		}
	})
}

func TestTimeoutFailsOnlyTheFrozenServersRequests(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2, shortTimeout)
		keys := keysByShard("k", 2)
		c := p.dial()
		c.Want(testbed.OK, "MSET", keys[0], "a", keys[1], "b")
		servers[0].Pause()

		began := time.Now()
		c.Exchange(get(keys[0])+get(keys[1])+get(keys[0]), timedOut+testbed.Bulk("b")+timedOut)
		if waited := time.Since(began); waited < 1400*time.Millisecond {
			t.Errorf("timed out after only %v", waited)
		}
		t.wantEqual("server_timedout", p.Stat(poolName, "s0", "server_timedout"), 1)
		servers[0].Resume()
		c.Want(testbed.Int(1), "STRLEN", keys[0])
	})
}

func TestEjectedServerReturnsOnlyOnceItAnswers(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2, "auto_eject_hosts: true", "server_failure_limit: 2", "server_retry_timeout: 100")
		key := keysByShard("k", 2)[0]
		servers[1].Do("SET", key, "stand-in")
		clients := p.dialEachWorker()

		servers[0].Kill()
		clients[0].Want(refused, "GET", key)
		clients[0].Want(refused, "GET", key)
		// No worker's clients pay again, however many retry periods pass.
		for until := time.Now().Add(500 * time.Millisecond); time.Now().Before(until); time.Sleep(10 * time.Millisecond) {
			for _, c := range clients {
				c.Want(testbed.Bulk("stand-in"), "GET", key)
			}
		}
		t.wantEqual("server_ejects", p.Stat(poolName, "server_ejects"), 1)
		if at := time.UnixMicro(int64(p.Stat(poolName, "s0", "server_ejected_at"))); time.Since(at).Abs() > 2*testbed.Patience {
			t.Errorf("server_ejected_at is %v", at)
		}

		servers[0].Restart()
		awaitReply(t, clients[0], testbed.Nil, "GET", key)
		for _, c := range clients {
			c.Want(testbed.Nil, "GET", key)
		}
		t.wantEqual("forward_error", p.Stat(poolName, "forward_error"), 2)
	})
}

// The kernel accepts connections for a frozen server, so connecting proves nothing.
func TestFrozenServerStaysEjected(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2, shortTimeout, "auto_eject_hosts: true", "server_failure_limit: 1", "server_retry_timeout: 20")
		key := keysByShard("k", 2)[0]
		servers[0].Do("SET", key, "home")
		servers[0].Pause()
		c := p.dial()
		c.Want(timedOut, "GET", key)
		for range 20 {
			c.Want(testbed.Nil, "GET", key)
			time.Sleep(10 * time.Millisecond)
		}
		servers[0].Resume()
		awaitReply(t, c, testbed.Bulk("home"), "GET", key)
	})
}

func TestPoolWithEveryServerEjectedStillAnswers(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overMemcached(1, "auto_eject_hosts: true", "server_failure_limit: 1", "server_retry_timeout: 50")
		servers[0].Kill()
		c := p.dial()
		for range 3 {
			c.Exchange("set k 0 0 1 noreply\r\nv\r\nget a b\r\n", "SERVER_ERROR Connection refused\r\n")
		}
		servers[0].Restart()
		testbed.Eventually(t, "the server to return", func() bool { return c.Ask("get a b\r\n") == testbed.End })
	})
}

func TestDownServerFailsAtOnceAndKeepsItsKeys(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2, shortTimeout, "server_failure_limit: 1")
		keys := keysByShard("k", 2)
		clients := p.dialEachWorker()
		servers[0].Pause()
		clients[0].Want(timedOut, "GET", keys[0])

		for _, c := range clients {
			c.Exchange(testbed.Request("INCR", keys[0])+get(keys[1]), timedOut+testbed.Nil)
		}
		t.wantEqual("timeouts waited for", p.Stat(poolName, "s0", "server_timedout"), 1)
		t.wantEqual("server_ejects", p.Stat(poolName, "server_ejects"), 0)

		servers[0].Resume()
		awaitReply(t, clients[0], testbed.Nil, "GET", keys[0])
		t.wantEqual("keys moved", keysOf(servers[1].Dial(), "*"), "")
	})
}

func TestPreconnectDialsBeforeAnyRequest(t *testing.T) {
	everywhere(t, func(t variant) {
		eager, lazy := testbed.StartMock(t), testbed.StartMock(t)
		second := t.redisPool([]testbed.Addr{lazy.Addr})
		second.Name = "lazy"
		p := t.startWith(t.options(t.redisPool([]testbed.Addr{eager.Addr, testbed.TCP(t)}, "preconnect: true"), second))
		p.AwaitStat(t.workers, poolName, "s0", "server_connections")

		request := get(keysByShard("k", 2)[0])
		p.dial().Send(request)
		eager.Expect(request)
		eager.AwaitConnections(t.workers, "one connection for each worker")
		lazy.AwaitConnections(0, "no connection without preconnect")
	})
}
