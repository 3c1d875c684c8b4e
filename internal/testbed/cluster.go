package testbed

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	clusterSlots   = 16384
	shownNodeBytes = 2 << 10
)

// A Cluster is a real Redis Cluster.
type Cluster struct {
	// Nodes has the first masters, then their replicas in the same order, and
	// then what AddNode added. Roles change; positions do not.
	Nodes []*ClusterNode

	t       T
	options ClusterOptions
}

// A ClusterNode keeps its identity across Restart.
type ClusterNode struct {
	*Server
	ID      string
	BusPort int

	paused bool
}

// ClusterOptions adjusts a cluster. The zero value is three masters on 127.0.0.1.
type ClusterOptions struct {
	Masters     int
	Replicas    int           // of each master
	NodeTimeout time.Duration // a second if zero
	IPv6        bool
	Password    string
	Args        []string // for every node
	TLS         *TLS
	Wrapper     Wrapper
}

// StartCluster shares the slots evenly among the masters, in order, and waits
// until every node knows the whole cluster and every replica is in sync.
func StartCluster(t T, o ClusterOptions) *Cluster {
	t.Helper()
	if o.Masters == 0 {
		o.Masters = 3
	}
	if o.NodeTimeout == 0 {
		o.NodeTimeout = time.Second
	}
	c := &Cluster{t: t, options: o}
	for i := range o.Masters * (1 + o.Replicas) {
		n := c.startNode()
		n.must("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		if i < o.Masters {
			args := []string{"CLUSTER", "ADDSLOTS"}
			for slot := i * clusterSlots / o.Masters; slot < (i+1)*clusterSlots/o.Masters; slot++ {
				args = append(args, strconv.Itoa(slot))
			}
			n.must(args...)
		}
		c.join(n)
	}
	c.awaitMembers()
	for i, n := range c.Nodes[o.Masters:] {
		n.must("CLUSTER", "REPLICATE", c.Nodes[i%o.Masters].ID)
	}
	for _, n := range c.Nodes[o.Masters:] {
		c.awaitReplica(n)
	}
	c.AwaitOK()
	return c
}

// For returns the same cluster for use by a subtest, through which it then fails.
func (c *Cluster) For(t T) *Cluster {
	lent := &Cluster{t: t, options: c.options}
	for _, n := range c.Nodes {
		node, server, process := *n, *n.Server, *n.Process
		node.Server, server.Process, process.t = &server, &process, t
		lent.Nodes = append(lent.Nodes, &node)
	}
	return lent
}

func (c *Cluster) startNode() *ClusterNode {
	c.t.Helper()
	addr, bus := TCP(c.t), TCP(c.t).Port
	if c.options.IPv6 {
		addr.Host = "::1"
	}
	args := slices.Concat(replicationArgs(c.options.Password), []string{
		"--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(bus), "--cluster-replica-validity-factor", "0",
		"--cluster-node-timeout", strconv.FormatInt(c.options.NodeTimeout.Milliseconds(), 10),
	}, c.options.Args)
	n := &ClusterNode{BusPort: bus}
	n.Server = StartRedis(c.t, ServerOptions{Addr: addr, Password: c.options.Password, Args: args, TLS: c.options.TLS, Wrapper: c.options.Wrapper})
	n.ID = n.must("CLUSTER", "MYID").Text
	t := c.t
	t.Cleanup(func() {
		// Only the nodes say why an election was lost or a slot changed hands.
		if log := n.Stdout(); t.Failed() {
			t.Logf("the log of node %.8s at %s ends:\n%s", n.ID, n.Addr, log[max(0, len(log)-shownNodeBytes):])
		}
	})
	return n
}

func (c *Cluster) join(n *ClusterNode) {
	c.t.Helper()
	c.introduce(n)
	c.Nodes = append(c.Nodes, n)
}

// introduce has n tell every other node about itself, which is quicker than gossip.
func (c *Cluster) introduce(n *ClusterNode) {
	c.t.Helper()
	for _, other := range c.running() {
		if other != n {
			n.must("CLUSTER", "MEET", other.Addr.Host, strconv.Itoa(other.Addr.Port), strconv.Itoa(other.BusPort))
		}
	}
}

