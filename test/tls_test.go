package test

import (
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// listenerTLS returns the lines with which a pool presents s to its clients.
func listenerTLS(s *testbed.TLS) []string {
	keys := []string{"tls_cert: " + s.Cert.CertFile, "tls_key: " + s.Cert.KeyFile}
	if s.Mutual {
		keys = append(keys, "tls_client_ca: "+s.CA.File)
	}
	return keys
}

func mutualTLS(t testbed.T) *testbed.TLS {
	s := testbed.NewTLS(t)
	s.Mutual = true
	return s
}

func dialSecure(t variant, addr testbed.Addr, s *testbed.TLS) *testbed.Conn {
	t.Helper()
	return testbed.DialTLS(t, addr, s.CA.Client(s.Cert))
}

func TestTLSOnBothSidesCarriesLargePipelinesToTheirEnd(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		front, back := mutualTLS(t), mutualTLS(t)
		settings, o := slices.Concat(listenerTLS(front), back.PoolKeys()), testbed.ServerOptions{TLS: back}
		redis := t.redisPool([]testbed.Addr{testbed.StartRedis(t, o).Addr, testbed.StartRedis(t, o).Addr}, settings...)
		memcached := t.memcachedPool([]testbed.Addr{testbed.StartMemcached(t, o).Addr}, settings...)
		memcached.Name = "memcached"
		p := t.startWith(t.options(redis, memcached))

		for _, pool := range []testbed.Pool{redis, memcached} {
			var requests, replies strings.Builder
			for i := range 3000 {
				key, size := fmt.Sprint("k", i), i%200
				if i%250 == 0 {
					size = 700 << 10
				}
				if value := pattern(key, size); pool.Redis {
					requests.WriteString(testbed.Request("SET", key, value) + get(key))
					replies.WriteString(testbed.OK + testbed.Bulk(value))
				} else {
					requests.WriteString(testbed.Set(key, value) + "get " + key + "\r\n")
					replies.WriteString("STORED\r\n" + testbed.Hit(key, value) + "END\r\n")
				}
			}
			c := dialSecure(t, pool.Listen, front)
			c.Send(requests.String())
			c.CloseWrite()
			c.Expect(replies.String())
			c.ExpectClosed()
		}

		// Some clients end their input without TLS's own goodbye.
		c := dialSecure(t, redis.Listen, front)
		c.Send(get("missing"))
		testbed.Check(t, c.Socket.(*tls.Conn).NetConn().(*net.TCPConn).CloseWrite())
		c.Expect(testbed.Nil)
		c.ExpectClosed()

		// Connections that a client has to itself are secured too.
		waiter, subscriber, other := dialSecure(t, redis.Listen, front), dialSecure(t, redis.Listen, front), dialSecure(t, redis.Listen, front)
		waiter.Send(testbed.Request("BLPOP", "list", "0"))
		subscriber.Do("SUBSCRIBE", "news")
		other.Want(testbed.Int(1), "RPUSH", "list", "x")
		other.Want(testbed.Int(1), "PUBLISH", "news", "x")
		waiter.Expect(testbed.Request("list", "x"))
		subscriber.Expect(testbed.Request("message", "news", "x"))
		other.Want(testbed.OK, "QUIT")
		other.ExpectClosed()
		t.wantEqual("complaint", p.Logged("level=WARN"), "")
	})
}

// memcached overlooks what follows a value in the last record that it was sent.
func TestTLSToMemcachedAnswersWhatFollowsAValueOfAnySize(tt *testing.T) {
	t := byDefault(tt)
	back := testbed.NewTLS(t)
	server := testbed.StartMemcached(t, testbed.ServerOptions{TLS: back})
	c := t.start(t.memcachedPool([]testbed.Addr{server.Addr}, back.PoolKeys()...)).dial()
	for size := 1000; size < 200<<10; size += size / 8 {
		c.Exchange(testbed.Set("k", pattern("k", size))+"get other\r\n", "STORED\r\nEND\r\n")
	}
}

