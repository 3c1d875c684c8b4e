package topology

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/config"
)

// startWait bounds how long slow DNS, nodes or sentinels can delay a start or a reload.
const startWait = 2 * time.Second

// A Resolver looks up host names. A *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// A Monitor does the slow work that pools ask for. Each name, server and
// sentinel has its own goroutine, so one that hangs delays no other. That of a
// healthy server is parked with no timer, and one more goroutine checks the idle
// servers of all pools. Any goroutine may call its methods.
type Monitor struct {
	resolver Resolver
	probes   pacer

	newServers signal // some have yet to be checked
	stopChecks context.CancelFunc
	checking   sync.WaitGroup

	mu      sync.Mutex
	watches map[*Pool]*watch // nil once stopped
}

// StartMonitor watches pools with the system's resolver, and waits as Add does.
func StartMonitor(pools []*Pool) *Monitor {
	return StartMonitorWith(net.DefaultResolver, pools)
}

// StartMonitorWith is StartMonitor with another resolver.
func StartMonitorWith(resolver Resolver, pools []*Pool) *Monitor {
	ctx, cancel := context.WithCancel(context.Background())
	m := &Monitor{resolver: resolver, watches: map[*Pool]*watch{}, newServers: newSignal(), stopChecks: cancel}
	m.checking.Go(func() { m.checkIdleServers(ctx) })
	m.Add(pools...)
	return m
}

// Add watches more pools, which must have no other running Monitor. It returns
// when the first attempt at each lookup and discovery has ended, or after two
// seconds.
func (m *Monitor) Add(pools ...*Pool) {
	var added []*watch
	m.mu.Lock()
	for _, pool := range pools {
		if m.watches != nil && m.watches[pool] == nil {
			m.watches[pool] = startWatch(m, pool)
			added = append(added, m.watches[pool])
		}
	}
	m.mu.Unlock()
	patience, cancel := context.WithTimeout(context.Background(), startWait)
	defer cancel()
	for _, w := range added {
		w.awaitStart(patience)
	}
	m.newServers.raise()
}

func (m *Monitor) pools() []*Pool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.watches))
}

// Reconfigure is pool.ReconfigureAt, after up to two seconds of looking up the
// host names that are new in cfg, so that their servers have addresses from
// the first request.
func (m *Monitor) Reconfigure(pool *Pool, cfg *config.Pool) {
	patience, cancel := context.WithTimeout(context.Background(), startWait)
	defer cancel()
	hosts := newHosts(pool, cfg)
	found := make([][]netip.Addr, len(hosts))
	var lookups sync.WaitGroup
	for i, host := range hosts {
		// A name that fails is left to the pool's own lookups, which report it.
		lookups.Go(func() { found[i], _ = m.resolver.LookupNetIP(patience, "ip", host) })
	}
	lookups.Wait()
	resolved := map[string][]netip.Addr{}
	for i, ips := range found {
		if len(ips) > 0 {
			resolved[hosts[i]] = ips
		}
	}
	pool.ReconfigureAt(cfg, resolved, Now())
	m.newServers.raise()
}

// newHosts returns the names that pool will need looked up under cfg, and does not yet.
func newHosts(pool *Pool, cfg *config.Pool) (hosts []string) {
	if cfg.FailsOver() {
		return nil // their lines are only seeds and hints
	}
	known := pool.Hosts()
	for _, line := range cfg.Servers {
		if _, err := netip.ParseAddr(line.Host); err != nil && line.Path == "" && !slices.Contains(known, line.Host) {
			hosts = append(hosts, line.Host)
		}
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

// Remove stops watching pool, and waits for its goroutines to end.
func (m *Monitor) Remove(pool *Pool) {
	m.mu.Lock()
	w := m.watches[pool]
	delete(m.watches, pool)
	m.mu.Unlock()
	if w != nil {
		w.stop()
	}
}

// Stop abandons the work in progress, and waits for the goroutines to end.
func (m *Monitor) Stop() {
	m.mu.Lock()
	watches := m.watches
	m.watches = nil
	m.mu.Unlock()
	m.stopChecks()
	for _, w := range watches {
		w.stop()
	}
	m.checking.Wait()
}
