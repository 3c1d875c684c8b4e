package redis_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

const (
	subscribe = "*2\r\n$9\r\nsubscribe\r\n$1\r\nc\r\n"
	confirmed = "*3\r\n$9\r\nsubscribe\r\n$1\r\nc\r\n:1\r\n"
	message   = "*3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$2\r\nhi\r\n"
)

// subscribing starts a client's SUBSCRIBE, which both servers have received.
func subscribing(t *testing.T) (p *proxytest.Proxy, client, a, b *proxytest.Conn) {
	t.Helper()
	p = proxytest.Redis(t)
	client = p.Client()
	client.Send(subscribe)
	a, b = p.Server("a").Accept(), p.Server("b").Accept()
	a.Expect(subscribe)
	b.Expect(subscribe)
	return p, client, a, b
}

func TestABusyServerIsAskedAgain(t *testing.T) {
	p, client, a, b := subscribing(t)
	a.Send(confirmed)
	b.Send("-BUSY Redis is busy running a script.\r\n")
	client.Expect(confirmed)
	p.Advance(100 * time.Millisecond)
	b.Expect(subscribe)
	b.Send(confirmed + message)
	client.Expect(message)
}

func TestAServerThatNeverConfirmsIsDialedAnew(t *testing.T) {
	p, client, a, b := subscribing(t)
	a.Send(confirmed)
	p.Advance(14 * time.Second)
	client.Expect(confirmed)
	b.ExpectNothing()
	p.Advance(1100 * time.Millisecond)
	b.ExpectClosed()
	p.Server("b").Accept().Expect(subscribe)
}

// A server counts a receiver from the moment it has subscribed, so what it sends
// while another is still to confirm must arrive too.
func TestAMessageThatBeatsTheLastConfirmationFollowsIt(t *testing.T) {
	_, client, a, b := subscribing(t)
	a.Send(confirmed + message)
	client.ExpectNothing()
	b.Send(confirmed)
	client.Expect(confirmed + message)
}

func TestUnsubscribeDoesNotOvertakeTheClientsOwnPublish(t *testing.T) {
	p := proxytest.Redis(t)
	client := p.Client()
	client.Send(commands("HELLO 3", "SUBSCRIBE {a}"))
	p.Advance(factsTime)
	a, b := p.Server("a").Accept(), p.Server("b").Accept()
	feedsAnswer := func(word, count string) {
		for _, feed := range []*proxytest.Conn{a, b} {
			nodeSays(feed, "*3\r\n"+bulk(word)+bulk("{a}")+count, word+" {a}")
		}
	}
	feedsAnswer("subscribe", ":1\r\n")
	client.Take()

	client.Send(commands("PUBLISH {a} hi", "UNSUBSCRIBE {a}"))
	shared := p.Server("a").Accept()
	nodeSays(shared, "%0\r\n", "HELLO 3")
	a.ExpectNothing()
	nodeSays(shared, ":1\r\n", "PUBLISH {a} hi")
	feedsAnswer("unsubscribe", ":0\r\n")
	client.Expect(":1\r\n>3\r\n" + bulk("unsubscribe") + bulk("{a}") + ":0\r\n")
}

func TestAFirstShardThatDoesNotConnectHoldsUpNoMessage(t *testing.T) {
	for name, fault := range map[string]func(*smallCluster){
		"hangs":   func(c *smallCluster) { c.Server("a").Dialed() },
		"refuses": func(c *smallCluster) { c.Server("a").Refuse() },
	} {
		t.Run(name, func(t *testing.T) {
			c := newSmallCluster(t)
			c.client.Send(subscribe)
			b := c.Server("b").Accept()
			nodeSays(b, confirmed, "subscribe c")
			fault(c)
			for c.client.Take() == "" && c.Now() < time.Minute {
				c.Advance(time.Millisecond)
			}
			b.Send(message)
			c.client.Expect(message)
		})
	}
}

