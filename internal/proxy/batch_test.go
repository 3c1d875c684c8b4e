package proxy_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

// A crowd is clients that keep a request each at server a, which answers one every interval.
type crowd struct {
	*proxytest.Proxy
	t        *testing.T
	a        *proxytest.Conn
	clients  []*proxytest.Conn // the next to be answered first
	interval time.Duration
	atServer int
	writes   int // to the server
}

func newCrowd(t *testing.T, clients int, interval time.Duration) *crowd {
	c := &crowd{Proxy: proxytest.Redis(t, "preconnect: true"), t: t, interval: interval}
	c.a = c.Server("a").Accept()
	c.Server("b").Accept()
	roundTrip(t, c.Client(), c.a, getA, ok) // shows how fast it can be
	c.ask(clients)
	c.serve(2000)
	return c
}

// ask adds that many clients, with a request each.
func (c *crowd) ask(clients int) {
	for range clients {
		client := c.Client()
		client.Send(getA)
		c.clients = append(c.clients, client)
	}
	c.t.Cleanup(func() {
		c.Advance(time.Millisecond)
		c.a.Take()
	})
}

func (c *crowd) receive() {
	if n := strings.Count(c.a.Take(), getA); n > 0 {
		c.atServer += n
		c.writes++
	}
}

// serve has that many requests answered, and their clients ask again.
func (c *crowd) serve(requests int) {
	for range requests {
		c.Advance(c.interval)
		if c.receive(); c.atServer == 0 {
			c.t.Fatal("the server has nothing to do")
		}
		c.atServer--
		c.a.Send(ok)
		client := c.clients[0]
		c.clients = append(c.clients[1:], client)
		client.Expect(ok)
		client.Send(getA)
		c.receive()
	}
}

func TestAWorkerBatchesOnlyForManyClientsAndServersThatAreBehind(t *testing.T) {
	const us = time.Microsecond
	for _, test := range []struct {
		clients          int
		interval, pause  time.Duration
		requestsPerWrite int
	}{
		{clients: 1, interval: 1000 * us, pause: 0, requestsPerWrite: 1},
		{clients: 19, interval: 10 * us, pause: 0, requestsPerWrite: 1},
		{clients: 50, interval: 0, pause: 0, requestsPerWrite: 1},
		{clients: 50, interval: 1000 * us, pause: 0, requestsPerWrite: 1}, // too few in a round
		{clients: 40, interval: 10 * us, pause: 60 * us, requestsPerWrite: 20},
		{clients: 100, interval: 10 * us, pause: 100 * us, requestsPerWrite: 32},
		{clients: 100, interval: 25 * us, pause: 100 * us, requestsPerWrite: 20}, // in 500 µs
	} {
		c := newCrowd(t, test.clients, test.interval)
		c.writes = 0
		if c.serve(160); c.writes != 160/test.requestsPerWrite || c.Pause(0) != test.pause {
			t.Errorf("%d clients, a reply every %v: %d writes and a pause of %v, want %d and %v",
				test.clients, test.interval, c.writes, c.Pause(0), 160/test.requestsPerWrite, test.pause)
		}
	}
}

func TestAServerThatHasMovedFartherAwayIsNotBehind(t *testing.T) {
	const clients, interval = 40, 10 * time.Microsecond
	p, first := named(t, "127.0.0.1")
	first.Send(getA)
	near := p.Server("a").Accept()
	near.Expect(getA)
	near.Send(ok)
	first.Expect(ok)

	p.Resolve("cache.test", "127.0.0.2")
	c := &crowd{Proxy: p, t: t, interval: interval}
	c.ask(clients)
	c.a = p.Server("a").Accept()
	c.Advance(clients * interval) // as long as every later reply takes
	if c.serve(2000); c.Pause(0) != 0 {
		t.Errorf("a pause of %v, want none", c.Pause(0))
	}
}

