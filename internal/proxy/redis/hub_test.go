package redis_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/stats"
)

const gapLog = "subscribers may have missed messages"

// messages returns one on the channel c for each text.
func messages(texts ...string) (all string) {
	for _, text := range texts {
		all += "*3\r\n" + bulk("message") + bulk("c") + bulk(text)
	}
	return all
}

func confirmation(word, name string) string { return "*3\r\n" + bulk(word) + bulk(name) + ":1\r\n" }

// wantGaps checks the counters, and that each gap has its line in the log.
func wantGaps(t *testing.T, p *proxytest.Proxy, want stats.Gaps) {
	t.Helper()
	if got := p.Stats().Gaps; got != want {
		t.Fatalf("the gaps are %v, want %v:\n%s", got, want, p.Log())
	}
	for kind, count := range want {
		p.ExpectLog(int(count), gapLog, "reason="+stats.Gap(kind).String())
	}
}

// subscribedInCluster returns the feeds of a cluster whose client subscribed a second ago.
func subscribedInCluster(t *testing.T, word, name string) (c *smallCluster, lead, other *proxytest.Conn) {
	t.Helper()
	c = newSmallCluster(t)
	c.client.Send(commands(word + " " + name))
	lead, other = c.Server("a").Accept(), c.Server("b").Accept()
	nodeSays(lead, confirmation(word, name), word+" "+name)
	nodeSays(other, confirmation(word, name), word+" "+name)
	c.Advance(time.Second)
	c.client.Expect(confirmation(word, name))
	return c, lead, other
}

func TestALeadThatNoLongerHearsTheClusterCostsNoMessage(t *testing.T) {
	c, lead, other := subscribedInCluster(t, "subscribe", "c")
	lead.Send(messages("same"))
	other.Send(messages("same", "same", "next"))
	c.client.Expect(messages("same"))
	c.Advance(250 * time.Millisecond)
	c.client.Expect(messages("same", "next"))

	// If it was only slow, its copies are known for what they are.
	c.Advance(time.Minute)
	lead.Send(messages("same", "next"))
	c.Advance(time.Second)
	other.Send(messages("last"))
	c.client.Expect(messages("last"))
	wantGaps(t, c.Proxy, stats.Gaps{})
}

func TestALeadThatFailsCostsNoMessageAndRepeatsNone(t *testing.T) {
	c, lead, other := subscribedInCluster(t, "subscribe", "c")
	lead.Send(messages("both", "lead"))
	other.Send(messages("other", "both"))
	lead.Reset()
	other.Send(messages("lead", "lead"))
	c.client.Expect(messages("both", "lead", "other", "lead"))
	wantGaps(t, c.Proxy, stats.Gaps{})

	other.Reset()
	wantGaps(t, c.Proxy, stats.Gaps{stats.GapConnection: 1})
}

func TestANodeThatFailsHasItsLastMessagesDelivered(t *testing.T) {
	c, lead, other := subscribedInCluster(t, "subscribe", "c")
	other.Send(messages("passed on", "kept"))
	other.Reset()
	lead.Send(messages("passed on"))
	c.client.Expect(messages("passed on", "kept"))
	wantGaps(t, c.Proxy, stats.Gaps{})
}

func TestANodeThatWakesRepeatsNothing(t *testing.T) {
	for _, count := range []int{3, 20_000} { // the second overflows its ledger
		c, lead, other := subscribedInCluster(t, "subscribe", "c")
		var backlog strings.Builder
		for i := range count {
			backlog.WriteString(messages(strconv.Itoa(i)))
		}
		lead.Send(backlog.String())
		c.client.Expect(backlog.String())
		c.Advance(time.Minute)
		other.Send(backlog.String())
		c.Advance(time.Minute)
		c.client.ExpectNothing()
	}
}

func TestASuccessorThatIsBehindIsReported(t *testing.T) {
	c, lead, _ := subscribedInCluster(t, "subscribe", "c")
	lead.Send(messages("unshared"))
	c.client.Expect(messages("unshared"))
	c.Advance(time.Second)
	lead.Reset()
	wantGaps(t, c.Proxy, stats.Gaps{stats.GapConnection: 1})
}

func TestAMessageFromBeforeTheLeadSubscribedIsNotDeliveredLate(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(subscribe)
	lead, other := c.Server("a").Accept(), c.Server("b").Accept()
	nodeSays(other, confirmed+messages("early", "first"), "subscribe c")
	nodeSays(lead, confirmed+messages("first"), "subscribe c")
	c.Advance(time.Second)
	c.client.Expect(confirmed + messages("first"))
}

func TestWhatOnlyOneNodeSendsIsReportedWithItsConnection(t *testing.T) {
	for pattern, gaps := range map[string]int64{"news.*": 0, "__keys": 0, "*": 1, "__key*": 1, "__keyevent@0__:del": 1} {
		c, _, other := subscribedInCluster(t, "psubscribe", pattern)
		other.Reset()
		wantGaps(t, c.Proxy, stats.Gaps{stats.GapConnection: gaps})
	}
}

func TestAShardChannelThatMovesIsReported(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("SSUBSCRIBE {b}"))
	a, b := c.Server("a").Accept(), c.Server("b").Accept()
	nodeSays(a, confirmation("ssubscribe", "{b}"), "ssubscribe {b}")
	c.Advance(time.Second)
	c.client.Expect(confirmation("ssubscribe", "{b}"))

	c.setSlots("0-100", "101-16383", 3)
	c.client.Send(commands("PING"))
	c.client.Take()
	publisher := c.Client()
	publisher.Send(commands("SPUBLISH {b} hi"))
	c.b.ExpectNothing()
	nodeSays(a, confirmation("sunsubscribe", "{b}"), "sunsubscribe {b}")
	nodeSays(b, confirmation("ssubscribe", "{b}"), "ssubscribe {b}")
	c.Advance(5 * time.Millisecond)
	c.b.Expect(commands("SPUBLISH {b} hi"))
	wantGaps(t, c.Proxy, stats.Gaps{stats.GapTopology: 1})
}

