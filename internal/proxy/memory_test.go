package proxy_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

const errMemory = "-ERR out of memory: the proxy's buffers are at --max-memory\r\n"

// cramped starts a pool with 4 MiB, and returns each worker's backend to a.
// A client's window of replies is then 256 KiB, a request may take 2 MiB and a
// reply 3 MiB, and requests are congested from 1.33 MiB.
func cramped(t *testing.T, workers int) (*proxytest.Proxy, []*proxytest.Conn) {
	t.Helper()
	yaml := proxytest.TwoServers("redis: true", "preconnect: true")
	p := proxytest.New(t, yaml, proxytest.Options{MaxMemory: 4 * mib, Workers: workers})
	var backends []*proxytest.Conn
	for range workers {
		backends = append(backends, p.Server("a").Accept())
		p.Server("b").Accept()
	}
	return p, backends
}

func expectPaused(t *testing.T, client *proxytest.Conn, want bool) {
	t.Helper()
	if got := client.Paused(); got != want {
		t.Fatalf("paused is %v, want %v", got, want)
	}
}

// showSmallReplies teaches the proxy that client's replies are small.
func showSmallReplies(t *testing.T, client, a *proxytest.Conn) {
	t.Helper()
	for range 16 {
		roundTrip(t, client, a, getA, ok)
	}
}

// hoard makes client leave a reply of size bytes unread, and returns the reply.
func hoard(t *testing.T, client, a *proxytest.Conn, size int) string {
	t.Helper()
	reply := bulk(value(size))
	client.Stall()
	client.Send(getA)
	a.Expect(getA)
	a.Send(reply)
	return reply
}

func TestWindowOfRequests(t *testing.T) {
	p, client, a, b := connected(t)
	showSmallReplies(t, client, a)
	client.Send(strings.Repeat(getA, 1030))
	a.Expect(strings.Repeat(getA, 1024))
	expectPaused(t, client, true)
	roundTrip(t, p.Client(), b, getB, ok)

	a.Send(ok + ok)
	a.Expect(getA + getA)
	expectPaused(t, client, true)
	a.Send(strings.Repeat(ok, 1024))
	a.Expect(strings.Repeat(getA, 4))
	expectPaused(t, client, false)
	a.Send(strings.Repeat(ok, 4))
	client.Expect(strings.Repeat(ok, 1030))
}

func TestWindowOfRequestBytes(t *testing.T) {
	p, client, a, _ := connected(t)
	set := commands("SET {a} " + value(400*kib))
	a.Stall()
	client.Send(strings.Repeat(set, 6))
	expectPaused(t, client, true)
	if held := p.Buffered(); held > 2*mib {
		t.Fatalf("%d bytes buffered for a stalled server", held)
	}
	a.Resume()
	for range 2 {
		a.Expect(set + set + set)
		a.Send(ok + ok + ok)
	}
	client.Expect(strings.Repeat(ok, 6))
}

func TestWindowFollowsTheSizeOfReplies(t *testing.T) {
	p, backends := cramped(t, 1)
	client, a := p.Client(), backends[0]
	client.Send(strings.Repeat(getA, 12))
	a.Expect(getA + getA) // a stranger's replies may be large
	a.Send(ok + ok)
	a.Expect(strings.Repeat(getA, 8))

	large := bulk(value(300 * kib))
	a.Send(strings.Repeat(ok, 8))
	a.Expect(getA + getA)
	a.Send(ok + large)
	client.Expect(strings.Repeat(ok, 11) + large)
	client.Send(getA + getA)
	a.Expect(getA)
}

func TestAClientThatReadsSlowlyIsThrottled(t *testing.T) {
	p, backends := cramped(t, 1)
	client, a := p.Client(), backends[0]
	reply := hoard(t, client, a, 300*kib)
	client.Send(getA)
	for range 5 {
		p.Advance(200 * time.Millisecond)
		client.Allow(kib)
	}
	expectPaused(t, client, true)
	a.ExpectNothing()
	roundTrip(t, p.Client(), a, getA, ok)

	client.Allow(100 * kib)
	a.Expect(getA)
	a.Send(ok)
	client.Resume()
	client.Expect(reply + ok)
}

func TestAClientThatWritesBeforeItReadsIsServed(t *testing.T) {
	p, backends := cramped(t, 1)
	client, a := p.Client(), backends[0]
	reply := hoard(t, client, a, 300*kib)
	client.Send(strings.Repeat(getA, 5))
	p.Advance(250*time.Millisecond - instant)
	a.ExpectNothing()
	p.Advance(instant)
	for range 5 {
		a.Expect(getA)
		a.Send(reply)
	}
	expectPaused(t, client, false)
	client.Resume()
	client.Expect(strings.Repeat(reply, 6))
}

