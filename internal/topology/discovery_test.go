package topology

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// loopback resolves every name, and asks no DNS server.
func loopback(context.Context, string) ([]netip.Addr, error) { return ips("127.0.0.1"), nil }

func watchedPool(t *testing.T, settings string, addresses ...string) (*Pool, *logBuffer) {
	t.Helper()
	p, log := newPool(t, "redis: true, server_failure_limit: 1, "+settings, addresses...)
	startMonitor(t, p, loopback)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(log)
		}
	})
	return p, log
}

// isAt reports whether server is in use at the address of want.
func isAt(table *Table, server int, want *testbed.Server) bool {
	return server >= 0 && table.Routes[server].Down == "" && fmt.Sprint(table.Routes[server].Addrs) == "["+want.Addr.String()+"]"
}

func awaitOwner(t *testing.T, p *Pool, slot int, want *testbed.ClusterNode) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprint("slot ", slot, " to be on ", want.Addr), func() bool {
		table := p.Table()
		return isAt(table, table.Placement.Owner(slot), want.Server)
	})
}

// awaitReaders waits until the first shard's readers are exactly want.
func awaitReaders(t *testing.T, p *Pool, want ...*testbed.Server) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprint(len(want), " readers"), func() bool {
		table := p.Table()
		readers := table.Routes[table.Shards[0]].Readers
		return slices.EqualFunc(readers, want, func(server int, s *testbed.Server) bool { return isAt(table, server, s) })
	})
}

func awaitLog(t *testing.T, log *logBuffer, text string) {
	t.Helper()
	testbed.Eventually(t, text+" in the log", func() bool { return strings.Contains(log.String(), text) })
}

// awaitLogged is expect for a pool that a monitor watches, which publishes a
// table before it logs the reason.
func awaitLogged(t *testing.T, log *logBuffer, text string, times int) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprint(text, " to be logged ", times, " times"), func() bool { return strings.Count(log.String(), text) >= times })
	log.expect(t, text, times)
}

func TestRealClusterThroughMigrationAndFailover(t *testing.T) {
	t.Parallel()
	c := testbed.StartCluster(t, testbed.ClusterOptions{Replicas: 1, NodeTimeout: testbed.Patience, Password: "hunter2"})
	first, replica := c.Nodes[0], c.Nodes[3]
	p, log := watchedPool(t, "cluster: true, cluster_bus: true, redis_auth: hunter2, read_from: replica",
		testbed.TCP(t).String(), first.Addr.String())
	awaitOwner(t, p, 0, first)
	for _, key := range []string{"k", "{user}:1", "{}k", "a{b"} {
		if table := p.Table(); !isAt(table, table.Placement.Locate([]byte(key)), c.Owner(c.Slot(key)).Server) {
			t.Errorf("%s is not routed to its owner", key)
		}
	}
	if want := (ClusterPeer{first.ID, "127.0.0.1", "127.0.0.1", uint16(first.Addr.Port), uint16(first.BusPort), ""}); !slices.Contains(p.ClusterNodes(), want) {
		t.Errorf("nodes %v lack %v", p.ClusterNodes(), want)
	}
	awaitReaders(t, p, replica.Server)

	// An ASK can name a master that has no slot yet.
	added, slot := c.AddNode(), c.Slot("k")
	source := c.Owner(slot)
	migration := c.BeginMigration(slot, source, added)
	redirect := strings.Fields(source.Do("GET", "k"))
	testbed.Eventually(t, "the target of "+redirect[0], func() bool {
		p.Refresh()
		table := p.Table()
		return isAt(table, table.Find(0, []byte(redirect[2])), added.Server)
	})
	migration.Finish()
	awaitOwner(t, p, slot, added)

	// The only seed that works freezes, and no worker reports it.
	c.SetNodeTimeout(2 * second)
	first.Pause()
	awaitOwner(t, p, 0, replica)
	c.SetNodeTimeout(testbed.Patience)
	first.Resume()
	awaitReaders(t, p, first.Server)
	c.Failover(first)
	awaitOwner(t, p, 0, first)
	awaitLogged(t, log, "replica promoted", 2)
	log.expect(t, "hunter2", 0)
}

