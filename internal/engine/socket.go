package engine

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

// lend gives the core a duplicate of c's socket, which nothing is reading.
func lend(w *proxy.Worker, c *proxy.Conn, fd int) {
	duplicate, err := duplicateOf(fd)
	// The upper half of the descriptors may be kept for backends, and a client that
	// only changes workers can as well stay.
	var limit unix.Rlimit
	if err == nil && c.Transferring() && unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil && float64(duplicate) >= float64(limit.Cur)/2 {
		_ = unix.Close(duplicate)
		duplicate, err = -1, unix.EMFILE
	}
	w.Lent(c, duplicate, err)
}

// duplicateOf returns -1 with an error.
func duplicateOf(fd int) (int, error) { return unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0) }

// dial connects to a server on the calling goroutine.
func dial(ctx context.Context, addr topology.Addr, ackTimeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{KeepAliveConfig: keepAlive}
	if addr.Path == "" {
		dialer.Control = func(_, _ string, raw syscall.RawConn) error {
			var err error
			failed := raw.Control(func(fd uintptr) { err = setAckTimeout(int(fd), ackTimeout) })
			return errors.Join(failed, err)
		}
	}
	return dialer.DialContext(ctx, addr.Network(), addr.String())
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