func TestTheLargestHolderIsClosed(t *testing.T) {
	p, backends := cramped(t, 1)
	modest, hog, last, a := p.Client(), p.Client(), p.Client(), backends[0]
	reply := hoard(t, modest, a, mib)
	hoard(t, hog, a, 2500*kib)
	hog.ExpectOpen()
	roundTrip(t, last, a, getA, reply)
	hog.ExpectClosed()
	p.ExpectLog(1, "level=WARN")
	p.ExpectLog(1, `msg="closing client"`, "client=127.0.0.1:2", "not reading its replies")
	modest.Resume()
	modest.Expect(reply)
}

func TestTheLargestHolderIsClosedByItsOwnWorker(t *testing.T) {
	p, backends := cramped(t, 2)
	hog, modest := p.ClientOn(0), p.ClientOn(1)
	hoard(t, hog, backends[0], 2560*kib)
	reply := hoard(t, modest, backends[1], 1792*kib)
	modest.ExpectOpen()
	p.Advance(10 * time.Millisecond)
	hog.ExpectClosed()
	modest.Resume()
	modest.Expect(reply)
	p.ExpectLog(1, `msg="closing client"`)
}

func TestAWorkerDoesNotWaitForAnotherOnceTheExcessIsGreat(t *testing.T) {
	p, backends := cramped(t, 2)
	hog, runnerUp := p.ClientOn(0), p.ClientOn(1)
	hoard(t, hog, backends[0], 2900*kib)
	hoard(t, runnerUp, backends[1], 2500*kib)
	runnerUp.ExpectClosed()
	p.ExpectLog(1, `msg="closing client"`, "unfinished replies")
	roundTrip(t, p.ClientOn(1), backends[1], getA, ok)
}

func TestAClientClosedForItsInputIsTold(t *testing.T) {
	p, backends := cramped(t, 1)
	hog := p.Client()
	hog.Send(commands("SET {a} " + value(2000*kib))[:1900*kib])
	for range 2 {
		hoard(t, p.Client(), backends[0], 1200*kib)
	}
	hog.Expect(errMemory)
	hog.ExpectFinished()
	p.ExpectLog(1, `msg="closing client"`)
	p.ExpectLog(1, "client=127.0.0.1:1", "unfinished requests")
}

func TestRequestsOfDepartedClientsCannotFillMemory(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers("redis: true"), proxytest.Options{MaxMemory: mib})
	waiter := p.Client()
	waiter.Send(getA)
	a := p.Server("a").Dialed()
	set := commands("SET {a} " + value(6*kib))
	for range 250 {
		leaver := p.Client()
		leaver.Send(set)
		leaver.Take() // one of them is still there when the queue is given up
		leaver.Reset()
		if held := p.Buffered(); held > mib+mib/8 {
			t.Fatalf("%d bytes buffered", held)
		}
	}
	waiter.Expect(errMemory)
	p.ExpectLog(1, `msg="failing queued requests"`, "server=a")
	a.ExpectOpen()
}

func TestAReplyOverTheLimitBecomesAnError(t *testing.T) {
	for name, request := range map[string]string{"whole": "GET {a}", "fragment": "MGET {a} {b}"} {
		t.Run(name, func(t *testing.T) {
			p := proxytest.New(t, proxytest.TwoServers("redis: true"), proxytest.Options{MaxMemory: 4 * mib})
			client, other := p.Client(), p.Client()
			client.Send(commands(request))
			other.Send(getA)
			a := p.Server("a").Accept()
			a.Expect(commands(strings.TrimSuffix(request, " {b}"), "GET {a}"))
			if name == "fragment" {
				b := p.Server("b").Accept()
				b.Expect(commands("MGET {b}"))
				b.Send("*1\r\n$-1\r\n")
			}
			a.Send("*1\r\n" + bulk(value(5*mib)) + ok)
			client.Expect("-ERR reply over 3145728 bytes; raise --max-memory\r\n")
			other.Expect(ok)
			roundTrip(t, client, a, getA, bulk(value(3*mib-16)))
		})
	}
}

func TestARequestOverTheLimitIsRefusedAtItsHeader(t *testing.T) {
	p, _ := cramped(t, 1)
	client := p.Client()
	client.Send("*3\r\n$3\r\nSET\r\n$3\r\n{a}\r\n$2097152\r\n")
	client.Expect("-ERR Protocol error: invalid bulk length: request over 2097152 bytes, the limit at this --max-memory\r\n")
	client.ExpectFinished()
}

