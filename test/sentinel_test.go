package test

import (
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func sentinelsSetting(sentinels ...*testbed.Server) string {
	var addrs []string
	for _, s := range sentinels {
		addrs = append(addrs, s.Addr.String())
	}
	return "sentinels: [" + strings.Join(addrs, ", ") + "]"
}

// namedPool has a server line for each group, with the address of its first master.
func (t variant) namedPool(groups []*testbed.Group, settings ...string) testbed.Pool {
	pool := testbed.Pool{Name: poolName, Listen: testbed.TCP(t), Redis: true, Settings: append([]string{`hash_tag: "{}"`}, settings...)}
	for _, g := range groups {
		pool.Servers = append(pool.Servers, g.Servers[0].Addr.Config()+":1 "+g.Name)
	}
	return pool
}

func TestSentinelsAddedToAPoolMoveNoKey(tt *testing.T) {
	t := byDefault(tt)
	const dataPassword, ownPassword, keys = "hunter2", "hunter3", 200
	groups := []*testbed.Group{testbed.StartGroup(t, "alpha", 0, dataPassword), testbed.StartGroup(t, "beta", 0, dataPassword)}
	sentinel := testbed.StartSentinels(t, testbed.SentinelOptions{Password: ownPassword, DownAfter: testbed.Patience}, groups...).Nodes[0]
	t.wantEqual("ACL SETUSER", sentinel.Do("ACL", "SETUSER", "proxy", "on", ">hunter4", "allchannels", "+ping", "+subscribe",
		"+sentinel|master", "+sentinel|get-master-addr-by-name", "+sentinel|replicas", "+sentinel|sentinels"), testbed.OK)

	static := t.namedPool(groups, "redis_auth: "+dataPassword)
	testbed.StartNutcracker(t, testbed.ProxyOptions{Pools: []testbed.Pool{static}})
	c := testbed.Dial(t, static.Listen)
	c.Want(testbed.OK, "AUTH", dataPassword)
	for i := range keys {
		c.Want(testbed.OK, "SET", "k"+strconv.Itoa(i), strconv.Itoa(i))
	}

	for name, credentials := range map[string][]string{
		"password": {"sentinel_auth: " + ownPassword},
		"user":     {"sentinel_user: proxy", "sentinel_auth: hunter4"},
	} {
		pool := t.namedPool(groups, append(credentials, "redis_auth: "+dataPassword, sentinelsSetting(sentinel))...)
		// One hint is the other group's master, and nothing listens at the other.
		pool.Servers = []string{groups[1].Servers[0].Addr.Config() + ":1 alpha", testbed.TCP(t).Config() + ":1 beta"}
		p := t.start(pool)
		c := p.dial()
		c.Want(testbed.OK, "AUTH", dataPassword)
		for i := range keys {
			c.Want(testbed.Bulk(strconv.Itoa(i)), "GET", "k"+strconv.Itoa(i))
		}
		t.wantEqual(name+": a log line with a password", p.Logged("hunter"), "")
	}

	// The servers' password is not tried on the sentinels.
	refusals := sentinel.Errors("WRONGPASS")
	t.start(t.namedPool(groups, "redis_auth: "+dataPassword, sentinelsSetting(sentinel))).AwaitLog("using the configured address")
	t.wantEqual("wrong passwords that the sentinel got", sentinel.Errors("WRONGPASS"), refusals)
}

// tagOn returns a hash tag whose keys the proxy sends to master.
func tagOn(p proxy, master *testbed.Server) string {
	c := p.dial()
	for n := 0; ; n++ {
		tag := "{" + strconv.Itoa(n) + "k}"
		if c.Want(testbed.OK, "SET", tag, "v"); master.Do("EXISTS", tag) == testbed.Int(1) {
			return tag
		}
	}
}

func TestSentinelFailovers(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	binary(t)
	var groups []*testbed.Group
	for _, name := range []string{"asked", "killed", "frozen"} {
		g := testbed.StartGroup(t, name, 1, "")
		for _, server := range g.Servers {
			server.Do("CONFIG", "SET", "notify-keyspace-events", "KA")
		}
		groups = append(groups, g)
	}
	s := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: settleTime}, groups...)
	p := t.start(t.namedPool(groups, sentinelsSetting(s.Nodes...)))
	prepare := func(g *testbed.Group) (*bystanders, *testbed.Server) {
		t.Log(g.Name)
		master := g.Servers[0]
		b := newBystanders(p, tagOn(p, master), master)
		awaitReplication(master, b.tag, 1)
		return b, master
	}

	b, old := prepare(groups[0])
	promoted := s.Failover(groups[0])
	p.AwaitLog("master switched", "asked")
	b.plain.Want(testbed.OK, "SET", b.tag+"after", "v")
	t.wantEqual("the write on the new master", promoted.Do("EXISTS", b.tag+"after"), testbed.Int(1))
	t.wantEqual("the write on the old master", old.Do("EXISTS", b.tag+"after"), testbed.Int(0))
	t.wantEqual("the role that the old master still claims", old.Role(), "master")
	b.checkAll(false)

	b, old = prepare(groups[1])
	old.Kill()
	b.plain.Send(get(b.tag + "cached"))
	p.AwaitLog("server down", "killed")
	writer := p.dial()
	writer.Want(testbed.Int(1), "INCR", b.tag+"early")
	b.plain.Expect(testbed.Bulk("old"))
	b.checkAll(false)

	b, old = prepare(groups[2])
	writer.Want(testbed.Nil, "GET", b.tag+"doubtful")
	old.Pause()
	writer.Send(testbed.Request("INCR", b.tag+"doubtful"))
	b.plain.Want(testbed.Bulk("old"), "GET", b.tag+"cached")
	writer.ExpectLine("-ERR ")
	writer.Want(testbed.Nil, "GET", b.tag+"doubtful")
	b.checkAll(false)
}

