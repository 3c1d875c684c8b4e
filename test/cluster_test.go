package test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

var keyspaceEventArgs = []string{"--notify-keyspace-events", "KA"}

func (t variant) clusterPool(seeds []testbed.Addr, settings ...string) testbed.Pool {
	return testbed.Pool{
		Name: poolName, Listen: testbed.TCP(t), Redis: true, Servers: testbed.ServerLines(seeds...),
		Settings: append([]string{"cluster: true"}, settings...),
	}
}

// overCluster starts a proxy whose only seed is the first node.
func (t variant) overCluster(c *testbed.Cluster, settings ...string) proxy {
	t.Helper()
	p := t.start(t.clusterPool([]testbed.Addr{c.Nodes[0].Addr}, settings...))
	p.AwaitLog("cluster ok")
	return p
}

// A sharedCluster is three masters that never fail over, lent to one test at a time.
type sharedCluster struct {
	variant
	*testbed.Cluster
}

func (t sharedCluster) proxy(settings ...string) proxy { return t.overCluster(t.Cluster, settings...) }

// tag returns a tag of the test's own, in a slot of that node.
func (t sharedCluster) tag(node int) testbed.Tag { return t.Tags(t.Name(), t.Nodes[node], 1)[0] }

func TestCluster(t *testing.T) {
	t.Parallel()
	binary(t)
	c := testbed.StartCluster(t, testbed.ClusterOptions{NodeTimeout: testbed.Patience, Args: keyspaceEventArgs})
	for _, test := range []struct {
		name string
		run  func(sharedCluster)
	}{
		{"split by slot", clusterSplits},
		{"stats", clusterStats},
		{"bus", clusterBusLeavesMembersAlone},
		{"transactions", clusterTransactions},
		{"imitated redirects", clusterImitatedRedirects},
		{"half-moved slot", clusterHalfMovedSlot},
		{"state across a migration", clusterStateAcrossMigration},
		{"order during migrations", clusterOrderDuringMigrations},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(sharedCluster{variant{T: t, workers: 2}, c.For(t)}) })
	}
}

func clusterSplits(t sharedCluster) {
	c := t.proxy().dial()
	var keys, pairs, values []string
	for i := range 300 {
		key := "split" + strconv.Itoa(i)
		keys, pairs, values = append(keys, key), append(pairs, key, "of "+key), append(values, testbed.Bulk("of "+key))
	}
	c.Want(testbed.OK, append([]string{"MSET"}, pairs...)...)
	t.wantEqual("the value on its owner", t.Owner(t.Slot(keys[7])).Do("GET", keys[7]), values[7])

	const rounds = 20
	node := t.Nodes[1]
	reads, fragments := node.Info("total_reads_processed"), node.Info("cmdstat_mget")
	for range rounds {
		c.Want(testbed.Array(values...), append([]string{"MGET"}, keys...)...)
	}
	reads, fragments = node.Info("total_reads_processed")-reads, node.Info("cmdstat_mget")-fragments
	// The node also reads the test's INFO and the proxy's CLUSTER NODES.
	if fragments < 50*rounds || reads > 2*rounds {
		t.Errorf("a node got %d fragments of %d MGETs in %d reads, want about one read each", fragments, rounds, reads)
	}

	c.Want(testbed.Int(300), "DBSIZE")
	for _, name := range []string{"EXISTS", "TOUCH"} {
		c.Want(testbed.Int(300), append([]string{name, "absent"}, keys...)...)
	}
	sameNode := t.Tags("pair", node, 2)
	c.Send(testbed.Request("RENAME", sameNode[0].Text, sameNode[1].Text))
	c.ExpectLine("-CROSSSLOT")
	c.Want(testbed.Int(100), append([]string{"UNLINK"}, keys[:100]...)...)
	c.Want(testbed.Int(200), append([]string{"DEL"}, keys...)...)
}

func clusterStats(t sharedCluster) {
	p := t.proxy()
	c := p.dial()
	for i := range t.Nodes {
		key := t.tag(i).Text
		for range i + 1 {
			c.Want(testbed.Nil, "GET", key)
		}
	}
	for i, node := range t.Nodes {
		t.wantEqual("requests", p.Stat(poolName, node.Addr.String(), "requests"), i+1)
		t.wantEqual("responses", p.Stat(poolName, node.Addr.String(), "responses"), i+1)
	}
	t.wantEqual("forward_error", p.Stat(poolName, "forward_error"), 0)
	t.wantEqual("the seed's name is listed", strings.Contains(p.StatsText(), `"s0"`), false)
}

