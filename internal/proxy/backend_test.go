package proxy_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/topology"
)

const (
	errRefused  = "-ERR Connection refused\r\n"
	errTimedOut = "-ERR Connection timed out\r\n"
	errClosed   = "-ERR Connection closed by server\r\n"
	errReset    = "-ERR Connection reset by peer\r\n"
	errInvalid  = "-ERR Invalid reply from server\r\n"
)

func TestALostBackendFailsWhatItOwed(t *testing.T) {
	for _, test := range []struct {
		name, reason, reply string
		fault               func(*proxytest.Conn)
	}{
		{"close", "eof", errClosed, (*proxytest.Conn).Close},
		{"reset", "socket", errReset, (*proxytest.Conn).Reset},
		{"truncated", "eof", errClosed, func(a *proxytest.Conn) { a.Send("$5\r\nhal"); a.Close() }},
		{"garbled", "garbled", errInvalid, func(a *proxytest.Conn) { a.Send("$1\r\nlong\r\n" + ok) }},
	} {
		t.Run(test.name, func(t *testing.T) {
			p, client, a, b := connected(t)
			client.Send(commands("GET {a}", "INCR {a}", "GET {b}", "INCR {a}"))
			a.Expect(commands("GET {a}", "INCR {a}", "INCR {a}"))
			b.Expect(getB)
			a.Send("+a\r\n")
			test.fault(a)
			a.ExpectClosed()
			b.Send("+b\r\n")
			client.Expect("+a\r\n" + test.reply + "+b\r\n" + test.reply)
			p.ExpectLog(1, `msg="backend failed"`, "server=a", "reason="+test.reason, "requests=2")

			client.Send(getA)
			p.Server("a").Accept().Expect(getA) // and no INCR again
		})
	}
}

func TestAnUnaskedReplyShiftsNothing(t *testing.T) {
	p, client, a, _ := connected(t)
	client.Send(getA)
	a.Expect(getA)
	p.Together(func() {
		client.Send(getA)
		a.Send(":1\r\n+extra\r\n")
	})
	a.ExpectClosed()
	a = p.Server("a").Accept()
	a.Expect(getA)
	a.Send(":2\r\n")
	client.Expect(":1\r\n:2\r\n")
}

func TestAnErrorBeforeTheRequestIsWrittenShiftsNothing(t *testing.T) {
	p, client, a, _ := connected(t)
	request := commands("SET {a} " + value(10*kib))
	a.Allow(100)
	client.Send(request)
	a.Expect(request[:100])
	a.Send("-ERR too large\r\n")
	client.Expect("-ERR too large\r\n")

	other := p.Client()
	other.Send(getA)
	a.Resume()
	a.Expect(request[100:] + getA)
	a.Send(ok)
	other.Expect(ok)
}

func TestTimeout(t *testing.T) {
	p, client, a, _ := connected(t, "timeout: 400")
	client.Send(getA)
	p.Advance(300 * time.Millisecond)
	client.Send(getA + getA)
	a.Expect(getA + getA + getA)
	a.Send(ok)
	client.Expect(ok)

	// Each request has its own time, which a reply in progress does not extend.
	p.Advance(400*time.Millisecond - instant)
	a.Send("$5\r\nla")
	client.ExpectNothing()
	p.Advance(instant)
	client.Expect(errTimedOut + errTimedOut)
	a.ExpectClosed()
	client.ExpectOpen()
}

func TestTimeoutCoversTheDial(t *testing.T) {
	p := proxytest.Redis(t, "timeout: 400")
	client := p.Client()
	client.Send(getA)
	dial := p.Server("a").Dialed()
	p.Advance(400 * time.Millisecond)
	client.Expect(errTimedOut)
	dial.ExpectClosed()
}

func TestAReplyThatHasArrivedIsNotLate(t *testing.T) {
	p, client, a, _ := connected(t, "timeout: 400")
	client.Send(getA)
	a.Expect(getA)
	p.Together(func() {
		a.Send(ok)
		p.Advance(time.Second)
	})
	client.Expect(ok)
	a.ExpectOpen()
}

func TestWithoutTimeoutAMinuteOfSilenceFails(t *testing.T) {
	p, client, a, b := connected(t)
	p.Advance(time.Hour)
	client.Send(getA)
	a.Expect(getA)
	p.Advance(59 * time.Second)
	a.Send("$5\r\nsl")
	p.Advance(59 * time.Second)
	client.Send(getA) // more requests do not extend it
	a.Expect(getA)
	p.Advance(time.Second - instant)
	client.ExpectNothing()
	p.Advance(instant)
	client.Expect(errTimedOut + errTimedOut)
	a.ExpectClosed()
	b.ExpectOpen()
}

