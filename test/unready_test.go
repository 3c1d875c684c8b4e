package test

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"nuthatch/internal/testbed"
)

// slowLoader starts a Redis that startLoading can keep loading for minutes.
func (t variant) slowLoader() *testbed.Server {
	return testbed.StartRedis(t, testbed.ServerOptions{Args: []string{
		"--enable-debug-command", "yes", "--rdbcompression", "no", "--loading-process-events-interval-bytes", "1024",
	}})
}

// startLoading returns once s answers LOADING, which it does until finish is called.
func (t variant) startLoading(s *testbed.Server) (finish func()) {
	c, reloader := s.Dial(), s.Dial()
	c.Want(testbed.OK, "DEBUG", "POPULATE", "10000", "filler", "1024")
	c.Want(testbed.OK, "CONFIG", "SET", "key-load-delay", "10000")
	reloader.Send(testbed.Request("DEBUG", "RELOAD"))
	testbed.Eventually(t, "the server to load", func() bool { return strings.HasPrefix(c.Do("PING"), "-LOADING") })
	return func() {
		c.Want(testbed.OK, "CONFIG", "SET", "key-load-delay", "0")
		reloader.Expect(testbed.OK)
	}
}

var ejectAfterTwo = []string{"auto_eject_hosts: true", "server_failure_limit: 2", "server_retry_timeout: 50"}

func TestALoadingServerIsEjected(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		loader, key := t.slowLoader(), keysByShard("k", 2)[0]
		p := t.start(t.redisPool([]testbed.Addr{loader.Addr, t.redisServers(1)[0].Addr}, ejectAfterTwo...))
		c := p.dial()
		c.Want(testbed.OK, "SET", key, "home")
		finish := t.startLoading(loader)
		for range 2 {
			c.Send(get(key))
			c.ExpectLine("-LOADING ")
		}
		for range 38 {
			c.Want(testbed.Nil, "GET", key)
		}
		p.AwaitLog("server ejected", "LOADING")
		finish()
		awaitReply(t, c, testbed.Bulk("home"), "GET", key)
	})
}

func TestALoadingServerThatKeepsItsKeysIsReportedAndServesAtOnce(tt *testing.T) {
	t := byDefault(tt)
	loader := t.slowLoader()
	p := t.startWithAdmin(t.options(t.redisPool([]testbed.Addr{loader.Addr})))
	c := p.dial()
	finish := t.startLoading(loader)
	for range 5 {
		c.Send(get("k"))
		c.ExpectLine("-LOADING ")
	}
	p.awaitMetrics(`server_up{pool="pool",server="s0"} 0`)
	finish()
	c.Want(testbed.Nil, "GET", "k")
	p.awaitMetrics(`server_up{pool="pool",server="s0"} 1`)
}

func TestAFullRedisIsEjected(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		servers, key := t.redisServers(2), keysByShard("k", 2)[0]
		only := servers[0].Dial()
		only.Want(testbed.OK, "SET", key, "home")
		only.Want(testbed.OK, "CONFIG", "SET", "maxclients", "1")
		p := t.start(t.redisPool(testbed.Addrs(servers), ejectAfterTwo...))
		c := p.dial()
		for range 2 {
			c.Send(get(key))
			c.ExpectLine("-ERR ")
		}
		for range 98 {
			c.Want(testbed.Nil, "GET", key)
		}
		p.AwaitLog("server ejected")
		p.AwaitLog("level=WARN", "max number of clients")
		only.Want(testbed.OK, "CONFIG", "SET", "maxclients", "100")
		awaitReply(t, c, testbed.Bulk("home"), "GET", key)
	})
}

func TestAFullMemcachedIsEjected(tt *testing.T) {
	t := byDefault(tt)
	servers, key := t.memcachedServers(2, "-c", "64", "-o", "maxconns_fast"), keysByShard("k", 2)[0]
	var crowd []*testbed.Conn
	for turnedAway := 0; turnedAway < 3; {
		c := servers[0].Dial()
		crowd = append(crowd, c)
		_ = c.Write("version\r\n") // a connection that is turned away may be closed already
		if line, _ := c.Within(testbed.Patience).ReadString('\n'); !strings.HasPrefix(line, "VERSION") {
			turnedAway++
		}
	}
	p := t.start(t.memcachedPool(testbed.Addrs(servers), ejectAfterTwo...))
	c := p.dial()
	for range 2 {
		c.Send("get " + key + "\r\n")
		c.ExpectLine("SERVER_ERROR ")
	}
	c.Exchange("get "+key+"\r\n", testbed.End)
	p.AwaitLog("server ejected")
	p.AwaitLog("level=WARN", "Too many open connections")
	for _, c := range crowd {
		c.Close()
	}
	p.AwaitLog("server up")
}