func TestSentinelLoss(tt *testing.T) {
	t := byDefault(tt)
	g := testbed.StartGroup(t, "alpha", 1, "")
	s := testbed.StartSentinels(t, testbed.SentinelOptions{Count: 2, DownAfter: testbed.Patience}, g)
	start := func() proxy { return t.start(t.namedPool([]*testbed.Group{g}, sentinelsSetting(s.Nodes...))) }
	p := start()
	c := p.dial()
	c.Want(testbed.Int(1), "INCR", "k")
	awaitReplication(g.Servers[0], "k", 1)

	s.Nodes[0].Kill()
	promoted := s.Failover(g)
	p.AwaitLog("master switched")
	c.Want(testbed.Int(2), "INCR", "k")

	s.Nodes[1].Kill()
	p.AwaitLog("sentinel down", s.Nodes[1].Addr.String())
	c.Want(testbed.Int(3), "INCR", "k")
	p.dial().Want(testbed.Int(4), "INCR", "k")
	t.wantEqual("the value on the new master", promoted.Do("GET", "k"), testbed.Bulk("4"))

	// A proxy that starts now has only its hint, and leaves it when a sentinel returns.
	late := start()
	late.AwaitLog("using the configured address")
	s.Nodes[1].Restart()
	late.AwaitLog("master switched")
	late.dial().Want(testbed.Int(5), "INCR", "k")
}

func TestSentinelReplicaReads(tt *testing.T) {
	t := byDefault(tt)
	g := testbed.StartGroup(t, "alpha", 2, "")
	s := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: settleTime}, g)
	start := func(mode string) proxy {
		return t.start(t.namedPool([]*testbed.Group{g}, sentinelsSetting(s.Nodes...), "read_from: "+mode))
	}
	checkReplicaReads(t, start, g.Servers[0], g.Servers[1], g.Servers[2])
}