func TestTLSListenerServesOnlyClientsWithItsCertificates(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		front, other := mutualTLS(t), testbed.NewTLS(t)
		p, servers := t.overRedis(1, listenerTLS(front)...)
		outdated := front.CA.Client(front.Cert)
		outdated.MinVersion, outdated.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
		for name, settings := range map[string]*tls.Config{
			"no TLS":            nil,
			"no certificate":    front.CA.Client(nil),
			"another authority": front.CA.Client(other.Cert),
			"expired":           front.CA.Client(front.CA.Issue(testbed.CertOptions{NotAfter: time.Now().Add(-time.Hour)})),
			"TLS 1.1":           outdated,
		} {
			c := p.dial()
			if settings != nil {
				c.Socket = tls.Client(c.Socket, settings)
				c.Reader.Reset(c.Socket)
			}
			_ = c.Write(testbed.Request("SET", name, "v")) // some fail here, and the others at the reply
			if reply, err := testbed.ReadValue(c.Within(testbed.Patience)); err == nil {
				t.Errorf("%s: got %q", name, reply.Wire)
			}
		}
		p.AwaitLog("closing client", "TLS handshake failed")
		p.AwaitStat(0, poolName, "client_connections")
		dialSecure(t, p.addr, front).Want(testbed.OK, "SET", "trusted", "v")
		t.wantEqual("keys", keysOf(servers[0].Dial(), "*"), "trusted")
	})
}

func TestTLSVerifiesServersUnlessToldNotTo(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		ca := testbed.NewCA(t)
		o := testbed.ServerOptions{TLS: &testbed.TLS{CA: ca, Cert: ca.Issue(testbed.CertOptions{Names: []string{"cache.test"}})}}
		servers := testbed.Addrs([]*testbed.Server{testbed.StartRedis(t, o), testbed.StartMemcached(t, o)})
		trusted, named := "server_tls_ca: "+ca.File, "server_tls_name: cache.test"
		cases := []struct {
			problem  string
			settings []string
		}{
			{"unknown authority", []string{named}},
			{"unknown authority", []string{named, "server_tls_ca: " + testbed.NewCA(t).File}},
			{"cannot validate certificate for 127.0.0.1", []string{trusted}},
			{"not other.test", []string{trusted, "server_tls_name: other.test"}},
			{"", []string{trusted, named}},
			{"", []string{"server_tls_verify: false"}},
		}
		var pools []testbed.Pool
		for i, c := range cases {
			settings := append([]string{"server_tls: true"}, c.settings...)
			redis, memcached := t.redisPool(servers[:1], settings...), t.memcachedPool(servers[1:], settings...)
			redis.Name, memcached.Name = fmt.Sprint("redis", i), fmt.Sprint("memcached", i)
			pools = append(pools, redis, memcached)
		}
		p := t.startWith(t.options(pools...))
		p.AwaitLog("WARN", "server_tls_verify")
		for i, c := range cases {
			redis, memcached := testbed.Dial(t, pools[2*i].Listen).Do("GET", "k"), testbed.Dial(t, pools[2*i+1].Listen).Ask("get k\r\n")
			if c.problem == "" {
				t.wantEqual("replies", redis+memcached, testbed.Nil+"END\r\n")
			} else {
				t.wantContains(redis, "-ERR TLS handshake failed", c.problem)
				t.wantContains(memcached, "SERVER_ERROR TLS handshake failed", c.problem)
			}
		}
	})
}

