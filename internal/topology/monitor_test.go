package topology

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"nuthatch/internal/testbed"
)

func TestMain(m *testing.M) {
	// The testbed keeps one thread for starting processes.
	goleak.VerifyTestMain(m, goleak.IgnoreTopFunction("nuthatch/internal/testbed.init.func1.1"))
}

type resolverFunc func(ctx context.Context, host string) ([]netip.Addr, error)

func (f resolverFunc) LookupNetIP(ctx context.Context, _, host string) ([]netip.Addr, error) {
	return f(ctx, host)
}

func startMonitor(t *testing.T, p *Pool, resolver resolverFunc) *Monitor {
	m := StartMonitorWith(resolver, []*Pool{p})
	t.Cleanup(m.Stop)
	return m
}

func failNow(p *Pool) { p.Failed(0, Now(), Now(), refused) }

func waitUntilUp(t *testing.T, p *Pool) {
	t.Helper()
	for deadline := Now() + 30*time.Second; p.Table().Routes[0].Down != ""; time.Sleep(ms) {
		if Now() > deadline {
			t.Fatal("the server did not return")
		}
	}
}

// onFakeClock runs test, which must open no socket, with Now starting from 0.
func onFakeClock(t *testing.T, test func(*testing.T)) {
	defer func(start time.Time) { processStart = start }(processStart)
	synctest.Test(t, func(t *testing.T) {
		processStart = time.Now()
		test(t)
	})
}

func TestMonitorRestoresAServerOnceItIsReady(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		var probes atomic.Int32
		addr := mock(t, network, func(conn net.Conn) {
			if probes.Add(1) < 3 {
				converse(conn, auth, "+OK\r\n", ping, "-LOADING wait\r\n")
			} else {
				converse(conn, auth, "+OK\r\n", ping, "+PONG\r\n")
			}
		})
		p, log := newPool(t, "redis: true, redis_auth: hunter2, timeout: 10s, server_failure_limit: 1, "+
			"auto_eject_hosts: true, server_retry_timeout: 1ms", addr.String())
		m := startMonitor(t, p, nil)
		failNow(p)
		waitUntilUp(t, p)
		m.Stop()
		if got := probes.Load(); got != 3 {
			t.Errorf("%s: up after %d probes, want 3", network, got)
		}
		log.expect(t, "server up", 1)
		log.expect(t, "hunter2", 0)
	}
}

func TestMonitorRestoresAMemcachedThatSpeaksOneProtocol(t *testing.T) {
	for _, options := range []testbed.ServerOptions{{Binary: true}, {Args: []string{"-B", "ascii"}}} {
		p, _ := newPool(t, "server_failure_limit: 1", testbed.StartMemcached(t, options).Addr.String())
		failNow(p)
		expectDown(t, p, 0, refused)
		startMonitor(t, p, nil)
		waitUntilUp(t, p)
	}
}

func TestMonitorPicksUpALateNameAndTriesEveryAddress(t *testing.T) {
	addr := mock(t, "tcp", func(conn net.Conn) { converse(conn, version, "VERSION 1\r\n") })
	port := addr.IP.Port()
	p, _ := newPool(t, "server_failure_limit: 1, auto_eject_hosts: true, server_retry_timeout: 1h", fmt.Sprint(host, ":", port))
	var exists atomic.Bool
	startMonitor(t, p, func(context.Context, string) ([]netip.Addr, error) {
		if !exists.Load() {
			return nil, errNoSuchHost
		}
		return ips("::1", "127.0.0.1"), nil // the mock is on the second only
	})
	expectAddrs(t, p, 0, "[]")
	failNow(p)
	exists.Store(true)
	waitUntilUp(t, p)
	expectAddrs(t, p, 0, fmt.Sprintf("[127.0.0.1:%d [::1]:%[1]d]", port))
}

func TestStopAbandonsAProbe(t *testing.T) {
	probing := make(chan struct{}, 1)
	addr := mock(t, "tcp", func(conn net.Conn) {
		signal(probing).raise()
		_, _ = io.Copy(io.Discard, conn)
	})
	p, log := newPool(t, "server_failure_limit: 1, timeout: 10s", addr.String())
	m := startMonitor(t, p, nil)
	failNow(p)
	<-probing
	m.Stop()
	expectDown(t, p, 0, refused)
	log.expect(t, "probe failed", 0)
}

func TestMonitorLooksUpOnATimerAndOnFailure(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		p, _ := newPool(t, "server_failure_limit: 100", host+":1", host+":2")
		var lookups []time.Duration
		m := startMonitor(t, p, func(context.Context, string) ([]netip.Addr, error) {
			lookups = append(lookups, Now())
			return ips("127.0.0.1"), nil
		})
		expectAddrs(t, p, 1, "[127.0.0.1:2]")
		time.Sleep(70 * time.Second)
		for range 5 {
			failNow(p)
			time.Sleep(100 * ms)
		}
		time.Sleep(35 * time.Second)
		m.Stop()
		if got, want := fmt.Sprint(lookups), "[0s 30s 1m0s 1m10s 1m11s 1m41s]"; got != want {
			t.Errorf("lookups at %s, want %s", got, want)
		}
	})
}

func TestHungLookupDelaysTheStartBrieflyAndNoOtherName(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		p, log := newPool(t, "", "a-hung.test:1", host+":2")
		m := startMonitor(t, p, func(ctx context.Context, name string) ([]netip.Addr, error) {
			if name == host {
				return ips("127.0.0.1"), nil
			}
			<-ctx.Done()
			return nil, ctx.Err()
		})
		expectAddrs(t, p, 1, "[127.0.0.1:2]")
		m.Stop()
		if Now() != 2*time.Second {
			t.Errorf("started and stopped in %v, want 2s", Now())
		}
		log.expect(t, "does not resolve", 0)
	})
}

func TestNothingWakesWhileNoWorkIsWanted(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		p, _ := twoServers(t, "")
		asked := 0
		due := func() (time.Duration, bool) {
			asked++
			return p.ProbeDue(0)
		}
		if waitUntil(ctx, due, p.servers[0].wake) || asked != 1 {
			t.Errorf("a healthy server was probed, or looked at %d times in an hour", asked)
		}
	})
}
