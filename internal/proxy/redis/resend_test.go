package redis_test

import (
	"crypto/sha1" //nolint:gosec // Redis names scripts by it
	"fmt"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

// Node a begins with the slots of {b} (3300) and {c} (7365), and node b with that of {a} (15495).
const (
	askB        = "-ASK 3300 127.0.0.1:7002\r\n"
	movedToB    = "-MOVED 3300 127.0.0.1:7002\r\n"
	movedToA    = "-MOVED 3300 127.0.0.1:7001\r\n"
	tryAgain    = "-TRYAGAIN Multiple keys request during rehashing of slot\r\n"
	clusterDown = "-CLUSTERDOWN The cluster is down\r\n"
	errGaveUp   = "-ERR the cluster redirected the command, and it could not be sent on in time and in order\r\n"

	// aPause is longer than any wait between two attempts.
	aPause = 60 * time.Millisecond
)

// A smallCluster is a client and the two nodes that serve it.
type smallCluster struct {
	*proxytest.Proxy
	t            *testing.T
	client, a, b *proxytest.Conn
}

func newSmallCluster(t *testing.T) *smallCluster {
	t.Helper()
	yaml := proxytest.Pool("redis: true", "cluster: true", `servers: ["127.0.0.1:7001:1 a", "127.0.0.1:7002:1 b"]`)
	c := &smallCluster{Proxy: proxytest.New(t, yaml, proxytest.Options{}), t: t}
	c.setSlots("0-8191", "8192-16383", 2)
	c.client = c.Client()
	c.client.Send(commands("GET {b}", "GET {a}"))
	c.a, c.b = c.Server("a").Accept(), c.Server("b").Accept()
	nodeSays(c.a, null, "GET {b}")
	nodeSays(c.b, null, "GET {a}")
	c.client.Expect(null + null)
	return c
}

func (c *smallCluster) setSlots(ofA, ofB string, epochOfB int) {
	c.t.Helper()
	nodes, err := topology.ParseClusterNodes(fmt.Sprintf(
		"a 127.0.0.1:7001@17001 myself,master - 0 0 1 connected %s\nb 127.0.0.1:7002@17002 master - 0 0 %d connected %s\n", ofA, epochOfB, ofB))
	testbed.Check(c.t, err)
	testbed.Check(c.t, c.Topology.SetCluster(topology.ClusterView{Nodes: nodes, Host: "127.0.0.1", Port: 7001}, c.Now()))
}

// nodeSays expects exactly these commands at a node, which then replies.
func nodeSays(node *proxytest.Conn, replies string, lines ...string) {
	node.Expect(commands(lines...))
	node.Send(replies)
}

func TestANewSlotMapDoesNotLetACommandOvertake(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("SET {b} 1"))
	c.setSlots("0-3299 3301-8191", "3300 8192-16383", 3)
	c.client.Send(commands("SET {b} 2"))
	c.b.ExpectNothing()
	nodeSays(c.a, movedToB, "SET {b} 1")
	nodeSays(c.b, ok, "SET {b} 1")
	nodeSays(c.b, ok, "SET {b} 2")
	c.client.Expect(ok + ok)
}

func TestRedirectedCommandsAreCollectedAndResentInOrder(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("SET {b} 1", "SET {b} 2"))
	nodeSays(c.a, askB, "SET {b} 1", "SET {b} 2")
	c.client.Send(commands("SET {b} 3"))
	c.a.ExpectNothing()
	c.b.ExpectNothing()
	c.a.Send(askB)
	nodeSays(c.b, ok+ok, "ASKING", "SET {b} 1")
	c.a.ExpectNothing()
	nodeSays(c.b, ok+ok, "ASKING", "SET {b} 2")
	nodeSays(c.a, askB, "SET {b} 3") // ASK leaves the map alone
	nodeSays(c.b, ok+ok, "ASKING", "SET {b} 3")
	c.client.Expect(ok + ok + ok)
}

func TestNothingPassesACommandThatIsBeingResent(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("SET {b} 1"))
	nodeSays(c.a, clusterDown, "SET {b} 1")
	c.client.Send(commands("SET {b} 2"))
	for _, reply := range []string{clusterDown, ok} {
		c.Advance(aPause)
		nodeSays(c.a, reply, "SET {b} 1")
	}
	nodeSays(c.a, ok, "SET {b} 2")
	c.client.Expect(ok + ok)
}

func TestAnOvertakenCommandKeepsItsError(t *testing.T) {
	for refusal, want := range map[string]string{clusterDown: clusterDown, askB: errGaveUp} {
		c := newSmallCluster(t)
		c.client.Send(commands("SET {b} 1", "SET {b} 2"))
		nodeSays(c.a, refusal+ok, "SET {b} 1", "SET {b} 2")
		c.Advance(aPause)
		c.client.Expect(want + ok)
	}
}

func TestOtherKeysOfTheSlotOvertakeNothing(t *testing.T) {
	c := newSmallCluster(t)
	lines := []string{"SET {b}1 v", "PUBLISH {b}1 v", "MULTI", "SET {b}3 v", "EXEC"}
	const others = ":0\r\n" + ok + "+QUEUED\r\n*1\r\n" + ok
	c.client.Send(commands(lines...))
	nodeSays(c.a, askB+others, lines...)
	nodeSays(c.b, ok+ok, "ASKING", "SET {b}1 v")
	c.client.Expect(ok + others)
}