func TestAServerThatIsStillReadingTheRequestIsNotSilent(t *testing.T) {
	p, client, a, _ := connected(t)
	request := commands("SET {a} " + value(100*kib))
	a.Stall()
	client.Send(request)
	for range 3 {
		p.Advance(30 * time.Second)
		a.Allow(20 * kib)
	}
	client.ExpectNothing()
	a.Resume()
	a.Expect(request)
	a.Send(ok)
	client.Expect(ok)
}

func TestTimeoutZeroWaitsForEver(t *testing.T) {
	p, client, a, _ := connected(t, "timeout: 0")
	client.Send(getA)
	a.Expect(getA)
	p.Advance(24 * time.Hour)
	a.Send(ok)
	client.Expect(ok)
}

func TestClosingAnIdleBackendIsNoFailure(t *testing.T) {
	p, client, a, _ := connected(t, "auto_eject_hosts: true", "server_failure_limit: 1")
	for _, hangUp := range []func(*proxytest.Conn){(*proxytest.Conn).Close, (*proxytest.Conn).Reset} {
		hangUp(a)
		a.ExpectClosed()
		p.Server("a").ExpectNoDial()
		client.Send(getA)
		a = p.Server("a").Accept()
		a.Expect(getA)
		a.Send(ok)
		client.Expect(ok)
	}
	p.ExpectLog(0, "level=WARN")
}

func TestUnwrittenRequestsGetOneMoreConnection(t *testing.T) {
	p, client, a, _ := connected(t)
	sendAsServerCloses := func() {
		p.Together(func() {
			client.Send(getA)
			a.Close()
		})
		a.ExpectClosed()
	}
	sendAsServerCloses()
	a = p.Server("a").Accept()
	a.Expect(getA)
	a.Send(ok)
	client.Expect(ok)

	sendAsServerCloses()
	p.Together(func() { p.Server("a").Accept().Reset() })
	client.Expect(errReset)
}

func TestADownServerFailsItsRequestsAtOnce(t *testing.T) {
	p := proxytest.Redis(t, "server_failure_limit: 2")
	client := p.Client()
	for range 2 {
		client.Send(getA)
		p.Server("a").Refuse()
		client.Expect(errRefused)
	}
	client.Send(getA + getB)
	p.Server("a").ExpectNoDial()
	b := p.Server("b").Accept()
	b.Expect(getB)
	b.Send(ok)
	client.Expect(errRefused + ok)
	p.ExpectLog(1, `msg="backend failed"`)

	p.Topology.ProbeSucceeded(0, p.Topology.Table().Routes[0].Addrs[0], p.Now())
	client.Send(getA)
	p.Server("a").Accept().Expect(getA)
}

func TestEjectionMovesKeysOnEveryWorker(t *testing.T) {
	yaml := proxytest.TwoServers("redis: true", "auto_eject_hosts: true", "server_failure_limit: 1")
	p := proxytest.New(t, yaml, proxytest.Options{Workers: 2})
	first, second := p.ClientOn(0), p.ClientOn(1)
	first.Send(getA)
	p.Server("a").Refuse()
	first.Expect(errRefused)

	second.Send(getA)
	b := p.Server("b").Accept()
	b.Expect(getA)
	b.Reset()
	second.Expect(errReset)

	first.Send(commands("GET {a}", "MGET {a} {b}", "TIME"))
	first.Expect(errRefused + errRefused + errRefused)
}

func TestRunningOutOfDescriptorsBlamesNoServer(t *testing.T) {
	p := proxytest.Redis(t, "auto_eject_hosts: true", "server_failure_limit: 1")
	client := p.Client()
	for range 2 {
		client.Send(getA)
		p.Server("a").Dialed().Fail(fmt.Errorf("socket: %w", syscall.EMFILE))
		client.Expect("-ERR Too many open files\r\n")
	}
}

// named starts a pool whose one server, a, is known by a name with these addresses.
func named(t *testing.T, ips ...string) (*proxytest.Proxy, *proxytest.Conn) {
	t.Helper()
	p := proxytest.New(t, proxytest.Pool("redis: true", `servers: ["cache.test:7001:1 a"]`), proxytest.Options{})
	p.Resolve("cache.test", ips...)
	return p, p.Client()
}

func expectDial(t *testing.T, p *proxytest.Proxy, ip string) *proxytest.Conn {
	t.Helper()
	dial := p.Server("a").Dialed()
	if want := ip + ":7001"; dial.Addr != want {
		t.Fatalf("the proxy dials %s, want %s", dial.Addr, want)
	}
	return dial
}