// SetNodeTimeout changes how long the running nodes put up with a silent one. A
// test that needs a failure noticed starts with Patience and shortens it only
// then, so that a busy machine does not pass for a failure before.
func (c *Cluster) SetNodeTimeout(timeout time.Duration) {
	c.t.Helper()
	for _, n := range c.running() {
		n.must("CONFIG", "SET", "cluster-node-timeout", strconv.FormatInt(timeout.Milliseconds(), 10))
	}
}

// AddNode adds a master with no slots, and waits until all know it and it serves.
func (c *Cluster) AddNode() *ClusterNode {
	c.t.Helper()
	n := c.startNode()
	c.join(n)
	c.awaitMembers()
	c.AwaitOK()
	return n
}

// running returns the nodes that can be asked: neither killed nor paused.
func (c *Cluster) running() []*ClusterNode {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *ClusterNode) bool { return !n.Running() || n.paused })
}

// Pause freezes the node, and keeps the Cluster's methods from waiting for it.
func (n *ClusterNode) Pause() {
	n.t.Helper()
	n.Server.Pause()
	n.paused = true
}

// Resume undoes Pause.
func (n *ClusterNode) Resume() {
	n.t.Helper()
	n.Server.Resume()
	n.paused = false
}

func (c *Cluster) awaitViews(what string, holds func(view string) bool) {
	c.t.Helper()
	for _, n := range c.running() {
		Eventually(c.t, what, func() bool { return holds(n.must("CLUSTER", "NODES").Text) })
	}
}

// awaitMembers waits until each running node has a link to every other. A node
// that is met a second time closes the first link, and what is sent meanwhile is lost.
func (c *Cluster) awaitMembers() {
	c.t.Helper()
	c.awaitViews("the nodes to meet", func(view string) bool {
		return !strings.Contains(view, "handshake") &&
			!slices.ContainsFunc(c.running(), func(n *ClusterNode) bool { return !strings.Contains(nodeLine(view, n.ID), " connected") })
	})
}

// awaitReplica waits until n is in sync and every running node knows whose replica it is.
func (c *Cluster) awaitReplica(n *ClusterNode) {
	c.t.Helper()
	n.AwaitSync()
	master := strings.Fields(nodeLine(n.must("CLUSTER", "NODES").Text, n.ID))[3]
	c.introduce(n) // or some might not hear from it for half the node timeout
	c.awaitViews("a replica to be known", func(view string) bool { return strings.Contains(nodeLine(view, n.ID), "slave "+master) })
	c.awaitMembers()
}

func nodeLine(view, id string) string {
	for line := range strings.Lines(view) {
		if strings.HasPrefix(line, id) {
			return line
		}
	}
	return ""
}

// AwaitOK waits until every running node calls the cluster's state ok.
func (c *Cluster) AwaitOK() {
	c.t.Helper()
	for _, n := range c.running() {
		Eventually(c.t, "cluster_state:ok", func() bool { return strings.Contains(n.Do("CLUSTER", "INFO"), "cluster_state:ok") })
	}
}

// Failover makes replica take over from its working master, with no write lost,
// and waits until every running node knows. For a crash, Kill the master.
func (c *Cluster) Failover(replica *ClusterNode) {
	c.t.Helper()
	// A master that still takes the replica for a master denies it its vote, and
	// the next election is four node timeouts away.
	c.awaitReplica(replica)
	var retryAt time.Time
	Eventually(c.t, "a manual failover", func() bool {
		if replica.Role() == "master" {
			return true
		}
		if time.Now().After(retryAt) {
			retryAt = time.Now().Add(6 * time.Second) // Redis abandons an attempt after five
			replica.Do("CLUSTER", "FAILOVER")
		}
		return false
	})
	c.AwaitMaster(replica)
}

// AwaitMaster waits until every running node calls n a master.
func (c *Cluster) AwaitMaster(n *ClusterNode) {
	c.t.Helper()
	c.awaitViews("a promotion", func(view string) bool { return strings.Contains(nodeLine(view, n.ID), "master") })
}
