package clusterbus_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/clusterbus/survey"
	"nuthatch/internal/testbed"
)

// startCalm starts three masters, with replicas if asked. Their node timeout is
// long, so that a loaded machine does not make them suspect each other.
func startCalm(t *testing.T, replicas int) *testbed.Cluster {
	return testbed.StartCluster(t, testbed.ClusterOptions{Replicas: replicas, NodeTimeout: testbed.Patience})
}

func nodesText(node *testbed.ClusterNode) string {
	_, text, _ := strings.Cut(node.Do("CLUSTER", "NODES"), "\r\n")
	return strings.TrimSpace(text) + "\n"
}

func busOf(node *testbed.ClusterNode) string {
	return net.JoinHostPort(node.Addr.Host, strconv.Itoa(node.BusPort))
}

func clusterInfo(node *testbed.ClusterNode, field string) int {
	_, rest, _ := strings.Cut(node.Do("CLUSTER", "INFO"), "\ncluster_"+field+":")
	digits, _, _ := strings.Cut(rest, "\r")
	n, _ := strconv.Atoi(digits) // a counter at zero is left out
	return n
}

// membership returns all that the nodes know of each other, less what changes by itself.
func membership(nodes []*testbed.ClusterNode) string {
	var facts []string
	for _, node := range nodes {
		for text := range strings.Lines(nodesText(node)) {
			f := strings.Fields(text)
			facts = append(facts, fmt.Sprint(node.Addr, f[:4], f[6], f[8:]))
		}
		for _, field := range []string{"known_nodes", "current_epoch", "my_epoch", "stats_messages_meet_received"} {
			facts = append(facts, fmt.Sprint(node.Addr, " ", field, " ", clusterInfo(node, field)))
		}
	}
	slices.Sort(facts)
	return strings.Join(facts, "\n")
}

// A watch counts what a running observer does.
type watch struct {
	changes atomic.Int32
	pings   []atomic.Int32 // by node
	stop    func()
}

type countedConn struct {
	net.Conn
	writes *atomic.Int32
}

func (c countedConn) Write(b []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(b)
}

func observe(t *testing.T, servers []*testbed.ClusterNode) *watch {
	var nodes []clusterbus.Node
	for _, s := range servers {
		nodes = append(nodes, clusterbus.Node{ID: s.ID, Addr: busOf(s)})
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	w := &watch{pings: make([]atomic.Int32, len(nodes)), stop: func() { cancel(); running.Wait() }}
	t.Cleanup(w.stop)
	running.Go(func() {
		clusterbus.Observe(ctx, clusterbus.Options{
			Nodes:    func() []clusterbus.Node { return nodes },
			Changed:  func() { w.changes.Add(1) },
			Interval: clusterbus.MinInterval,
			Dial: func(ctx context.Context, network, addr string) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, network, addr)
				return countedConn{conn, &w.pings[slices.IndexFunc(nodes, func(n clusterbus.Node) bool { return n.Addr == addr })]}, err
			},
		})
	})
	for i := range nodes {
		testbed.Eventually(t, "five PINGs to each node", func() bool { return w.pings[i].Load() >= 5 })
	}
	return w
}

func status(t *testing.T, o survey.Options) *survey.Report {
	t.Helper()
	if o.Timeout == 0 {
		o.Timeout = testbed.Patience
	}
	report, err := survey.Run(t.Context(), o)
	testbed.Check(t, err)
	return report
}

func expect(t *testing.T, r *survey.Report, want survey.Severity, answered int, lines ...string) {
	t.Helper()
	text := r.Describe()
	if r.Status != want || r.Answered != answered || slices.ContainsFunc(lines, func(l string) bool { return !strings.Contains(text, l) }) {
		t.Fatalf("want %v, %d answers and %q, got\n%s", want, answered, lines, text)
	}
}

func from(node *testbed.ClusterNode) survey.Options { return survey.Options{Addr: node.Addr.String()} }