func clusterBusLeavesMembersAlone(t sharedCluster) {
	members := func() (all []string) {
		for _, node := range t.Nodes {
			for line := range strings.Lines(node.Do("CLUSTER", "NODES")) {
				if fields := strings.Fields(line); len(fields) >= 8 {
					all = append(all, fmt.Sprint(node.ID, fields[:4], fields[6], fields[8:]))
				}
			}
		}
		return slices.Sorted(slices.Values(all))
	}
	// Each PING between members is sent by one and received by another, so the
	// excess is the observer's. Receipts are counted first, to err on the low side.
	strangersPings := func() (excess int) {
		for i, field := range []string{"ping_received:", "ping_sent:"} {
			for _, node := range t.Nodes {
				_, rest, _ := strings.Cut(node.Do("CLUSTER", "INFO"), field)
				digits, _, _ := strings.Cut(rest, "\r")
				count, _ := strconv.Atoi(digits)
				excess += count * (1 - 2*i)
			}
		}
		return excess
	}
	before, pings := members(), strangersPings()
	p := t.proxy("cluster_bus: true")
	testbed.Eventually(t, "the observer's PINGs", func() bool { return strangersPings() >= pings+2*len(t.Nodes) })
	p.dial().Want(testbed.Nil, "GET", "bus")
	t.wantEqual("members with an observer", fmt.Sprint(members()), fmt.Sprint(before))
	t.wantEqual("exit status", p.Stop(), 0)
	t.wantEqual("members after it", fmt.Sprint(members()), fmt.Sprint(before))
}

func clusterTransactions(t sharedCluster) {
	p := t.proxy()
	c, rival, key := p.dial(), p.dial(), t.tag(1).Text
	c.Want(testbed.OK, "WATCH", key)
	t.wantEqual("EXEC", transact(c, "INCR "+key), testbed.Array(testbed.Int(1)))
	c.Want(testbed.OK, "WATCH", key)
	rival.Want(testbed.Int(2), "INCR", key)
	t.wantEqual("EXEC after a rival's write", transact(c, "INCR "+key), nullArray)

	c.Want(testbed.OK, "MULTI")
	c.Want(queued, "INCR", key)
	c.Want(queued, "INCR", t.tag(2).Text)
	t.wantContains(c.Do("EXEC"), "-CROSSSLOT")
	c.Want(testbed.Bulk("2"), "GET", key)
}

func clusterImitatedRedirects(t sharedCluster) {
	const script = "redis.call('INCR', KEYS[1]) return redis.error_reply(ARGV[1])"
	p, tag := t.proxy("timeout: 1500"), t.tag(0)
	outsider := testbed.StartRedis(t, testbed.ServerOptions{})
	watcher := outsider.Dial()
	accepted := func() string {
		_, rest, _ := strings.Cut(watcher.Do("INFO", "stats"), "total_connections_received:")
		return strings.Fields(rest)[0]
	}
	before := accepted()

	clients := map[string]*testbed.Conn{}
	for _, word := range []string{"MOVED", "ASK"} {
		for _, to := range []testbed.Addr{t.Nodes[0].Addr, t.Nodes[1].Addr, outsider.Addr} {
			redirect := fmt.Sprint(word, " ", tag.Slot, " ", to)
			clients[redirect] = p.dial()
			clients[redirect].Send(testbed.Request("EVAL", script, "1", tag.Text+redirect, redirect))
		}
	}
	for redirect, c := range clients {
		c.ExpectLine("-ERR ")
		t.wantEqual("runs of a script that says "+redirect, t.Nodes[0].Do("GET", tag.Text+redirect), testbed.Bulk("1"))
	}
	t.wantEqual("connections to a server outside the cluster", accepted(), before)
}

func clusterHalfMovedSlot(t sharedCluster) {
	c, tag, from, to := t.proxy().dial(), t.tag(0), t.Nodes[0], t.Nodes[1]
	gone, left := tag.Text+"gone", tag.Text+"left"
	const script = "return redis.call('INCR', KEYS[1]) -- known to the source alone"
	c.Want(testbed.OK, "MSET", gone, "0", left, "0")
	c.Want(testbed.Int(1), "EVAL", script, "1", gone)
	name := strings.Fields(from.Do("SCRIPT", "LOAD", script))[1]
	m := t.BeginMigration(tag.Slot, from, to)
	m.Move(gone)

	c.Want(testbed.Int(2), "INCR", gone)
	c.Want(testbed.Int(1), "INCR", left)
	c.Want(testbed.Int(3), "EVALSHA", name, "1", gone)
	t.wantEqual("EXEC", transact(c, "INCR "+gone), testbed.Array(testbed.Int(4)))

	refusals := from.Errors("TRYAGAIN") + to.Errors("TRYAGAIN")
	c.Send(testbed.Request("MGET", gone, left) + testbed.Request("INCR", left))
	testbed.Eventually(t, "a TRYAGAIN", func() bool { return from.Errors("TRYAGAIN")+to.Errors("TRYAGAIN") > refusals })
	m.Finish()
	c.Expect(testbed.Array(testbed.Bulk("4"), testbed.Bulk("1")) + testbed.Int(2))
}