func TestAFirstShardThatHangsOnItsSecondAddressHoldsUpNoMessage(t *testing.T) {
	yaml := proxytest.Pool("redis: true", "cluster: true", `servers: ["127.0.0.1:7001:1 a", "127.0.0.1:7002:1 b"]`)
	p := proxytest.New(t, yaml, proxytest.Options{})
	nodes, err := topology.ParseClusterNodes("a 127.0.0.1:7001@17001,a.test master - 0 0 1 connected 0-8191\n" +
		"b 127.0.0.1:7002@17002 myself,master - 0 0 2 connected 8192-16383\n")
	testbed.Check(t, err)
	testbed.Check(t, p.Topology.SetCluster(topology.ClusterView{Nodes: nodes, Endpoints: topology.ByHostname}, p.Now()))
	p.Resolve("a.test", "::1", "127.0.0.1")

	client := p.Client()
	client.Send(subscribe)
	b := p.Server("b").Accept()
	nodeSays(b, confirmed, "subscribe c")
	p.Server("a").Refuse()
	a := p.Server("a").Dialed()
	p.Advance(time.Second)
	client.Expect(confirmed)
	b.Send(message)
	client.Expect(message)

	a.Establish()
	a.Expect(commands("subscribe c"))
	b.Send(message)
	client.Expect(message)
}

// subscribedInRESP3 returns a client that has subscribed to c, the feeds, and
// the connection on which it has just read from a.
func subscribedInRESP3(t *testing.T) (p *proxytest.Proxy, client, feedA, feedB, a *proxytest.Conn) {
	t.Helper()
	p = proxytest.Redis(t)
	client = p.Client()
	client.Send(commands("HELLO 3") + subscribe)
	p.Advance(factsTime)
	feedA, feedB = p.Server("a").Accept(), p.Server("b").Accept()
	nodeSays(feedA, confirmed, "subscribe c")
	nodeSays(feedB, confirmed, "subscribe c")
	client.Send(commands("GET {a}"))
	a = p.Server("a").Accept()
	nodeSays(a, "%0\r\n", "HELLO 3")
	nodeSays(a, "_\r\n", "GET {a}")
	client.Take()
	return p, client, feedA, feedB, a
}

var pushed = ">" + message[1:]

func TestAMessageFollowsTheReplyToTheRequestThatCausedIt(t *testing.T) {
	for name, c := range map[string]struct {
		requests       []string
		early, replies string
	}{
		"PUBLISH":     {requests: []string{"PUBLISH {a} hi"}},
		"SPUBLISH":    {requests: []string{"SPUBLISH {a} hi"}},
		"script":      {requests: []string{"EVAL publish() 1 {a}"}},
		"keyspace":    {requests: []string{"INCR {a}"}},
		"transaction": {[]string{"MULTI", "INCR {a}", "EXEC"}, "+OK\r\n+QUEUED\r\n", "*1\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			_, client, feed, _, a := subscribedInRESP3(t)
			client.Send(commands(c.requests...))
			feed.Send(message)
			nodeSays(a, c.early+c.replies+":1\r\n", c.requests...)
			client.Expect(c.early + c.replies + ":1\r\n" + pushed)
		})
	}
}

func TestAMessageWaitsForNoOtherShardAndNoBlockedRequest(t *testing.T) {
	p, client, feedA, feedB, a := subscribedInRESP3(t)
	client.Send(commands("INCR {a}"))
	feedB.Send(message)
	client.Expect(pushed)
	nodeSays(a, ":1\r\n", "INCR {a}")
	client.Expect(":1\r\n")

	client.Send(commands("BLPOP {a} 0"))
	own := p.Server("a").Accept()
	nodeSays(own, "%0\r\n", "HELLO 3")
	own.Expect(commands("BLPOP {a} 0"))
	feedA.Send(message)
	client.Expect(pushed)
}

func TestALargeUnreadReplyIsNoBacklogOfMessages(t *testing.T) {
	_, client, feed, _, a := subscribedInRESP3(t)
	value := bulk(strings.Repeat("v", 40<<20))
	client.Stall()
	client.Send(commands("GET {a}"))
	nodeSays(a, value, "GET {a}")
	feed.Send(message)
	client.Resume()
	client.Expect(value + pushed)
}
