package topology

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	refreshInterval = 30 * time.Second
	// minLookupGap limits how often a failing server causes a lookup.
	minLookupGap = time.Second
	// A failed lookup is repeated after a gap that doubles between these bounds.
	minLookupRetry = 100 * time.Millisecond
	maxLookupRetry = 3 * time.Second
)

// A name is a host name that one or more of a pool's servers use. Pool.mu guards it.
type name struct {
	servers    []int
	lookedUpAt time.Duration
	lookupAt   time.Duration
	retryGap   time.Duration // 0 unless the last lookup failed
	wake       signal        // lookupAt moved closer
}

func (p *Pool) addName(host string, server int) *name {
	n := p.names[host]
	if n == nil {
		n = &name{wake: newSignal()}
		p.names[host] = n
	}
	n.servers = append(n.servers, server)
	return n
}

// suspect brings the next lookup forward, since a server that fails may have
// moved. A name that does not resolve keeps to its back-off. n may be nil.
func (n *name) suspect() {
	if n != nil && n.retryGap == 0 && n.lookedUpAt+minLookupGap < n.lookupAt {
		n.lookupAt = n.lookedUpAt + minLookupGap
		n.wake.raise()
	}
}

// Hosts returns the host names that the pool needs looked up, sorted.
func (p *Pool) Hosts() []string { return slices.Sorted(maps.Keys(p.names)) }

// LookupDue returns when host, one of Hosts, is next to be looked up. A lookup
// stays due until Resolved or LookupFailed reports on it.
func (p *Pool) LookupDue(host string) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.names[host].lookupAt
}

// Resolved gives host's servers the addresses ips, which it copies. No key
// moves, and the same addresses in another order change nothing.
func (p *Pool) Resolved(host string, ips []netip.Addr, now time.Duration) {
	if len(ips) == 0 {
		p.LookupFailed(host, errors.New("the name has no address"), now)
		return
	}
	p.mu.Lock()
	n := p.names[host]
	recovered := n.retryGap != 0
	n.lookedUpAt, n.lookupAt, n.retryGap = now, now+refreshInterval, 0
	changed := false
	for _, server := range n.servers {
		changed = p.readdress(server, ips, now) || changed
	}
	if changed {
		p.publish(p.Table().Placement)
	}
	p.mu.Unlock()

	if changed || recovered {
		p.log.Info("name resolved", "host", host, "addresses", ips)
	}
}

// readdress reports whether ips changed server's set of addresses. The caller holds mu.
func (p *Pool) readdress(server int, ips []netip.Addr, now time.Duration) bool {
	s := &p.servers[server]
	old := s.route.Addrs
	addrs := updateAddrs(old, ips, p.cfg.Servers[server].Port)
	if slices.Equal(addrs, old) {
		return false
	}
	s.route.Addrs = addrs
	// An ejected server serves its time, or a name with changing answers would
	// defeat the back-off. One that never had an address has not been tried.
	if s.route.Down != "" && (!p.cfg.AutoEjectHosts || len(old) == 0) {
		s.scheduleProbe(now)
	}
	return true
}

// updateAddrs returns a new slice with one address for each distinct IP. Those
// in old come first and keep their order, so the one known to work stays in front.
func updateAddrs(old []Addr, ips []netip.Addr, port uint16) []Addr {
	found := make([]Addr, len(ips))
	for i, ip := range ips {
		found[i] = tcpAddr(ip, port)
	}
	var addrs []Addr
	for _, addr := range slices.Concat(old, found) {
		if slices.Contains(found, addr) && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// LookupFailed schedules another lookup of host. Its servers keep the addresses
// that they have, so an outage of DNS does not become one of the pool.
func (p *Pool) LookupFailed(host string, cause error, now time.Duration) {
	p.mu.Lock()
	n := p.names[host]
	first := n.retryGap == 0
	n.retryGap = min(max(2*n.retryGap, minLookupRetry), maxLookupRetry)
	n.lookedUpAt, n.lookupAt = now, now+n.retryGap
	p.mu.Unlock()

	if first {
		p.log.Warn("name does not resolve", "host", host, "error", cause)
	}
}