func TestAnOutageIsReportedForAsLongAsItLasts(t *testing.T) {
	p := proxytest.Redis(t, "server_failure_limit: 1000")
	client := p.Client()
	client.Send(subscribe)
	a, b := p.Server("a").Accept(), p.Server("b").Accept()
	nodeSays(a, confirmed, "subscribe c")
	nodeSays(b, confirmed, "subscribe c")
	client.Expect(confirmed)
	wantGaps(t, p, stats.Gaps{})

	b.Close()
	wantGaps(t, p, stats.Gaps{stats.GapConnection: 1})
	p.ExpectLog(1, gapLog, "server=b", "client-output-buffer-limit")
	for range 11 {
		p.Advance(time.Second)
		p.Server("b").Refuse()
	}
	wantGaps(t, p, stats.Gaps{stats.GapConnection: 2})
}

func TestAConnectionThatNoSubscriberUsesLeavesNoGap(t *testing.T) {
	p, client, a, b := subscribing(t)
	a.Send(confirmed)
	b.Send(confirmed)
	client.Expect(confirmed)
	client.Close()
	a.Take()
	b.Take()
	b.Close()
	wantGaps(t, p, stats.Gaps{})
}

func TestAConfirmationThatAServerHasNotGivenIsReported(t *testing.T) {
	for answer, want := range map[string]stats.Gaps{
		"":                   {stats.GapConnection: 1},
		"-BUSY a script\r\n": {stats.GapRefused: 1},
	} {
		p, client, a, b := subscribing(t)
		a.Send(confirmed)
		if answer != "" {
			b.Send(answer)
		}
		p.Advance(time.Second)
		b.Take()
		client.Expect(confirmed)
		wantGaps(t, p, want)
	}
}

func TestARenewalThatIsRefusedIsReportedAndTriedAgain(t *testing.T) {
	p, client, a, b := subscribing(t)
	a.Send(confirmed)
	b.Send(confirmed)
	client.Expect(confirmed)
	b.Close()
	p.Advance(time.Second)
	b = p.Server("b").Accept()
	for range 2 {
		nodeSays(b, "-NOPERM no\r\n", "subscribe c")
		p.Advance(10 * time.Second)
	}
	wantGaps(t, p, stats.Gaps{stats.GapConnection: 1, stats.GapRefused: 1})
	nodeSays(b, confirmed+message, "subscribe c")
	client.Expect(message)
}

func oneServer(line string) string { return proxytest.Pool("redis: true", `servers: ["`+line+`"]`) }

func TestAReloadCostsNoMessageThatThisProxyPublishes(t *testing.T) {
	p := proxytest.New(t, oneServer("127.0.0.1:7001:1 a"), proxytest.Options{Workers: 2})
	client, publisher := p.ClientOn(0), p.ClientOn(1)
	client.Send(subscribe)
	oldFeed := p.Server("a").Accept()
	nodeSays(oldFeed, confirmed, "subscribe c")
	client.Expect(confirmed)
	publisher.Send(commands("PUBLISH c old"))
	a := p.Server("a").Accept()

	p.Reload(oneServer("127.0.0.1:7002:1 b"))
	nodeSays(a, ":1\r\n", "PUBLISH c old")
	oldFeed.Send(messages("old"))
	client.Expect(messages("old"))

	publisher.Send(commands("PUBLISH c new"))
	feed := p.Server("b").Accept()
	p.Advance(100 * time.Millisecond)
	p.Server("b").ExpectNoDial()
	nodeSays(feed, confirmed, "subscribe c")
	p.Advance(5 * time.Millisecond)
	nodeSays(p.Server("b").Accept(), ":1\r\n", "PUBLISH c new")
	publisher.Expect(":1\r\n:1\r\n")

	p.Advance(2 * time.Second)
	oldFeed.ExpectClosed()
	wantGaps(t, p, stats.Gaps{stats.GapTopology: 1}) // other proxies reload at other times
}

func TestARenamedServerIsNotListenedToTwice(t *testing.T) {
	p := proxytest.New(t, oneServer("127.0.0.1:7001:1 a"), proxytest.Options{})
	client := p.Client()
	client.Send(subscribe)
	feed := p.Server("a").Accept()
	nodeSays(feed, confirmed, "subscribe c")
	client.Expect(confirmed)
	p.Reload(oneServer("127.0.0.1:7001:1 b"))
	feed.ExpectClosed()
	p.Server("a").Accept().Expect(subscribe) // the script knows a server by its address
	wantGaps(t, p, stats.Gaps{stats.GapTopology: 1})
}

func TestALeadThatGoesDeafJustAfterTheSubscriptionCostsNoMessage(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(subscribe)
	lead, other := c.Server("a").Accept(), c.Server("b").Accept()
	nodeSays(lead, confirmed, "subscribe c")
	nodeSays(other, confirmed, "subscribe c")
	lead.Send(messages("heard"))
	other.Send(messages("heard", "unheard"))
	c.Advance(time.Second)
	c.client.Expect(confirmed + messages("heard", "unheard"))
}

func TestANewConnectionRepeatsNothingThatWasOnItsWay(t *testing.T) {
	c, lead, other := subscribedInCluster(t, "subscribe", "c")
	other.Reset()
	c.Advance(10 * time.Millisecond)
	lead.Send(message)
	nodeSays(c.Server("b").Accept(), confirmed+message, "subscribe c")
	c.Advance(time.Second)
	c.client.Expect(message)
}
