package test

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestClusterFailovers(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	binary(t)
	c := testbed.StartCluster(t, testbed.ClusterOptions{Replicas: 1, NodeTimeout: settleTime, Args: keyspaceEventArgs})
	p := t.overCluster(c)
	prepare := func(shard int) *bystanders {
		master := c.Nodes[shard]
		tag := c.Tags("k", master, 1)[0].Text
		b := newBystanders(p, tag, master.Server)
		awaitReplication(master.Server, tag, 1)
		return b
	}

	t.Log("graceful, under load")
	b := prepare(0)
	load := testbed.StartOrderedLoad(t, p.addr, c.Tags("load", c.Nodes[0], 10), 2, *seed)
	c.Failover(c.Nodes[3])
	b.checkAll(true)
	if replies, faults := load.Stop(); len(faults) > 0 {
		t.Fatalf("%d of %d replies are wrong; the first: %s", len(faults), replies, faults[0])
	}

	t.Log("killed: a read and a write that was never sent wait for the new master")
	b = prepare(1)
	c.Nodes[1].Kill()
	b.plain.Send(get(b.tag + "cached"))
	p.AwaitLog("server down", c.Nodes[1].Addr.String())
	writer := p.dial()
	writer.Want(testbed.Int(1), "INCR", b.tag+"early")
	b.plain.Expect(testbed.Bulk("old"))
	c.AwaitOK()
	b.checkAll(false)

	t.Log("frozen: a read that was sent is sent again, and a write is not")
	b = prepare(2)
	writer.Want(testbed.Nil, "GET", b.tag+"doubtful")
	c.Nodes[2].Pause()
	writer.Send(testbed.Request("INCR", b.tag+"doubtful"))
	b.plain.Want(testbed.Bulk("old"), "GET", b.tag+"cached")
	writer.ExpectLine("-ERR ")
	writer.Want(testbed.Nil, "GET", b.tag+"doubtful")
	c.AwaitOK()
	b.checkAll(false)
}

func TestClusterReplicaReads(tt *testing.T) {
	t := byDefault(tt)
	c := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 1, Replicas: 2, NodeTimeout: settleTime})
	start := func(mode string) proxy { return t.overCluster(c, "read_from: "+mode) }
	checkReplicaReads(t, start, c.Nodes[0].Server, c.Nodes[1].Server, c.Nodes[2].Server)
}

// checkReplicaReads tries each read_from on one shard, and takes its replicas away.
func checkReplicaReads(t variant, start func(mode string) proxy, master, killed, frozen *testbed.Server) {
	onMaster, preferring, insisting := start("master"), start("prefer_replica"), start("replica")
	onMaster.dial().Want(testbed.OK, "SET", "k", "v")
	awaitReplication(master, "k", 2)
	var clients []*testbed.Conn
	for _, p := range []proxy{onMaster, preferring, insisting} {
		clients = append(clients, p.dial(), p.dial(), p.dial(), p.dial())
	}
	readsOfMaster := func(clients []*testbed.Conn) int {
		before := master.Info("cmdstat_get")
		for _, c := range clients {
			c.Want(testbed.Bulk("v"), "GET", "k")
		}
		return master.Info("cmdstat_get") - before
	}
	for _, p := range []proxy{preferring, insisting} {
		p.Await("two replicas", func() bool { return strings.Count(p.Log(), "replica in sync") >= 2 })
	}
	t.wantEqual("master's reads under read_from: master", readsOfMaster(clients[:4]), 4)
	t.wantEqual("master's reads under the others", readsOfMaster(clients[4:]), 0)

	// A write does not overtake a read, nor a read a write that is unanswered.
	for i, c := range clients[4:] {
		key := "order" + strings.Repeat("+", i)
		c.Send(get(key) + testbed.Request("INCR", key) + get(key) + testbed.Request("INCR", key) + get(key))
		c.Expect(testbed.Nil + testbed.Int(1) + testbed.Bulk("1") + testbed.Int(2) + testbed.Bulk("2"))
	}

	killed.Kill()
	t.wantEqual("master's reads with one replica left", readsOfMaster(clients[4:]), 0)
	frozen.Pause()
	t.wantEqual("master's reads with none left", readsOfMaster(clients[4:8]), 4)
	clients[8].Want("-ERR no healthy replica, and read_from is replica\r\n", "GET", "k")
	clients[8].Want(testbed.OK, "SET", "k", "v")
	frozen.Resume()
	testbed.Eventually(t, "the replica to be used again", func() bool { return readsOfMaster(clients[4:8]) == 0 })
}
