package topology

import (
	"cmp"
	"crypto/tls"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// A Table says where each key goes. Nothing in it changes once it is published.
type Table struct {
	Config    *config.Pool
	Placement *placement.Map // its indexes are those of Routes
	// Epoch changes exactly when a key, or its reads, may now go to another
	// index, or when Config was replaced.
	Epoch uint64
	// Routes never shrinks, and a server keeps its index for life. An index that
	// has been Gone for ten minutes may be reused, with a new Term. A cluster
	// pool has no routes until it is discovered.
	Routes []Route
	// Shards lists the servers that together hold every reachable key once, in
	// order of Rank.
	Shards []int
	// Masters lists Shards and then the other servers that take writes: all the
	// live ones of a random pool, and a cluster's working masters with no slot.
	Masters []int
	// Unplaced is the text with which to fail a request that has no server.
	Unplaced string

	serverTLS []*tls.Config // by index; nil without server_tls
}

// Listed returns the servers that are not Gone, in nutcracker's order.
func (t *Table) Listed() []int {
	var servers []int
	for i := range t.Routes {
		if !t.Routes[i].Gone {
			servers = append(servers, i)
		}
	}
	slices.SortStableFunc(servers, func(a, b int) int { return placement.CompareNames(t.Routes[a].Name, t.Routes[b].Name) })
	return servers
}

// A Route says how to reach one server.
type Route struct {
	Name string // the node name, or host:port of a server that was discovered
	// Addrs are to be tried in order. There are none until the name resolves.
	Addrs []Addr
	// Down is empty while the server is in use. Otherwise it is the text with
	// which to fail a request for it at once.
	Down string
	// Unhealthy says why a server that is in use is known not to serve. Its
	// requests are still sent, so they get its own errors and find its return at once.
	Unhealthy string
	DownAt    time.Duration // when Down or Unhealthy was set
	Gone      bool          // no longer in the pool; Down is set too
	// Term rises when the connections to the server must be dropped at once,
	// because another server has replaced it.
	Term uint32
	// Generation rises when another process has come to answer for the server,
	// while the old one may still work. Connections finish their requests first.
	Generation uint32
	// Rank is the same in every proxy: the position in Config.Servers, or a
	// cluster master's lowest slot.
	Rank int
	// ScanTag changes when a SCAN cursor of this server is no longer valid: see
	// scanTags. It is 0 in a static pool.
	ScanTag uint8
	// Replica says that a connection needs READONLY in a cluster, and must see
	// the role "slave" under Sentinel. In a cluster it can change within a Term.
	Replica bool
	Readers []int // the healthy replicas that serve this master's reads
	// Exclusive is the core's count of exclusive connections. All tables share it.
	Exclusive *atomic.Int32

	signs   *signs
	aliases aliases
	tlsName string // what its certificate must name; empty for a unix socket
}

// Trouble says why the server is known not to serve, or is empty.
func (r *Route) Trouble() string { return cmp.Or(r.Down, r.Unhealthy) }

// An Addr is a TCP address, or a unix socket if Path is set.
type Addr struct {
	IP   netip.AddrPort
	Path string
}

// Network returns "tcp" or "unix".
func (a Addr) Network() string {
	if a.Path != "" {
		return "unix"
	}
	return "tcp"
}

// String returns the address as net.Dial takes it.
func (a Addr) String() string {
	if a.Path != "" {
		return a.Path
	}
	return a.IP.String()
}

// tcpAddr unmaps ip, so that an IPv4 address has one form and needs no IPv6 socket.
func tcpAddr(ip netip.Addr, port uint16) Addr {
	return Addr{IP: netip.AddrPortFrom(ip.Unmap(), port)}
}

var processStart = time.Now()

// Now returns the monotonic time since the process started. Every time that a
// Pool takes or returns is on this scale, or on a test's stand-in for it.
func Now() time.Duration { return time.Since(processStart) }

// WallTime returns the date and time of a moment on Now's scale.
func WallTime(at time.Duration) time.Time { return time.Now().Add(at - Now()).Round(0) }