func TestRealClusterEndpoints(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		options    testbed.ClusterOptions
		seed, want string
	}{
		"IPv6":         {testbed.ClusterOptions{Masters: 2, IPv6: true}, "[::1]", "[::1]"},
		"no IP learnt": {testbed.ClusterOptions{Masters: 1}, "seed.test", "seed.test"},
		"host names": {testbed.ClusterOptions{Masters: 2, Args: []string{
			"--cluster-preferred-endpoint-type", "hostname", "--cluster-announce-hostname", "node.test"}}, "127.0.0.1", "node.test"},
		"unknown": {testbed.ClusterOptions{Masters: 2, Args: []string{
			"--cluster-preferred-endpoint-type", "unknown-endpoint"}}, "seed.test", "seed.test"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test.options.NodeTimeout = testbed.Patience
			c := testbed.StartCluster(t, test.options)
			p, _ := watchedPool(t, "cluster: true", fmt.Sprint(test.seed, ":", c.Nodes[0].Addr.Port))
			last := c.Nodes[len(c.Nodes)-1]
			awaitOwner(t, p, 16383, last)
			table := p.Table()
			owner := table.Placement.Owner(16383)
			if got, want := table.Routes[owner].Name, fmt.Sprint(test.want, ":", last.Addr.Port); got != want {
				t.Errorf("the last master is called %s, want %s", got, want)
			}
			if len(c.Nodes) > 1 {
				moved := c.Nodes[0].Do("GET", "foo") // slot 12182
				if got := table.Find(table.Shards[0], []byte(strings.Fields(moved)[2])); got != owner {
					t.Errorf("%q names server %d, want %d", moved, got, owner)
				}
			}
		})
	}
}

func TestStartWhileTheClusterIsDown(t *testing.T) {
	t.Parallel()
	c := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 1})
	node, plain, frozen := c.Nodes[0], testbed.StartRedis(t, testbed.ServerOptions{}), testbed.StartRedis(t, testbed.ServerOptions{})
	node.Kill()
	frozen.Pause()
	p, log := watchedPool(t, "cluster: true", frozen.Addr.String(), plain.Addr.String(), node.Addr.String())
	awaitLog(t, log, "no node of the cluster gives its slots")
	awaitLog(t, log, "cluster support disabled")
	node.Restart()
	awaitOwner(t, p, 0, node)
	awaitLog(t, log, "cluster ok")
}

func awaitMaster(t *testing.T, p *Pool, want *testbed.Server) {
	t.Helper()
	testbed.Eventually(t, "the master to be "+want.Addr.String(), func() bool { return isAt(p.Table(), 0, want) })
}

func TestRealSentinelsAreFollowedThroughTheirOwnLoss(t *testing.T) {
	t.Parallel()
	g := testbed.StartGroup(t, "a", 1, "hunter2")
	s := testbed.StartSentinels(t, testbed.SentinelOptions{Count: 2, Password: "hunter3", DownAfter: testbed.Patience}, g)
	// The hint is wrong, and only one sentinel is configured.
	p, log := watchedPool(t, fmt.Sprintf("redis_auth: hunter2, sentinel_user: default, sentinel_auth: hunter3, read_from: replica, sentinels: [%s]",
		s.Nodes[0].Addr), g.Servers[1].Addr.String())
	awaitMaster(t, p, g.Servers[0])
	awaitReaders(t, p, g.Servers[1])
	testbed.Eventually(t, "a subscription on the other sentinel", func() bool {
		return strings.Contains(s.Nodes[1].Do("CLIENT", "LIST"), fmt.Sprint(" sub=", len(sentinelEvents)))
	})

	s.Nodes[0].Kill()
	term := p.Table().Routes[0].Term
	master := s.Failover(g)
	awaitMaster(t, p, master)
	if got := p.Table().Routes[0].Term; got != term+1 {
		t.Errorf("term %d after a switch from %d", got, term)
	}

	s.Nodes[1].Kill()
	awaitLog(t, log, `msg="sentinel down" pool=p sentinel=`+s.Nodes[1].Addr.String())
	s.Nodes[0].Restart() // it has missed the failover
	awaitLog(t, log, "sentinel up")
	if !isAt(p.Table(), 0, master) {
		t.Errorf("routes %+v, want the master at %s", p.Table().Routes, master.Addr)
	}
	awaitLogged(t, log, "master switched", 1)
	log.expect(t, "hunter", 0)
}

