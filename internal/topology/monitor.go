package topology

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// startWait bounds how long slow DNS can delay the start.
	startWait     = 2 * time.Second
	lookupTimeout = 15 * time.Second
)

// A Resolver looks up host names. A *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// A Monitor runs the lookups and probes that pools ask for. Each name and each
// server has its own goroutine, so one that hangs delays no other. That of a
// healthy server is parked with no timer.
type Monitor struct {
	log      *slog.Logger
	resolver Resolver
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

// StartMonitor watches pools with the system's resolver. It returns when the
// first lookup of every name has ended, or after two seconds. A pool must have
// no other running Monitor.
func StartMonitor(pools []*Pool, log *slog.Logger) *Monitor {
	return StartMonitorWith(net.DefaultResolver, pools, log)
}

// StartMonitorWith is StartMonitor with another resolver.
func StartMonitorWith(resolver Resolver, pools []*Pool, log *slog.Logger) *Monitor {
	ctx, cancel := context.WithCancel(context.Background())
	m := &Monitor{log: log, resolver: resolver, cancel: cancel}
	var firstLookups []chan struct{}
	for _, pool := range pools {
		for server := range pool.servers {
			m.running.Go(func() { m.watchServer(ctx, pool, server) })
		}
		for _, host := range pool.Hosts() {
			done := make(chan struct{})
			firstLookups = append(firstLookups, done)
			m.running.Go(func() {
				m.lookUp(ctx, pool, host)
				close(done)
				m.watchName(ctx, pool, host)
			})
		}
	}
	patience, stop := context.WithTimeout(ctx, startWait)
	defer stop()
	for _, done := range firstLookups {
		select {
		case <-done:
		case <-patience.Done():
		}
	}
	return m
}

// Stop abandons the lookups and probes in progress, and waits for the
// goroutines to end.
func (m *Monitor) Stop() {
	m.cancel()
	m.running.Wait()
}

func (m *Monitor) watchName(ctx context.Context, pool *Pool, host string) {
	due := func() (time.Duration, bool) { return pool.LookupDue(host), true }
	for waitUntil(ctx, due, pool.names[host].wake) {
		m.lookUp(ctx, pool, host)
	}
}

func (m *Monitor) lookUp(ctx context.Context, pool *Pool, host string) {
	limited, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	ips, err := m.resolver.LookupNetIP(limited, "ip", host)
	switch {
	case ctx.Err() != nil:
		// Being stopped says nothing about the name.
	case err != nil:
		pool.LookupFailed(host, err, Now())
	default:
		pool.Resolved(host, ips, Now())
	}
}

func (m *Monitor) watchServer(ctx context.Context, pool *Pool, server int) {
	due := func() (time.Duration, bool) { return pool.ProbeDue(server) }
	for waitUntil(ctx, due, pool.servers[server].wake) {
		m.probeServer(ctx, pool, server)
	}
}

func (m *Monitor) probeServer(ctx context.Context, pool *Pool, server int) {
	for _, addr := range pool.Table().Routes[server].Addrs {
		err := probe(ctx, pool.cfg, addr)
		if ctx.Err() != nil {
			return
		}
		if err == nil {
			pool.ProbeSucceeded(server, addr, Now())
			return
		}
		m.log.Debug("probe failed", "pool", pool.cfg.Name, "server", pool.cfg.Servers[server].Name,
			"address", addr.String(), "error", err)
	}
	pool.ProbeFailed(server, Now())
}

// waitUntil sleeps until the time that due gives, and asks again whenever wake
// is raised. It returns false when ctx has ended.
func waitUntil(ctx context.Context, due func() (time.Duration, bool), wake signal) bool {
	for ctx.Err() == nil {
		var timer <-chan time.Time
		if at, wanted := due(); wanted {
			wait := at - Now()
			if wait <= 0 {
				return true
			}
			timer = time.After(wait)
		}
		select {
		case <-timer:
		case <-wake:
		case <-ctx.Done():
		}
	}
	return false
}
