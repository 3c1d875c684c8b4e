package proxy_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/proxytest"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// instant is the smallest step of the clock.
	instant = time.Nanosecond

	ok = "+OK\r\n"
)

var (
	commands = proxytest.Commands
	bulk     = proxytest.Bulk
	value    = proxytest.Value

	getA = commands("GET {a}")
	getB = commands("GET {b}")
)

// connected starts a Redis pool with a client, and returns the servers' ends too.
func connected(t *testing.T, settings ...string) (p *proxytest.Proxy, client, a, b *proxytest.Conn) {
	t.Helper()
	p = proxytest.Redis(t, append(settings, "preconnect: true")...)
	return p, p.Client(), p.Server("a").Accept(), p.Server("b").Accept()
}

// roundTrip passes one request and its reply.
func roundTrip(t *testing.T, client, server *proxytest.Conn, request, reply string) {
	t.Helper()
	client.Send(request)
	server.Expect(request)
	server.Send(reply)
	client.Expect(reply)
}

func TestRepliesKeepRequestOrder(t *testing.T) {
	_, client, a, b := connected(t)
	client.Send(commands("GET {a}", "PING", "GET {b}", "ECHO last"))
	a.Expect(getA)
	b.Expect(getB)
	b.Send("+b\r\n")
	client.ExpectNothing()
	a.Send("+a\r\n")
	client.Expect("+a\r\n+PONG\r\n+b\r\n$4\r\nlast\r\n")
}

func TestClientsShareABackend(t *testing.T) {
	p, first, a, _ := connected(t)
	second := p.Client()
	first.Send(commands("GET {a}1"))
	second.Send(commands("GET {a}2"))
	first.Send(commands("GET {a}3"))
	a.Expect(commands("GET {a}1", "GET {a}2", "GET {a}3"))
	a.Send(":1\r\n:2\r\n:3\r\n")
	first.Expect(":1\r\n:3\r\n")
	second.Expect(":2\r\n")
}

func TestAClientKeepsToOneOfTheServerConnections(t *testing.T) {
	p := proxytest.Redis(t, "server_connections: 2")
	first, second, third := p.Client(), p.Client(), p.Client()
	first.Send(getA)
	one := p.Server("a").Accept()
	second.Send(commands("GET {a}2"))
	two := p.Server("a").Accept()
	first.Send(getA)
	third.Send(commands("GET {a}3"))
	one.Expect(getA + getA + commands("GET {a}3"))
	two.Expect(commands("GET {a}2"))
	two.Send(":2\r\n")
	second.Expect(":2\r\n")
	one.Send(":1\r\n:1\r\n:3\r\n")
	first.Expect(":1\r\n:1\r\n")
	third.Expect(":3\r\n")
}

func TestOnlyWholeMessagesArePassedOn(t *testing.T) {
	p, slow, a, _ := connected(t)
	request, reply := commands("SET {a} value"), "*2\r\n$1\r\nx\r\n*1\r\n:1\r\n"
	slow.Trickle(request[:len(request)-1])
	roundTrip(t, p.Client(), a, getA, ok)
	slow.Send("\n")
	a.Expect(request)
	a.Trickle(reply[:len(reply)-1])
	p.Advance(time.Second)
	slow.ExpectNothing()
	a.Send("\n")
	slow.Expect(reply)
}

func TestLargeValuesSurviveShortWrites(t *testing.T) {
	_, client, a, _ := connected(t)
	request, reply := commands("SET {a} "+value(300*kib)), bulk(value(300*kib))
	a.Stall()
	client.Stall()
	client.Send(getA + request + getA)
	a.Allow(70_001)
	a.Resume()
	a.Expect(getA + request + getA)
	a.Send(reply + ok + reply)
	client.Allow(70_001)
	client.Resume()
	client.Expect(reply + ok + reply)
}

func TestRepliesForAClientThatLeftReachNobody(t *testing.T) {
	p, leaver, a, b := connected(t)
	leaver.Send(commands("GET {a}", "MGET {a} {b}"))
	a.Send("$4\r\ngo")
	leaver.Reset()
	leaver.ExpectClosed()

	client := p.Client()
	client.Send(getA + getB)
	a.Expect(commands("GET {a}", "MGET {a}", "GET {a}"))
	b.Expect(commands("MGET {b}", "GET {b}"))
	a.Send("ne\r\n*1\r\n$-1\r\n+a\r\n")
	b.Send("*1\r\n$-1\r\n+b\r\n")
	client.Expect("+a\r\n+b\r\n")
}

func TestHalfCloseGetsEveryReply(t *testing.T) {
	p, client, a, b := connected(t)
	client.Send(getA + getB + getA[:9])
	client.Close()
	a.Expect(getA)
	b.Expect(getB)
	a.Send("+a\r\n")
	p.Advance(10 * time.Second)
	client.Expect("+a\r\n")

	client.Stall()
	b.Send("+b\r\n")
	client.ExpectOpen()
	client.Resume()
	client.Expect("+b\r\n")
	client.ExpectClosed()
}

func TestAPipelineIsAnsweredInOneWrite(t *testing.T) {
	_, client, a, b := connected(t)
	client.Send(getA + getB)
	a.Expect(getA)
	b.Expect(getB)
	a.Send("+a\r\n")
	client.ExpectNothing()
	b.Send("+b\r\n")
	client.Expect("+a\r\n+b\r\n")
}