func TestAStrangerAtTheAddressOfALearntSentinelIsNotBelieved(t *testing.T) {
	t.Parallel()
	g := testbed.StartGroup(t, "a", 0, "")
	s := testbed.StartSentinels(t, testbed.SentinelOptions{Count: 2, DownAfter: testbed.Patience}, g)
	p, log := watchedPool(t, fmt.Sprintf("sentinels: [%s]", s.Nodes[0].Addr), g.Servers[0].Addr.String())
	testbed.Eventually(t, "a subscription on the other sentinel", func() bool {
		return strings.Contains(s.Nodes[1].Do("CLIENT", "LIST"), fmt.Sprint(" sub=", len(sentinelEvents)))
	})

	s.Nodes[1].Kill()
	awaitLog(t, log, "sentinel down")
	at, other := s.Nodes[1].Addr, testbed.StartRedis(t, testbed.ServerOptions{}).Addr
	path := testbed.WriteFile(t, "sentinel.conf", fmt.Sprintf("bind %s\nport %d\nsentinel monitor a %s %d 1\nsentinel config-epoch a 9\n",
		at.Host, at.Port, other.Host, other.Port))
	testbed.Start(t, testbed.Command{Program: "redis-server", Args: []string{path, "--sentinel"}})
	awaitLog(t, log, "another sentinel has taken a learnt one's address")
	awaitMaster(t, p, g.Servers[0])
	log.expect(t, "master switched", 0)
}

func TestALateAnswerFromAReplacedSentinelIsIgnored(t *testing.T) {
	old := testbed.StartMock(t)
	p, _ := newPool(t, fmt.Sprintf("redis: true, sentinels: [%s]", old.Addr), "127.0.0.1:1")
	cfg := p.Config()
	poller := &sentinelPoller{pool: p, sentinels: cfg.Sentinels, target: sentinelTarget(cfg, locate(cfg.Sentinels[0])), nextPeerAt: math.MaxInt64}
	defer poller.link.close()
	polled := make(chan error, 1)
	go func() {
		_, err := poller.poll(t.Context(), cfg)
		polled <- err
	}()
	c := old.Expect(testbed.Request("SENTINEL", "master", "a"))
	p.ReconfigureAt(parsePool(t, sentinelSettings, "127.0.0.1:1"), nil, 1)
	c.Send(testbed.Request("ip", "127.0.0.1", "port", "5", "config-epoch", "9"))
	c.Expect(testbed.Request("SENTINEL", "get-master-addr-by-name", "a"))
	c.Send(testbed.Request("127.0.0.1", "5"))
	testbed.Check(t, <-polled)

	report(p, 2, "new", 6, 0)
	expectAddrs(t, p, 0, "[127.0.0.1:6]")
}

func TestHintIsUsedWithoutSentinelsAndProbedForItsRole(t *testing.T) {
	t.Parallel()
	g := testbed.StartGroup(t, "a", 1, "")
	hint := g.Servers[1]
	p, log := watchedPool(t, fmt.Sprintf("sentinels: [%s]", testbed.TCP(t)), hint.Addr.String())
	awaitMaster(t, p, hint)
	failNow(p)
	awaitLog(t, log, "its role is not master")
	expectDown(t, p, 0, refused)
	hint.Do("REPLICAOF", "NO", "ONE")
	waitUntilUp(t, p)
}

func TestReplicaThatLosesItsMasterServesNoReads(t *testing.T) {
	t.Parallel()
	g := testbed.StartGroup(t, "a", 1, "")
	s := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: testbed.Patience}, g)
	p, _ := watchedPool(t, fmt.Sprintf("read_from: replica, sentinels: [%s]", s.Nodes[0].Addr), g.Servers[0].Addr.String())
	awaitReaders(t, p, g.Servers[1])
	s.Nodes[0].Kill()
	g.Servers[0].Kill()
	awaitReaders(t, p)
}
