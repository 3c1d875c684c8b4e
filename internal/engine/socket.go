package engine

import (
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

// lend gives the core a duplicate of c's socket, which nothing is reading.
func lend(w *proxy.Worker, c *proxy.Conn, fd int) {
	duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	w.Lent(c, duplicate, err)
}

func addrPortOf(sockaddr unix.Sockaddr) netip.AddrPort {
	switch a := sockaddr.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), uint16(a.Port))
	default:
		return netip.AddrPort{}
	}
}

// keepAlive is how a dead host is noticed on a backend that waits with no
// timeout, as those of subscriptions and blocking commands do.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 15 * time.Second, Interval: 5 * time.Second, Count: 3}