// A serviceAddress passes each new connection to the server that it points at,
// and leaves the old ones where they are, as that of a managed Redis does.
type serviceAddress struct {
	addr   testbed.Addr
	target atomic.Pointer[testbed.Server]
}

func (t variant) serviceAddress(first *testbed.Server) *serviceAddress {
	s := &serviceAddress{addr: testbed.TCP(t)}
	s.target.Store(first)
	listener, err := net.Listen("tcp", s.addr.String())
	testbed.Check(t, err)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	context.AfterFunc(t.Context(), func() { _ = listener.Close() })
	pass := func(to, from net.Conn) {
		context.AfterFunc(t.Context(), func() { _ = from.Close() })
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	running.Go(func() {
		for front, err := listener.Accept(); err == nil; front, err = listener.Accept() {
			back, err := s.target.Load().Addr.Dial()
			if err != nil {
				_ = front.Close()
				continue
			}
			running.Go(func() { pass(front, back) })
			running.Go(func() { pass(back, front) })
		}
	})
	return s
}

func TestWritesResumeAfterAManagedFailover(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		old, heir := t.redisServers(1)[0], t.redisServers(1)[0]
		service := t.serviceAddress(old)
		p := t.start(t.redisPool([]testbed.Addr{service.addr}))
		clients := p.dialEachWorker()
		for _, c := range clients {
			c.Want(testbed.OK, "SET", "k", "old")
		}
		t.wantEqual("REPLICAOF", old.Do("REPLICAOF", heir.Addr.Host, strconv.Itoa(heir.Addr.Port)), testbed.OK)
		clients[0].Send(testbed.Request("SET", "k", "early"))
		clients[0].ExpectLine("-READONLY ")

		service.target.Store(heir)
		awaitReply(t, clients[0], testbed.OK, "SET", "k", "new")
		for i, c := range clients {
			c.Want(testbed.Int(i+1), "INCR", "n") // no other worker pays again
		}
		p.AwaitLog("become a replica")
	})
}

func TestAPoolOfReplicasKeepsItsConnectionsThroughRefusedWrites(tt *testing.T) {
	t := byDefault(tt)
	replica := testbed.StartGroup(t, "g", 1, "").Servers[1]
	p := t.start(t.redisPool([]testbed.Addr{replica.Addr}, ejectAfterTwo...))
	c := p.dial()
	c.Want(testbed.Nil, "GET", "k")
	readers := func() (addrs string) {
		for line := range strings.Lines(replica.Do("CLIENT", "LIST")) {
			if fields := strings.Fields(line); strings.Contains(line, " cmd=get ") {
				addrs += fields[1] + " "
			}
		}
		return addrs
	}
	before, checks := readers(), replica.Info("cmdstat_role")
	t.wantContains(before, "addr=")
	testbed.Eventually(t, "a few looks for a master", func() bool {
		c.Send(testbed.Request("SET", "k", "v"))
		c.ExpectLine("-READONLY ")
		c.Want(testbed.Nil, "GET", "k")
		return replica.Info("cmdstat_role") >= checks+3
	})
	t.wantEqual("the proxy's connection", readers(), before)
	t.wantEqual("server_ejects", p.Stat(poolName, "server_ejects"), 0)
}

func TestAnIdlePoolFindsDeadServers(tt *testing.T) {
	t := byDefault(tt)
	redis, memcached := t.redisServers(2), t.memcachedServers(1)[0]
	redis[0].Kill()
	second := t.memcachedPool([]testbed.Addr{memcached.Addr})
	second.Name = "second"
	p := t.startWithAdmin(t.options(t.redisPool(testbed.Addrs(redis), ejectAfterTwo...), second))
	p.awaitMetrics(`server_up{pool="pool",server="s0"} 0`, `server_up{pool="pool",server="s1"} 1`, `server_up{pool="second",server="s0"} 1`)
	p.AwaitLog("server down", "s0", "Connection refused")

	memcached.Kill()
	redis[0].Restart()
	p.dial().Want(testbed.OK, "SET", keysByShard("k", 2)[0], "v")
	t.wantEqual("keys at home", redis[0].Do("DBSIZE"), testbed.Int(1))
	p.awaitMetrics(`server_up{pool="pool",server="s0"} 1`, `server_up{pool="second",server="s0"} 0`)
}

