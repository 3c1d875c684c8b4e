package proxy_test

import (
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

// onlyB is the pool of proxytest.Redis without server a, so b owns every key.
var onlyB = proxytest.Pool("redis: true", `hash_tag: "{}"`, "distribution: modula", `servers: ["127.0.0.1:7002:1 b"]`)

func TestARemovedServerFinishesAndAKeyKeepsItsOrder(t *testing.T) {
	p, client, a, b := connected(t)
	first, second := commands("SET {a} 1"), commands("SET {a} 2")
	client.Send(first)
	a.Expect(first)

	p.Reload(onlyB)
	client.Send(second)
	b.ExpectNothing()
	roundTrip(t, p.Client(), b, getA, bulk("others do not wait"))

	a.Send(ok)
	a.ExpectClosed()
	b.Expect(second)
	b.Send(ok)
	client.Expect(ok + ok)
}

func TestARemovedServerGetsWhatWasQueuedForIt(t *testing.T) {
	p := proxytest.Redis(t)
	client := p.Client()
	client.Send(getA)
	dial := p.Server("a").Dialed()
	p.Reload(onlyB)
	dial.Establish()
	dial.Expect(getA)
	dial.Send(bulk("x"))
	client.Expect(bulk("x"))
	dial.ExpectClosed()
}

func TestUnchangedBackendsOutliveAReload(t *testing.T) {
	p, client, a, b := connected(t)
	client.Send(getA)
	a.Expect(getA)
	p.Reload(proxytest.TwoServers("redis: true", "timeout: 900", "deny_commands: [del]"))
	a.Send(bulk("x"))
	client.Expect(bulk("x"))
	roundTrip(t, client, a, getA, bulk("y"))
	roundTrip(t, client, b, getB, bulk("z"))
	client.Send(commands("DEL {a}"))
	client.Expect("-ERR 'del' is not supported by this proxy: it is in the pool's deny_commands\r\n")
}

func TestANewPasswordReplacesABackendOnceItHasAnswered(t *testing.T) {
	p, client, old, _ := connected(t)
	client.Send(getA)
	old.Expect(getA)
	p.Reload(proxytest.TwoServers("redis: true", "redis_auth: new"))
	client.Send(getA)
	old.Send(bulk("1"))
	old.ExpectClosed()

	a := p.Server("a").Accept()
	a.Expect(commands("AUTH new"))
	a.Send(ok)
	a.Expect(getA)
	a.Send(bulk("2"))
	client.Expect(bulk("1") + bulk("2"))
}

func TestABlockedWaiterFollowsItsKey(t *testing.T) {
	p := proxytest.Redis(t)
	moved, staying := p.Client(), p.Client()
	popA, popB, popped := commands("BLPOP {a} 0"), commands("BLPOP {b} 0"), proxytest.Array("k", "v")
	moved.Send(popA)
	staying.Send(popB)
	a, b := p.Server("a").Accept(), p.Server("b").Accept()
	a.Expect(popA)
	b.Expect(popB)

	// Only the old server's hanging up shows that it has popped nothing.
	p.Reload(onlyB)
	a.ExpectFinished()
	p.Server("b").ExpectNoDial()
	a.Close()
	next := p.Server("b").Accept()
	next.Expect(popA)
	next.Send(popped)
	moved.Expect(popped)

	b.ExpectOpen()
	b.Send(popped)
	staying.Expect(popped)
}
