package proxy_test

import (
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

// pauseAfter has that many clients keep a request each at a server that answers
// one every interval, and returns the pause that the worker then asks for.
func pauseAfter(t *testing.T, clients int, interval time.Duration) time.Duration {
	p := proxytest.Redis(t, "preconnect: true")
	a := p.Server("a").Accept()
	p.Server("b").Accept()
	waiting := []*proxytest.Conn{p.Client()}
	roundTrip(t, waiting[0], a, getA, ok) // shows how fast it can be
	for range clients - 1 {
		waiting = append(waiting, p.Client())
	}
	for _, client := range waiting {
		client.Send(getA)
		a.Expect(getA)
	}
	for i := range 100 {
		p.Advance(interval)
		a.Send(ok)
		client := waiting[i%clients]
		client.Expect(ok)
		client.Send(getA)
		a.Expect(getA)
	}
	return p.Pause(0)
}

func TestAWorkerPausesOnlyForManyClientsAndServersThatAreBehind(t *testing.T) {
	for _, test := range []struct {
		clients        int
		interval, want time.Duration
	}{
		{clients: 1, interval: time.Millisecond, want: 0},
		{clients: 7, interval: time.Millisecond, want: 0},
		{clients: 20, interval: 0, want: 0},
		{clients: 20, interval: 10 * time.Microsecond, want: 180 * time.Microsecond},
		{clients: 20, interval: time.Millisecond, want: 250 * time.Microsecond},
	} {
		if got := pauseAfter(t, test.clients, test.interval).Round(10 * time.Microsecond); got != test.want {
			t.Errorf("%d clients, a reply every %v: a pause of %v, want %v", test.clients, test.interval, got, test.want)
		}
	}
}