func TestSentinelPoolWithAUserDeniedDangerousCommands(tt *testing.T) {
	t := byDefault(tt)
	g := testbed.StartGroup(t, "alpha", 1, "")
	for _, s := range g.Servers {
		t.wantEqual("ACL SETUSER", s.Do("ACL", "SETUSER", "app", "on", ">hunter2", "~*", "&*", "+@all", "-@dangerous"), testbed.OK)
	}
	s := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: testbed.Patience}, g)
	p := t.start(t.namedPool([]*testbed.Group{g}, sentinelsSetting(s.Nodes...), "redis_user: app", "redis_auth: hunter2"))
	c, modern := p.dial(), p.dial()
	c.Want(testbed.OK, "AUTH", "hunter2")
	t.wantContains(modern.Do("HELLO", "3", "AUTH", "default", "hunter2"), "proto")
	c.Want(testbed.Int(1), "INCR", "k")
	modern.Want(testbed.Int(2), "INCR", "k")
	awaitReplication(g.Servers[0], "k", 1)

	promoted := s.Failover(g)
	p.AwaitLog("master switched")
	c.Want(testbed.OK, "SET", "after", "v")
	t.wantEqual("the write on the new master", promoted.Do("GET", "after"), testbed.Bulk("v"))
}

// twinAddresses returns two free addresses whose hashes in a SCAN cursor are the same.
func (t variant) twinAddresses() (first, second testbed.Addr) {
	seen := map[uint8]testbed.Addr{}
	for {
		addr := testbed.TCP(t)
		hash := uint8(crc32.ChecksumIEEE([]byte(addr.String())))
		if twin, ok := seen[hash]; ok {
			return twin, addr
		}
		seen[hash] = addr
	}
}

func TestScanAcrossAFailoverFindsEveryKey(tt *testing.T) {
	const keys = 2000
	t := byDefault(tt)
	first, second := t.twinAddresses()
	master := testbed.StartRedis(t, testbed.ServerOptions{Addr: first, Args: []string{"--repl-diskless-sync-delay", "0"}})
	mset := []string{"MSET"}
	for i := range keys {
		mset = append(mset, fmt.Sprint("k", i), "v")
	}
	t.wantEqual("MSET", master.Do(mset...), testbed.OK)
	replica := testbed.StartRedis(t, testbed.ServerOptions{Addr: second, Args: []string{"--replicaof", first.Host, strconv.Itoa(first.Port)}})
	replica.AwaitSync()
	g := &testbed.Group{Name: "alpha", Servers: []*testbed.Server{master, replica}}
	s := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: testbed.Patience}, g)
	p := t.start(t.namedPool([]*testbed.Group{g}, sentinelsSetting(s.Nodes...)))

	c, found := p.dial(), map[string]bool{}
	next := func(cursor string) string {
		c.Send(testbed.Request("SCAN", cursor, "COUNT", "500"))
		page := c.Value()
		for _, key := range page.Items[1].Items {
			found[key.Text] = true
		}
		return page.Items[0].Text
	}
	cursor := next(next("0"))
	s.Failover(g)
	p.AwaitLog("master switched")
	for cursor != "0" {
		cursor = next(cursor)
	}
	t.wantEqual("keys found", len(found), keys)
}

func TestClientsAreToldWhyASeedGivesNoSlots(tt *testing.T) {
	t := byDefault(tt)
	node := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 1}).Nodes[0]
	t.wantEqual("ACL SETUSER", node.Do("ACL", "SETUSER", "default", "-cluster|nodes"), testbed.OK)
	const noSlots = "-ERR no seed gives the cluster's slots: "
	for seed, want := range map[testbed.Addr]string{
		t.redisServers(1)[0].Addr: noSlots + "the server has cluster support disabled; remove cluster: true\r\n",
		node.Addr:                 noSlots + "CLUSTER NODES was refused with NOPERM\r\n",
		testbed.StartRedis(t, testbed.ServerOptions{Password: "hunter2"}).Addr: noSlots + "CLUSTER NODES was refused with NOAUTH\r\n",
		testbed.TCP(t): refused,
	} {
		// A second seed that is down says less, and must not hide the cause.
		servers := []string{seed.String(), testbed.TCP(t).String()}
		p := t.start(testbed.Pool{Name: poolName, Listen: testbed.TCP(t), Redis: true, Servers: servers, Settings: []string{"cluster: true"}})
		awaitReply(t, p.dial(), want, "GET", "k")
		p.dial().Want(want, "DBSIZE")
	}
}