func TestRepliesAreHeldForAMillisecondAtMost(t *testing.T) {
	p, client, a, _ := connected(t)
	client.Send(getA + getA + getA)
	a.Expect(getA + getA + getA)
	a.Send(":1\r\n")
	p.Advance(time.Millisecond - instant)
	a.Send(":2\r\n") // does not start the time anew
	client.ExpectNothing()
	p.Advance(instant)
	client.Expect(":1\r\n:2\r\n")
}

func TestLargeRepliesAreNotHeld(t *testing.T) {
	_, client, a, _ := connected(t)
	client.Send(getA + getA)
	a.Expect(getA + getA)
	a.Send(bulk(value(32 * kib)))
	client.Expect(bulk(value(32 * kib)))
}

func TestALoneRequestIsNeverHeld(t *testing.T) {
	_, client, a, b := connected(t)
	client.Send(getA)
	a.Expect(getA)
	client.Send(getB)
	b.Expect(getB)
	a.Send("+a\r\n")
	client.Expect("+a\r\n")
}

func TestMaxClientsCoversAllWorkers(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers("redis: true", "max_clients: 2"), proxytest.Options{Workers: 2})
	first, second := p.ClientOn(0), p.ClientOn(1)
	expectRefused := func() {
		t.Helper()
		extra := p.Client()
		extra.Send(getA)
		extra.Expect("-ERR max number of clients reached\r\n")
		extra.ExpectFinished()
		extra.Close()
		extra.ExpectClosed()
	}
	expectRefused()
	expectRefused() // the first one's leaving freed no place
	p.ExpectLog(1, "level=WARN", "reason=max_clients")

	second.Close()
	for _, client := range []*proxytest.Conn{first, p.Client()} {
		client.Send("PING\r\n")
		client.Expect("+PONG\r\n")
	}
	expectRefused()
}

func TestClientConnectionsOnlyWarns(t *testing.T) {
	p := proxytest.Redis(t, "client_connections: 1")
	p.Client()
	p.ExpectLog(0, "client_connections")
	for range 2 {
		extra := p.Client()
		extra.Send("PING\r\n")
		extra.Expect("+PONG\r\n")
	}
	p.ExpectLog(1, "level=WARN", "client_connections=1")
}

func TestDrainAnswersWhatWasReceived(t *testing.T) {
	p, busy, a, _ := connected(t)
	idle := p.Client()
	busy.Send(getA + getA[:9])
	a.Expect(getA)

	done := 0
	p.Each(func(w *proxy.Worker) { w.Drain(func() { done++ }) })
	idle.ExpectFinished()
	p.Client().ExpectFinished()
	busy.Send(getA[9:] + getA)
	a.ExpectNothing()
	p.Advance(time.Second)
	idle.ExpectClosed()

	a.Send(ok)
	busy.Expect(ok)
	busy.ExpectFinished()
	if done != 0 {
		t.Fatal("drained with a client still open")
	}
	busy.Close()
	p.Client().Close()
	if done != 1 {
		t.Fatalf("done was called %d times, want once", done)
	}
}

func TestDrainWithoutClientsIsDoneAtOnce(t *testing.T) {
	done := false
	proxytest.Redis(t).Each(func(w *proxy.Worker) { w.Drain(func() { done = true }) })
	if !done {
		t.Fatal("not drained")
	}
}

func TestDrainServesRequestsThatWaitForTheWindow(t *testing.T) {
	p, client, a, _ := connected(t)
	const requests = 600
	client.Send(strings.Repeat(getA, requests))
	p.Each(func(w *proxy.Worker) { w.Drain(func() {}) })
	for n := strings.Count(a.Take(), getA); n > 0; n = strings.Count(a.Take(), getA) {
		a.Send(strings.Repeat(ok, n))
	}
	client.Expect(strings.Repeat(ok, requests))
	client.ExpectFinished()
}

// quitted returns a client that the proxy has just ended.
func quitted(t *testing.T) (*proxytest.Proxy, *proxytest.Conn) {
	t.Helper()
	p := proxytest.Redis(t)
	client := p.Client()
	client.Send("QUIT\r\n" + getA)
	client.Expect(ok)
	client.ExpectFinished()
	return p, client
}

func TestLingeringEndsWhenTheClientCloses(t *testing.T) {
	_, client := quitted(t)
	client.Close()
	client.ExpectClosed()
}

func TestLingeringEndsWhenTheClientIsQuiet(t *testing.T) {
	p, client := quitted(t)
	p.Advance(200 * time.Millisecond)
	client.Send(getA)
	p.Advance(250*time.Millisecond - instant)
	client.ExpectFinished()
	p.Advance(instant)
	client.ExpectClosed()
}

func TestLingeringEndsForAClientThatKeepsWriting(t *testing.T) {
	p, client := quitted(t)
	for range 50 {
		client.Send(getA)
		p.Advance(100 * time.Millisecond)
	}
	client.ExpectFinished()
	client.Send(getA)
	p.Advance(200 * time.Millisecond)
	client.ExpectClosed()
}

func TestAnIdleProxyHoldsNoBufferAndNoTimer(t *testing.T) {
	p, client, a, _ := connected(t, "timeout: 400")
	roundTrip(t, client, a, commands("SET {a} "+value(200*kib)), bulk(value(200*kib)))
	if held := p.Buffered(); held != 0 {
		t.Errorf("%d bytes buffered, want none", held)
	}
	p.Advance(10 * time.Second)
	if due := p.Deadline(); due != proxy.Never {
		t.Errorf("a timer is due in %v, want none", due-p.Now())
	}
}
