package test

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/testbed"
)

// poolName is the name of a test's only pool.
const poolName = "pool"

// redisPool and memcachedPool place keys by a rule simple enough for shardOf
// to repeat. Their servers are named s0, s1, ...
func (t variant) redisPool(servers []testbed.Addr, settings ...string) testbed.Pool {
	pool := t.memcachedPool(servers, settings...)
	pool.Redis = true
	return pool
}

func (t variant) memcachedPool(servers []testbed.Addr, settings ...string) testbed.Pool {
	return testbed.Pool{
		Name: poolName, Listen: testbed.TCP(t), Servers: testbed.ServerLines(servers...),
		Settings: slices.Concat([]string{"hash: crc32a", "distribution: modula", `hash_tag: "{}"`}, settings),
	}
}

// shardOf places a key that has no hash tag.
func shardOf(key string, shards int) int {
	return int(crc32.ChecksumIEEE([]byte(key)) % uint32(shards))
}

// keysByShard returns one key with that prefix for each shard.
func keysByShard(prefix string, shards int) []string {
	keys := make([]string, shards)
	for n := 0; slices.Contains(keys, ""); n++ {
		key := prefix + strconv.Itoa(n)
		keys[shardOf(key, shards)] = key
	}
	return keys
}

func (t variant) redisServers(count int) []*testbed.Server {
	servers := make([]*testbed.Server, count)
	for i := range servers {
		servers[i] = testbed.StartRedis(t, testbed.ServerOptions{})
	}
	return servers
}

func (t variant) memcachedServers(count int, args ...string) []*testbed.Server {
	servers := make([]*testbed.Server, count)
	for i := range servers {
		servers[i] = testbed.StartMemcached(t, testbed.ServerOptions{Args: args})
	}
	return servers
}

// A proxy is a running nuthatch and the address of its first pool.
type proxy struct {
	*testbed.Proxy
	t    variant
	addr testbed.Addr
}

func (t variant) options(pools ...testbed.Pool) testbed.ProxyOptions {
	return testbed.ProxyOptions{Binary: binary(t), Engine: t.engine, Workers: t.workers, MinWorkers: t.workers, Pools: pools}
}

func (t variant) startWith(o testbed.ProxyOptions) proxy {
	t.Helper()
	return proxy{Proxy: testbed.StartNuthatch(t, o), t: t, addr: o.Pools[0].Listen}
}

func (t variant) start(pool testbed.Pool, args ...string) proxy {
	t.Helper()
	o := t.options(pool)
	o.Args = args
	return t.startWith(o)
}

// overRedis starts a proxy over new servers.
func (t variant) overRedis(shards int, settings ...string) (proxy, []*testbed.Server) {
	t.Helper()
	servers := t.redisServers(shards)
	return t.start(t.redisPool(testbed.Addrs(servers), settings...)), servers
}

func (t variant) overMemcached(shards int, settings ...string) (proxy, []*testbed.Server) {
	t.Helper()
	servers := t.memcachedServers(shards)
	return t.start(t.memcachedPool(testbed.Addrs(servers), settings...)), servers
}

// overMock starts a Redis pool whose one server the test plays.
func (t variant) overMock(settings ...string) (proxy, *testbed.Mock) {
	t.Helper()
	mock := testbed.StartMock(t)
	return t.start(t.redisPool([]testbed.Addr{mock.Addr}, settings...)), mock
}

func (p proxy) dial() *testbed.Conn {
	p.t.Helper()
	return testbed.Dial(p.t, p.addr)
}

// pinged returns a Redis client that the proxy has accepted.
func (t variant) pinged(addr testbed.Addr) *testbed.Conn {
	t.Helper()
	c := testbed.Dial(t, addr)
	c.Want(testbed.Pong, "PING")
	return c
}

// dialEachWorker returns enough Redis clients for every worker to have some.
func (p proxy) dialEachWorker() []*testbed.Conn {
	p.t.Helper()
	clients := make([]*testbed.Conn, 2*p.t.workers)
	for i := range clients {
		clients[i] = p.t.pinged(p.addr)
	}
	return clients
}

func get(key string) string { return testbed.Request("GET", key) }

// pattern returns size bytes in which no stretch repeats, so that a piece
// that is dropped, doubled or swapped shows.
func pattern(label string, size int) string {
	var b strings.Builder
	for b.Len() < size {
		fmt.Fprintf(&b, "%s@%d\r\n$-1\r\nEND\r\n\x00\xff%0200d", label, b.Len(), 0)
	}
	return b.String()[:size]
}

// sendAside writes while the test reads. A write that fails or never ends shows as a missing reply.
func sendAside(c *testbed.Conn, data string) {
	go func() { _ = c.WriteWithin(time.Hour, data) }()
}

func (t variant) wantContains(text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func (t variant) wantEqual(what string, got, want any) {
	t.Helper()
	if got != want {
		t.Errorf("%s\n got %s\nwant %s", what, testbed.Brief(fmt.Sprint(got)), testbed.Brief(fmt.Sprint(want)))
	}
}