func clusterStateAcrossMigration(t sharedCluster) {
	tag, from, to := t.tag(0), t.Nodes[0], t.Nodes[1]
	b := newBystanders(t.proxy(), tag.Text, from.Server)
	t.Migrate(tag.Slot, from, to)
	b.checkWrites()
	b.checkWatcher()
	b.checkWaiter(true)
	b.checkListeners()
	b.checkCacher()
}

func clusterOrderDuringMigrations(t sharedCluster) {
	from, to := t.Nodes[2], t.Nodes[1]
	for _, engine := range []string{"", "portable"} {
		t.engine = engine
		codes := map[string]int{"ASK": 0, "MOVED": 0, "TRYAGAIN": 0}
		for code := range codes {
			codes[code] = from.Errors(code) + to.Errors(code)
		}
		p := t.proxy("server_connections: 2")
		load := testbed.StartOrderedLoad(t, p.addr, t.Tags("order"+engine, from, 100), 4, *seed)
		load.Migrate(t.Cluster, from, to)
		if replies, faults := load.Stop(); len(faults) > 0 {
			t.Fatalf("%d of %d replies are wrong; the first: %s", len(faults), replies, faults[0])
		}
		for code, before := range codes {
			if from.Errors(code)+to.Errors(code) == before {
				t.Errorf("the load met no %s", code)
			}
		}
	}
}

func TestClusterEndpoints(t *testing.T) {
	t.Parallel()
	const preferred = "--cluster-preferred-endpoint-type"
	for name, test := range map[string]struct {
		testbed.ClusterOptions
		host string
	}{
		"IPv6":       {testbed.ClusterOptions{IPv6: true}, "[::1]"},
		"host names": {testbed.ClusterOptions{Args: []string{preferred, "hostname", "--cluster-announce-hostname", "localhost"}}, "localhost"},
		"no names":   {testbed.ClusterOptions{Args: []string{preferred, "hostname"}}, "127.0.0.1"},
		"unknown":    {testbed.ClusterOptions{Args: []string{preferred, "unknown-endpoint"}}, "127.0.0.1"},
	} {
		t.Run(name, func(tt *testing.T) {
			t := byDefault(tt)
			test.Masters, test.NodeTimeout = 2, testbed.Patience
			cluster := testbed.StartCluster(t, test.ClusterOptions)
			from, to := cluster.Nodes[0], cluster.Nodes[1]
			p, tag := t.overCluster(cluster), cluster.Tags("k", from, 1)[0]
			c := p.dial()
			c.Want(testbed.Int(1), "INCR", tag.Text)
			m := cluster.BeginMigration(tag.Slot, from, to)
			m.Move(tag.Text)
			c.Want(testbed.Int(2), "INCR", tag.Text)
			m.Finish()
			c.Want(testbed.Int(3), "INCR", tag.Text)
			t.wantEqual("the value on its new owner", to.Do("GET", tag.Text), testbed.Bulk("3"))
			t.wantContains(p.StatsText(), fmt.Sprintf(`"%s:%d"`, test.host, to.Addr.Port))
		})
	}
}

func TestClusterThatIsDownAtStart(tt *testing.T) {
	t := byDefault(tt)
	node := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 1, Password: "hunter2"}).Nodes[0]
	node.Kill()
	p := t.start(t.clusterPool([]testbed.Addr{testbed.TCP(t), node.Addr}, "redis_auth: hunter2"))
	c := p.dial()
	c.Want(testbed.OK, "AUTH", "hunter2")
	for _, args := range [][]string{{"GET", "k"}, {"MGET", "a", "b"}, {"SCAN", "0"}, {"DBSIZE"}, {"BLPOP", "k", "0"}, {"WATCH", "k"}} {
		c.Want("-ERR Connection refused\r\n", args...)
	}
	t.wantEqual("client_connections", p.Stat(poolName, "client_connections"), 1)

	node.Restart()
	testbed.Eventually(t, "a write", func() bool { return c.Do("SET", "k", "v") == testbed.OK })
	t.wantEqual("the value on the node", node.Do("GET", "k"), testbed.Bulk("v"))
	t.wantEqual("a log line with the password", p.Logged("hunter2"), "")
}

// settleTime is how long a test's cluster or sentinels put up with a silent
// server. A busy machine must not pass for one.
const settleTime = 2 * time.Second
