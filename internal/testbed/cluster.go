package testbed

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

const clusterSlots = 16384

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
	for i, n := range c.Nodes[o.Masters:] {
		n.AwaitSync()
		c.awaitViews("a replica to be known", func(view string) bool {
			return strings.Contains(nodeLine(view, n.ID), "slave "+c.Nodes[i%o.Masters].ID)
		})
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

// replicationArgs make a replica start to copy at once and with no file.
func replicationArgs(password string) []string {
	args := []string{"--repl-diskless-sync", "yes", "--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1"}
	if password != "" {
		args = append(args, "--masterauth", password)
	}
	return args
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
	return n
}

// join introduces n to every node, which is quicker than gossip.
func (c *Cluster) join(n *ClusterNode) {
	c.t.Helper()
	for _, other := range c.running() {
		n.must("CLUSTER", "MEET", other.Addr.Host, strconv.Itoa(other.Addr.Port), strconv.Itoa(other.BusPort))
	}
	c.Nodes = append(c.Nodes, n)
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

func (c *Cluster) awaitMembers() {
	c.t.Helper()
	c.awaitViews("the nodes to meet", func(view string) bool {
		return !slices.ContainsFunc(c.running(), func(n *ClusterNode) bool { return nodeLine(view, n.ID) == "" })
	})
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

// Slot returns the slot of key, as a node computes it.
func (c *Cluster) Slot(key string) int {
	c.t.Helper()
	slot, err := strconv.Atoi(c.running()[0].must("CLUSTER", "KEYSLOT", key).Text)
	Check(c.t, err)
	return slot
}

// Owner returns the master of slot in the view of the first running node, or nil.
func (c *Cluster) Owner(slot int) *ClusterNode {
	c.t.Helper()
	for _, run := range c.running()[0].must("CLUSTER", "SLOTS").Items {
		first, _ := strconv.Atoi(run.Items[0].Text)
		last, _ := strconv.Atoi(run.Items[1].Text)
		for _, n := range c.Nodes {
			if first <= slot && slot <= last && n.ID == run.Items[2].Items[2].Text {
				return n
			}
		}
	}
	return nil
}

// A Migration is a slot on its way from one master to another.
type Migration struct {
	cluster  *Cluster
	slot     string
	from, to *ClusterNode
}

// BeginMigration opens a migration, in which from answers ASK for keys it lacks.
func (c *Cluster) BeginMigration(slot int, from, to *ClusterNode) *Migration {
	c.t.Helper()
	m := &Migration{cluster: c, slot: strconv.Itoa(slot), from: from, to: to}
	to.must("CLUSTER", "SETSLOT", m.slot, "IMPORTING", from.ID)
	from.must("CLUSTER", "SETSLOT", m.slot, "MIGRATING", to.ID)
	return m
}

// Move moves the given keys of the slot.
func (m *Migration) Move(keys ...string) {
	m.cluster.t.Helper()
	args := []string{"MIGRATE", m.to.Addr.Host, strconv.Itoa(m.to.Addr.Port), "", "0", strconv.FormatInt(Patience.Milliseconds(), 10)}
	if m.to.password != "" {
		args = append(args, "AUTH", m.to.password)
	}
	m.from.must(slices.Concat(args, []string{"KEYS"}, keys)...)
}

// Finish moves the remaining keys and hands the slot over.
func (m *Migration) Finish() {
	m.cluster.t.Helper()
	for {
		var keys []string
		for _, key := range m.from.must("CLUSTER", "GETKEYSINSLOT", m.slot, "100").Items {
			keys = append(keys, key.Text)
		}
		if len(keys) == 0 {
			break
		}
		m.Move(keys...)
	}
	m.to.must("CLUSTER", "SETSLOT", m.slot, "NODE", m.to.ID)
	// A master that hears of losing its last slot has already become a replica.
	if reply := m.from.Do("CLUSTER", "SETSLOT", m.slot, "NODE", m.to.ID); reply != OK && m.from.Role() == "master" {
		m.cluster.t.Fatalf("handing over slot %s: %s", m.slot, reply)
	}
}

// Migrate moves a slot and its keys.
func (c *Cluster) Migrate(slot int, from, to *ClusterNode) {
	c.t.Helper()
	c.BeginMigration(slot, from, to).Finish()
}

// Failover makes replica take over from its working master, with no write lost,
// and waits until every running node knows. For a crash, Kill the master.
func (c *Cluster) Failover(replica *ClusterNode) {
	c.t.Helper()
	replica.AwaitSync()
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

// must runs a Redis command that has to succeed.
func (s *Server) must(args ...string) Value {
	s.t.Helper()
	c := s.Dial()
	defer c.Close()
	c.Send(Request(args...))
	reply := c.Value()
	if reply.Type == '-' {
		s.t.Fatalf("%s on %s: %s", Brief(strings.Join(args, " ")), s.Addr, reply.Text)
	}
	return reply
}

// Role returns "master", "slave" or "sentinel".
func (s *Server) Role() string {
	s.t.Helper()
	return s.must("ROLE").Items[0].Text
}

// AwaitSync waits until the server is a replica with a working link to its master.
func (s *Server) AwaitSync() {
	s.t.Helper()
	Eventually(s.t, "a replica to be in sync", func() bool { return strings.Contains(s.Do("INFO", "replication"), "master_link_status:up") })
}