func TestARequestAtTheLimitIsServed(t *testing.T) {
	p, backends := cramped(t, 1)
	overhead := len(commands("SET {a} "+value(mib))) - mib
	client, set := p.Client(), commands("SET {a} "+value(2*mib-overhead))
	client.Send(set)
	p.Advance(10 * time.Millisecond) // it congests the proxy, and waits for its turn
	backends[0].Expect(set)
	backends[0].Send(ok)
	client.Expect(ok)
}

func TestADeclaredLengthReservesNoMemory(t *testing.T) {
	p, client, a, _ := connected(t)
	client.Send(getA + "*1000000\r\n$400000000\r\nx")
	a.Expect(getA)
	a.Send("*1000000\r\n$400000000\r\nx")
	if held := p.Buffered(); held > 4*kib {
		t.Fatalf("%d bytes buffered", held)
	}
}

func TestCongestionNarrowsEveryWindow(t *testing.T) {
	p, backends := cramped(t, 1)
	client, hog, a := p.Client(), p.Client(), backends[0]
	showSmallReplies(t, client, a)
	hog.Send(commands("SET {a} " + value(2000*kib))[:1500*kib])
	client.Send(strings.Repeat(getA, 40))
	a.Expect(strings.Repeat(getA, 16))
	expectPaused(t, client, true)

	hog.Reset()
	a.Send(ok)
	a.Expect(strings.Repeat(getA, 24))
}

// uploading returns clients on the given workers that have each sent the start
// of set. The last one congested the proxy, so it has the turn.
func uploading(p *proxytest.Proxy, workers ...int) (clients []*proxytest.Conn, set, rest string) {
	const start = 600 * kib
	set = commands("SET {a} " + value(900*kib))
	for _, worker := range workers {
		client := p.ClientOn(worker)
		client.Send(set[:start])
		clients = append(clients, client)
	}
	return clients, set, set[start:]
}

func TestLargeRequestsTakeTurnsWhileCongested(t *testing.T) {
	p, backends := cramped(t, 1)
	a := backends[0]
	clients, set, rest := uploading(p, 0, 0, 0)
	for _, waiting := range clients[:2] {
		waiting.Send(rest)
		expectPaused(t, waiting, true)
	}
	roundTrip(t, p.Client(), a, getA, ok)

	clients[2].Send(rest)
	a.Expect(set)
	p.Advance(time.Second) // the turn lasts until the reply
	a.ExpectNothing()
	a.Send(ok)
	p.Advance(10 * time.Millisecond)
	a.Expect(set + set)
	a.Send(ok + ok)
	for _, client := range clients {
		client.Expect(ok)
	}
	p.ExpectLog(0, "level=WARN")
}

func TestModestRequestsNeedNoTurn(t *testing.T) {
	p, _ := cramped(t, 1)
	uploading(p, 0, 0, 0)
	for size, waits := range map[int]bool{12 * kib: false, 20 * kib: true} { // the bound is 16 KiB here
		client := p.Client()
		client.Send(commands("SET {b} " + value(size))[:10*kib])
		expectPaused(t, client, waits)
	}
}

func TestAnUploadThatStopsLosesItsTurn(t *testing.T) {
	for name, test := range map[string]struct {
		stop func(*proxytest.Conn)
		wait time.Duration
	}{
		"silent": {func(*proxytest.Conn) {}, 410 * time.Millisecond},
		"reset":  {(*proxytest.Conn).Reset, 10 * time.Millisecond},
		"closed": {(*proxytest.Conn).Close, 10 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			p, backends := cramped(t, 2)
			clients, set, rest := uploading(p, 0, 0, 1)
			clients[0].Send(rest)
			p.Advance(100 * time.Millisecond)
			expectPaused(t, clients[0], true)
			test.stop(clients[2])
			p.Advance(test.wait)
			backends[0].Expect(set)
		})
	}
}

// With 32 MiB, a reply of 120 KiB gets one piece of memory.
func TestAClientHoldsAllOfItsReplysRoom(t *testing.T) {
	reply := bulk(value(120 * kib))
	for name, hold := range map[string]func(hog, b *proxytest.Conn){
		"unfilled": func(_, b *proxytest.Conn) { b.Send(reply[:33*kib]) },
		"nearly written": func(hog, b *proxytest.Conn) {
			b.Send(reply[:33*kib])
			b.Send(reply[33*kib:])
			hog.Allow(119 * kib)
			hog.Take()
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := proxytest.New(t, proxytest.TwoServers("redis: true", "preconnect: true"), proxytest.Options{MaxMemory: 32 * mib})
			hog, a, b := p.Client(), p.Server("a").Accept(), p.Server("b").Accept()
			hog.Stall()
			hog.Send(getB)
			b.Expect(getB)
			hold(hog, b)
			for !strings.Contains(p.Log(), "closing client") {
				hoard(t, p.Client(), a, 60*kib)
			}
			hog.ExpectClosed()
		})
	}
}