func TestOneKeyWaitsForAnEarlierCommandOnSeveral(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("MSET {b}1 x {b}2 x", "SET {b}1 y"))
	nodeSays(c.a, tryAgain, "MSET {b}1 x {b}2 x")
	c.Advance(aPause)
	nodeSays(c.a, ok, "MSET {b}1 x {b}2 x")
	nodeSays(c.a, ok, "SET {b}1 y")
	c.client.Expect(ok + ok)
}

func TestARedirectedTransactionIsResentWhole(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("MULTI", "INCR {b}", "EXEC"))
	nodeSays(c.a, ok+askB+"-EXECABORT Transaction discarded because of previous errors.\r\n", "MULTI", "INCR {b}", "EXEC")
	const replies = ok + "+QUEUED\r\n*1\r\n:1\r\n"
	nodeSays(c.b, ok+replies, "ASKING", "MULTI", "INCR {b}", "EXEC")
	c.client.Expect(replies)
}

func TestRetriesAreBounded(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("GET {b}"))
	attempts := 0
	for ; c.a.Take() != "" && attempts < 100; attempts++ {
		c.a.Send(clusterDown)
		c.Advance(aPause)
	}
	c.client.Expect(clusterDown)
	if attempts != 65 {
		t.Errorf("%d attempts, want 65", attempts)
	}
}

func TestARedirectOutOfTheTopologyIsNotFollowed(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("GET {b}"))
	nodeSays(c.a, "-MOVED 3300 127.0.0.1:7003\r\n", "GET {b}")
	c.Advance(5 * time.Second)
	c.client.Expect(errGaveUp)
}

func TestAScriptNeverReturnsToANodeThatRedirectedIt(t *testing.T) {
	const eval = "EVAL script 1 {b}"
	c := newSmallCluster(t)
	c.client.Send(commands(eval))
	nodeSays(c.a, movedToB, eval) // the script's own words
	nodeSays(c.b, clusterDown, eval)
	c.Advance(aPause)
	nodeSays(c.b, movedToA, eval)
	c.Advance(5 * time.Second)
	c.client.Expect(errGaveUp)
}

func TestAScriptThatCannotBeLoadedIsMissing(t *testing.T) {
	const noScript = "-NOSCRIPT No matching script. Please use EVAL.\r\n"
	call := fmt.Sprintf("EVALSHA %x 1 {b}", sha1.Sum([]byte("script"))) //nolint:gosec // Redis names scripts by it
	c := newSmallCluster(t)
	c.client.Send(commands("EVAL script 1 {a}", call))
	nodeSays(c.b, ok, "EVAL script 1 {a}")
	nodeSays(c.a, noScript, call)
	nodeSays(c.a, "-NOPERM this user has no permissions to run the 'script|load' command\r\n"+noScript, "SCRIPT LOAD script", call)
	c.client.Expect(ok + noScript)
}

func TestABlockedCommandOutlastsSeveralMigrations(t *testing.T) {
	const pop = "BLPOP {b} 0"
	c := newSmallCluster(t)
	c.client.Send(commands(pop))
	a := c.Server("a").Accept()
	nodeSays(a, movedToB, pop)
	b := c.Server("b").Accept()
	c.Advance(time.Minute)
	nodeSays(b, movedToA, pop)
	c.Advance(aPause)
	nodeSays(a, array("{b}", "job"), pop)
	c.client.Expect(array("{b}", "job"))
}

func TestASplitBySlotIsOneBatchForEachNode(t *testing.T) {
	c := newSmallCluster(t)
	c.a.Stall() // so that a second batch would have to wait, as in_queue
	c.client.Send(commands("MGET {b}1 {a} {c} {b}2"))
	if s := c.Stats().Servers[0]; s.OutQueue != 2 || s.InQueue != 0 {
		t.Errorf("%d fragments are in the first write and %d are left, want 2 and 0", s.OutQueue, s.InQueue)
	}
	c.a.Resume()
	nodeSays(c.a, array("1", "4")+array("3"), "MGET {b}1 {b}2", "MGET {c}")
	nodeSays(c.b, array("2"), "MGET {a}")
	c.client.Expect(array("1", "2", "3", "4"))
}

func TestAClusterPoolAllocatesNothing(t *testing.T) {
	value := proxytest.Value(100)
	c := newSmallCluster(t)
	toA := strings.Repeat(commands("SET {b} "+value, "GET {b}"), 8) + commands("MGET {c}")
	request := strings.TrimSuffix(toA, commands("MGET {c}")) + commands("MGET {c} {a}")
	replies := strings.Repeat(ok+bulk(value), 8)
	fromA, toB, fromB, want := replies+array("1"), commands("MGET {a}"), array("2"), replies+array("1", "2")
	proxytest.ExpectNoAllocations(t, func() {
		c.client.Send(request)
		c.a.Expect(toA)
		c.b.Expect(toB)
		c.a.Send(fromA)
		c.b.Send(fromB)
		c.client.Expect(want)
	})
}

func TestAQueuedShardMessageGoesToTheSlotOfItsChannel(t *testing.T) {
	c := newSmallCluster(t)
	transaction := []string{"MULTI", "SPUBLISH {a} hi", "EXEC"}
	c.client.Send(commands(transaction...))
	nodeSays(c.b, ok+"+QUEUED\r\n*1\r\n:0\r\n", transaction...)
	c.client.Expect(ok + "+QUEUED\r\n*1\r\n:0\r\n")

	c.client.Send(commands("MULTI", "SPUBLISH {a} hi", "GET {b}", "EXEC"))
	if got := c.client.Take(); !strings.Contains(got, "-CROSSSLOT") {
		t.Errorf("a channel and a key in different slots got %q", got)
	}
}
