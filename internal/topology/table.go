// Package topology knows where a pool's servers are and which of them work.
//
// A Pool is a state machine with no goroutine, socket or clock: workers tell it
// of failures, and read the immutable Table that it publishes. A Monitor does
// the slow work that a Pool asks for, which is name lookups and probes.
package topology

import (
	"net/netip"
	"time"

	"nuthatch/internal/placement"
)

// A Table says where each key goes. Nothing in it changes once it is published.
type Table struct {
	Placement *placement.Map // its indexes are those of Routes
	Routes    []Route        // indexed like config.Pool.Servers
}

// A Route says how to reach one server.
type Route struct {
	// Addrs are to be tried in order. There are none until the name resolves.
	Addrs []Addr
	// Down is empty while the server is in use. While it is ejected or marked
	// down, Down is the text with which to fail a request for it at once.
	Down string
}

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
