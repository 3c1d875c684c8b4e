package topology

import (
	"errors"
	"log/slog"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	lookupInterval = 30 * time.Second
	// minLookupGap limits how often a failing server causes a lookup.
	minLookupGap = time.Second
	// A failed lookup is repeated after a gap that doubles between these bounds.
	minLookupRetry = 100 * time.Millisecond
	maxLookupRetry = 3 * time.Second
)

var errNoAddress = errors.New("the name has no address")

// A name is a host name that one or more of a pool's servers use. Pool.mu guards it.
type name struct {
	servers    []*server
	ips        []netip.Addr // from the last lookup that succeeded
	lookedUpAt time.Duration
	lookupAt   time.Duration
	retryGap   time.Duration // 0 unless the last lookup failed
	wake       signal        // lookupAt moved closer
}

// addName makes s follow its host name, starting with the addresses already known.
func (p *Pool) addName(s *server) {
	n := p.names[s.at.host]
	if n == nil {
		n = &name{wake: newSignal()}
		p.names[s.at.host] = n
		p.roster.raise()
	}
	n.servers = append(n.servers, s)
	s.name, s.route.Addrs = n, updateAddrs(nil, n.ips, s.at.port)
}

// dropName undoes addName. A name that no server uses is forgotten by
// pruneNames, so that it survives a change in which one server leaves it and
// another joins.
func (p *Pool) dropName(s *server) {
	if n := s.name; n != nil {
		n.servers = slices.DeleteFunc(n.servers, func(other *server) bool { return other == s })
		s.name = nil
	}
}

func (p *Pool) pruneNames() {
	for host, n := range p.names {
		if len(n.servers) == 0 {
			delete(p.names, host)
			p.roster.raise()
		}
	}
}

func (n *name) tried() bool { return n.ips != nil || n.retryGap != 0 }

// suspect brings the next lookup forward, since a server that fails may have
// moved. A name that does not resolve keeps to its back-off. n may be nil.
func (n *name) suspect() {
	if n != nil && n.retryGap == 0 && n.lookedUpAt+minLookupGap < n.lookupAt {
		n.lookupAt = n.lookedUpAt + minLookupGap
		n.wake.raise()
	}
}

// Hosts returns the host names that the pool needs looked up, sorted.
func (p *Pool) Hosts() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Sorted(maps.Keys(p.names))
}

// LookupDue returns when host, one of Hosts, is next to be looked up. A lookup
// stays due until Resolved or LookupFailed reports on it.
func (p *Pool) LookupDue(host string) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if n := p.names[host]; n != nil {
		return n.lookupAt
	}
	return math.MaxInt64
}

// Resolved gives host's servers the addresses ips, which it copies. No key
// moves, and the same addresses in another order change nothing.
func (p *Pool) Resolved(host string, ips []netip.Addr, now time.Duration) {
	if len(ips) == 0 {
		p.LookupFailed(host, errNoAddress, now)
		return
	}
	p.mu.Lock()
	defer p.unlock()
	p.resolve(host, ips, now)
	p.publish()
	p.progress.raise()
}

func (p *Pool) resolve(host string, ips []netip.Addr, now time.Duration) {
	n := p.names[host]
	if n == nil {
		return
	}
	news := n.retryGap != 0
	n.ips = slices.Clone(ips)
	n.lookedUpAt, n.lookupAt, n.retryGap = now, now+lookupInterval, 0
	for _, s := range n.servers {
		news = s.readdress(ips, now) || news
	}
	if news {
		p.note(slog.LevelInfo, "name resolved", "host", host, "addresses", n.ips)
	}
}

// readdress reports whether ips changed the server's set of addresses.
func (s *server) readdress(ips []netip.Addr, now time.Duration) bool {
	old := s.route.Addrs
	addrs := updateAddrs(old, ips, s.at.port)
	if slices.Equal(addrs, old) {
		return false
	}
	// A name may lead to a server by ever new addresses, as a load balancer's does.
	// If none of the old ones is left after trouble, the server has been replaced.
	if (s.route.Trouble() != "" || s.refusedWrite) && len(old) > 0 && !slices.Contains(old, addrs[0]) {
		s.replaced()
		s.scanTags.retire("", now)
	}
	s.route.Addrs, s.knownAt = addrs, now
	s.checkWake.raise()
	// An ejected server serves its time, or a name with changing answers would
	// defeat the back-off. One that never had an address has not been tried.
	if s.route.Down != "" && (!s.ejected || len(old) == 0) {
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
	defer p.unlock()
	n := p.names[host]
	if n == nil {
		return
	}
	if n.retryGap == 0 {
		p.note(slog.LevelWarn, "name does not resolve", "host", host, "error", cause)
	}
	n.retryGap = min(max(2*n.retryGap, minLookupRetry), maxLookupRetry)
	n.lookedUpAt, n.lookupAt = now, now+n.retryGap
	for _, s := range n.servers {
		// A cluster node also has the IP address by which its peers know it.
		if ip, err := netip.ParseAddr(s.route.aliases.ip); err == nil && len(s.route.Addrs) == 0 {
			s.readdress([]netip.Addr{ip}, now)
		}
	}
	p.publish()
	p.progress.raise()
}