func TestObservingLeavesTheClusterAloneAndSeesAFailover(t *testing.T) {
	t.Parallel()
	cluster := startCalm(t, 1)
	nodes := cluster.Nodes
	before := membership(nodes)
	w := observe(t, nodes)
	report := status(t, from(nodes[3]))
	expect(t, report, survey.OK, len(nodes), "replica of "+nodes[0].ID[:8], "  0-")
	if after := membership(nodes); after != before || w.changes.Load() != 0 {
		t.Fatalf("%d changes; membership was\n%s\nand is\n%s", w.changes.Load(), before, after)
	}

	cluster.Failover(nodes[3])
	testbed.Eventually(t, "a call of Changed", func() bool { return w.changes.Load() > 0 })
}

func TestStatusFindsDisagreements(t *testing.T) {
	t.Parallel()
	nodes := startCalm(t, 1).Nodes
	nodes[0].Dial().Want(testbed.OK, "CLUSTER", "DELSLOTS", "7")
	expect(t, status(t, from(nodes[1])), survey.Critical, len(nodes), "critical: unclaimed: no master claims slots 7\n",
		"critical: cluster_down", "warning: replica_slots", "warning: slot_map")
}

func TestStatusNamesAFailedMaster(t *testing.T) {
	t.Parallel()
	cluster := startCalm(t, 0)
	masters := cluster.Nodes
	dead := masters[0].ID
	w := observe(t, masters[1:])
	masters[0].Kill()
	cluster.SetNodeTimeout(2 * time.Second)
	testbed.Eventually(t, "FAIL", func() bool {
		return slices.ContainsFunc(strings.Split(nodesText(masters[1]), "\n"), func(l string) bool {
			return strings.HasPrefix(l, dead) && strings.Contains(l, "fail ")
		})
	})
	expect(t, status(t, from(masters[1])), survey.Critical, len(masters)-1,
		"critical: flagged: "+dead[:8], "FAIL by", "warning: silent: "+dead[:8], "critical: cluster_down")
	testbed.Eventually(t, "a call of Changed", func() bool { return w.changes.Load() > 0 })
}

func TestStatusWithoutTheClientPort(t *testing.T) {
	t.Parallel()
	masters := startCalm(t, 0).Nodes
	paused, full, all := masters[0], masters[1], len(masters)
	pausedBus, fullBus := strconv.Itoa(paused.BusPort), busOf(full)
	file := filepath.Join(t.TempDir(), "nodes.conf")
	testbed.Check(t, os.WriteFile(file, []byte(nodesText(paused)), 0o600))
	expect(t, status(t, survey.Options{Addr: fullBus}), survey.OK, all)

	paused.Dial().Want(testbed.OK, "CLIENT", "PAUSE", "600000", "ALL")
	full.Dial().Want(testbed.OK, "CONFIG", "SET", "maxclients", "1")
	expect(t, status(t, from(masters[2])), survey.OK, all)
	expect(t, status(t, survey.Options{NodesFile: file}), survey.OK, all)
	expect(t, status(t, survey.Options{Addr: fullBus}), survey.Warning, 1, "warning: incomplete", "(gossip)")
	expect(t, status(t, survey.Options{Addr: paused.Addr.String() + "@" + pausedBus, Timeout: 2 * time.Second}),
		survey.Warning, 1, "CLIENT PAUSE", "(gossip)")

	_, err := survey.Run(t.Context(), survey.Options{Addr: paused.Addr.String(), Timeout: time.Second})
	if err == nil || !strings.Contains(err.Error(), "give host:port@busport") {
		t.Errorf("got %v, want advice on reaching the bus", err)
	}
}

func TestNodeWithoutItsOwnIPIsNotPinged(t *testing.T) {
	t.Parallel()
	node := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 1}).Nodes[0]
	expect(t, status(t, from(node)), survey.Unknown, 0, "does not know its own IP")
	if pings, address := clusterInfo(node, "stats_messages_ping_received"), strings.Fields(nodesText(node))[1]; pings != 0 || address[0] != ':' {
		t.Errorf("the node got %d PINGs and calls itself %s", pings, address)
	}
}