func TestAFailedDialTriesTheNextAddress(t *testing.T) {
	p, client := named(t, "127.0.0.1", "127.0.0.2", "127.0.0.3")
	client.Send(getA)
	expectDial(t, p, "127.0.0.1").Fail(syscall.ECONNREFUSED)
	hanging := expectDial(t, p, "127.0.0.2")
	p.Advance(time.Second - instant)
	hanging.ExpectOpen()
	p.Advance(instant)
	hanging.ExpectClosed()
	a := expectDial(t, p, "127.0.0.3")
	p.Advance(10 * time.Second) // the last address has no limit of its own
	a.Establish()
	a.Expect(getA)
	a.Send(ok)
	client.Expect(ok)
	p.ExpectLog(0, "level=WARN")

	// The address that worked comes first, and each is tried once.
	a.Close()
	client.Send(getA)
	for _, ip := range []string{"127.0.0.3", "127.0.0.1", "127.0.0.2"} {
		expectDial(t, p, ip).Fail(syscall.ECONNREFUSED)
	}
	client.Expect(errRefused)
}

func TestAnAddressChangeReordersNothing(t *testing.T) {
	p, client := named(t, "127.0.0.1")
	client.Send(commands("SET k 1"))
	old := p.Server("a").Accept()
	old.Expect(commands("SET k 1"))

	p.Resolve("cache.test", "127.0.0.2")
	client.Send(commands("SET k 2"))
	old.ExpectNothing()
	p.Server("a").ExpectNoDial()
	old.Send(ok)
	client.Expect(ok)
	old.ExpectClosed()

	moved := expectDial(t, p, "127.0.0.2")
	moved.Establish()
	moved.Expect(commands("SET k 2"))
	moved.Send(ok)
	client.Expect(ok)

	p.Resolve("cache.test", "127.0.0.3", "127.0.0.2")
	roundTrip(t, client, moved, getA, ok)
	p.ExpectLog(0, "level=WARN")
}

func TestAnAddressChangeAbandonsADialInProgress(t *testing.T) {
	p, client := named(t, "127.0.0.1")
	client.Send(getA)
	stale := expectDial(t, p, "127.0.0.1")
	p.Resolve("cache.test", "127.0.0.2")
	client.Send(getB)
	stale.ExpectClosed()
	moved := expectDial(t, p, "127.0.0.2")
	moved.Establish()
	moved.Expect(getA + getB)
}

func TestADialTriesEveryAddressOfAListThatChanged(t *testing.T) {
	p, client := named(t, "127.0.0.1")
	client.Send(getA)
	dial := expectDial(t, p, "127.0.0.1")
	p.Resolve("cache.test", "127.0.0.1", "127.0.0.2")
	client.Send(getA)
	dial.Fail(syscall.ECONNREFUSED)
	a := expectDial(t, p, "127.0.0.2")
	a.Establish()
	a.Expect(getA + getA)
}

func TestANameMissingAtStartIsPickedUpLater(t *testing.T) {
	p, client := named(t)
	client.Send(getA)
	client.Expect("-ERR Host is down\r\n")
	p.Resolve("cache.test", "127.0.0.1")
	client.Send(getA)
	p.Server("a").Accept().Expect(getA)
}

func TestOneOutageSeenByEveryWorkerCountsOnce(t *testing.T) {
	yaml := proxytest.TwoServers("redis: true", "preconnect: true", "server_failure_limit: 2")
	p := proxytest.New(t, yaml, proxytest.Options{Workers: 3})
	for range 3 {
		p.Server("a").Refuse()
		p.Server("b").Accept()
	}
	route := func() topology.Route { return p.Topology.Table().Routes[0] }
	if route().Down != "" {
		t.Fatal("one failed preconnect marked the server down")
	}
	client := p.Client()
	client.Send(getA)
	p.Server("a").Refuse()
	client.Expect(errRefused)
	if route().Down == "" {
		t.Fatal("the second failure did not mark the server down")
	}
}

func TestAWorkerThatWasHeldUpReadsBeforeItTimesOut(t *testing.T) {
	p, client, a, b := connected(t, "timeout: 400")
	client.Send(getA + getB)
	a.Expect(getA)
	b.Expect(getB)
	p.Together(func() { p.Advance(time.Minute) }) // its next turn has no news yet
	a.Send(ok)

	// Being held up again gives a silent server no further time.
	p.Together(func() { p.Advance(time.Minute) })
	b.ExpectClosed()
	a.ExpectOpen()
	client.Expect(ok + "-ERR Connection timed out\r\n")
}