// The engines share one test, since it has to wait for the deadline.
func TestTLSHandshakesThatStallDelayNobodyAndEnd(tt *testing.T) {
	t := byDefault(tt)
	front, server := testbed.NewTLS(t), t.redisServers(1)[0]
	frozen := testbed.StartRedis(t, testbed.ServerOptions{TLS: front})
	frozen.Pause()
	var silent, waiting []*testbed.Conn
	for _, engine := range engines() {
		if binary(t); engine == "uring" && uringBlocked() != nil {
			continue // the other tests of this engine say so
		}
		on := variant{T: tt, engine: engine, workers: 1}
		pool, stuck := on.redisPool([]testbed.Addr{server.Addr}, listenerTLS(front)...), on.redisPool([]testbed.Addr{frozen.Addr}, front.PoolKeys()...)
		stuck.Name = "stuck"
		p := on.startWith(on.options(pool, stuck))
		mute, halfway, c := p.dial(), p.dial(), testbed.Dial(t, stuck.Listen)
		halfway.Send("\x16\x03\x01\x02\x00\x01")
		c.Send(get("k"))
		dialSecure(on, p.addr, front).Want(testbed.Nil, "GET", "k")
		halfway.ExpectNothing()
		silent, waiting = append(silent, mute, halfway), append(waiting, c)
	}
	for _, c := range silent {
		c.ExpectClosed()
	}
	for _, c := range waiting {
		c.ExpectLine("-ERR TLS handshake failed: not finished after 10s")
	}
}

func TestTLSProbeFindsARestartedServer(tt *testing.T) {
	t := byDefault(tt)
	back := mutualTLS(t)
	server := testbed.StartMemcached(t, testbed.ServerOptions{TLS: back})
	c := t.start(t.memcachedPool([]testbed.Addr{server.Addr}, append(back.PoolKeys(), "server_failure_limit: 1")...)).dial()
	server.Kill()
	t.wantContains(c.Ask("get k\r\n"), "Connection refused")
	server.Restart()
	testbed.Eventually(t, "the server to be used again", func() bool { return c.Ask("get k\r\n") == "END\r\n" })
}

func TestTLSToAClusterAndItsBus(tt *testing.T) {
	t := byDefault(tt)
	back := mutualTLS(t)
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{NodeTimeout: testbed.Patience, TLS: back})
	for _, engine := range engines() {
		tt.Run(engine, func(tt *testing.T) {
			if binary(tt); engine == "uring" && uringBlocked() != nil {
				tt.Skipf("io_uring is blocked here: %v", uringBlocked())
			}
			t := variant{T: tt, engine: engine, workers: 1}
			p := t.overCluster(cluster.For(t), append(back.PoolKeys(), "cluster_bus: true")...)
			c := p.dial()
			c.Want(testbed.OK, "MSET", "a", engine, "b", engine, "c", engine) // a key for each node
			c.Want(testbed.Request(engine, engine, engine), "MGET", "a", "b", "c")
			awaitInfo(t, c, "proxy_shards_answering:3")
			t.wantEqual("complaint", p.Logged("level=WARN"), "")
		})
	}

	// The observer's first look may come after a migration, so the slot goes back and forth.
	p := t.start(t.clusterPool([]testbed.Addr{cluster.Nodes[0].Addr}, append(back.PoolKeys(), "cluster_bus: true")...), "-v", "11")
	p.AwaitLog("cluster ok")
	slot := cluster.Slot("b")
	testbed.Eventually(t, "the bus to show a migration", func() bool {
		from, to := cluster.Nodes[0], cluster.Nodes[1]
		if cluster.Owner(slot) != from {
			from, to = to, from
		}
		from.Do("DEL", "b")
		cluster.Migrate(slot, from, to)
		return p.Logged("cluster bus shows a change") != ""
	})
	p.dial().Want(testbed.OK, "SET", "b", "moved")
	t.wantEqual("complaint", p.Logged("cluster bus is silent"), "")
}

func TestTLSToSentinelsAndAcrossAFailover(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		back := mutualTLS(t)
		group := testbed.StartTLSGroup(t, "alpha", 1, "", back)
		sentinels := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: testbed.Patience, TLS: back}, group)
		pool := t.namedPool(nil, append(back.PoolKeys(), sentinelsSetting(sentinels.Nodes...))...)
		pool.Servers = []string{testbed.TCP(t).Config() + ":1 alpha"} // so only a sentinel can name the master
		c := t.start(pool).dial()
		c.Want(testbed.OK, "SET", "k", "before")

		master := sentinels.Failover(group)
		testbed.Eventually(t, "a write to reach the new master", func() bool {
			before := master.Info("cmdstat_incr")
			return c.Do("INCR", "n")[0] == ':' && master.Info("cmdstat_incr") > before && master.Role() == "master"
		})
	})
}