// In an open loop, requests come at their own pace however long they are kept.
func TestRequestsAreGatheredOnlyIfEnoughComeInTheTimeThatServersAreBehind(t *testing.T) {
	const clients, requests, interval = 50, 1000, 25 * time.Microsecond
	const distance = 10 // in intervals, as is behind
	for behind, wantGathering := range map[int]bool{6: false, 20: true} {
		p := proxytest.Redis(t, "preconnect: true")
		a := p.Server("a").Accept()
		p.Server("b").Accept()
		var conns []*proxytest.Conn
		for range clients {
			conns = append(conns, p.Client())
		}
		conns[0].Send(getA)
		a.Expect(getA)
		p.Advance(distance * interval)
		a.Send(ok)

		var written [requests]int
		gathered := false
		for i := range requests {
			p.Advance(interval)
			if due := i - distance - behind; due >= 0 && written[due] > 0 {
				a.Send(strings.Repeat(ok, written[due]))
			}
			conns[i%clients].Send(getA)
			written[i] = strings.Count(a.Take(), getA)
			gathered = gathered || written[i] != 1
		}
		if pause := p.Pause(0); pause == 0 || gathered != wantGathering {
			t.Errorf("%d intervals behind: a pause of %v, and gathering is %t; want a pause, and %t", behind, pause, gathered, wantGathering)
		}
		for _, c := range conns {
			c.Take()
		}
	}
}

// gathering returns a crowd of which exactly one request is withheld.
func gathering(t *testing.T) *crowd {
	c := newCrowd(t, 40, 10*time.Microsecond)
	for c.atServer != len(c.clients)-1 {
		c.serve(1)
	}
	return c
}

func TestGatheredRequestsLeaveAfterAPauseThatBringsNothing(t *testing.T) {
	c := gathering(t)
	c.Advance(c.Pause(0) - instant)
	c.a.ExpectNothing()
	c.Advance(instant)
	c.a.Expect(getA)
}

func TestATurnThatServesMostClientsIsFollowedByNoPause(t *testing.T) {
	c := gathering(t)
	c.a.Send(strings.Repeat(ok, 24))
	for _, client := range c.clients[:24] {
		client.Expect(ok)
	}
	c.a.Expect(getA)
	if pause := c.Pause(0); pause != 0 {
		t.Errorf("a pause of %v, want none", pause)
	}
}

func TestALargeRequestIsNotWithheld(t *testing.T) {
	c := gathering(t)
	set := proxytest.Commands("SET {a} " + proxytest.Value(16*kib))
	c.Client().Send(set)
	c.a.Expect(getA + set)
}

func TestABusyPoolNeverDelaysTheClientOfAnother(t *testing.T) {
	c := gathering(t)
	other := c.AddPool()
	lone, own := c.ClientIn(other), c.Server("a").Accept()
	c.Server("b").Accept()
	c.writes = 0
	if c.serve(160); c.Pause(0) != 0 || c.writes > 160/10 {
		t.Errorf("a pause of %v and %d writes, want no pause, and the busy pool still to gather", c.Pause(0), c.writes)
	}
	for c.atServer != len(c.clients)-1 {
		c.serve(1)
	}
	lone.Send(getA)
	own.Expect(getA)
	own.Send(ok)
	lone.Expect(ok)

	lone.Close()
	c.receive()
	if c.serve(100); c.Pause(0) == 0 {
		t.Error("there is no pause once that client has left")
	}
}

func TestALoneClientIsNotDelayedOnceTheCrowdHasGone(t *testing.T) {
	c := gathering(t)
	c.Advance(time.Millisecond)
	c.a.Expect(getA)
	c.a.Send(strings.Repeat(ok, len(c.clients)))
	for _, client := range c.clients {
		client.Expect(ok)
	}
	c.Advance(2 * time.Millisecond)
	c.clients[0].Send(getA)
	c.a.Expect(getA)
	if pause := c.Pause(0); pause != 0 {
		t.Errorf("a pause of %v, want none", pause)
	}
}
