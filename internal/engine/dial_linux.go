package engine

import (
	"errors"
	"net"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

// startDial begins to connect. The socket turns writable when it is time for reportDial.
func startDial(c *proxy.Conn) (fd int, err error) {
	addr := c.Addr()
	family, sockaddr := sockaddrOf(addr)
	if fd, err = unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return -1, err
	}
	if family != unix.AF_UNIX {
		err = errors.Join(
			unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
			unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, int(keepAlive.Idle.Seconds())),
			unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, int(keepAlive.Interval.Seconds())),
			unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPCNT, keepAlive.Count),
			setAckTimeout(fd, c.AckTimeout()))
	}
	if err == nil {
		err = unix.Connect(fd, sockaddr)
	}
	if err != nil && err != unix.EINPROGRESS { //nolint:errorlint // a bare errno
		_ = unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func setAckTimeout(fd int, timeout time.Duration) error {
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(timeout.Milliseconds()))
}

func sockaddrOf(addr topology.Addr) (family int, sockaddr unix.Sockaddr) {
	ip, port := addr.IP.Addr().Unmap(), int(addr.IP.Port())
	switch {
	case addr.Path != "":
		return unix.AF_UNIX, &unix.SockaddrUnix{Name: addr.Path}
	case ip.Is4():
		return unix.AF_INET, &unix.SockaddrInet4{Addr: ip.As4(), Port: port}
	default:
		return unix.AF_INET6, &unix.SockaddrInet6{Addr: ip.As16(), Port: port, ZoneId: zoneIndex(ip.Zone())}
	}
}

func zoneIndex(zone string) uint32 {
	if index, err := strconv.ParseUint(zone, 10, 32); zone == "" || err == nil {
		return uint32(index)
	}
	if link, err := net.InterfaceByName(zone); err == nil {
		return uint32(link.Index)
	}
	return 0
}

func reportDial(w *proxy.Worker, c *proxy.Conn, fd int) {
	if err := dialResult(fd, c.Addr()); err != nil {
		w.Failed(c, err)
	} else {
		w.Connected(c)
	}
}

func dialResult(fd int, addr topology.Addr) error {
	errno, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if err != nil {
		return err
	}
	if errno != 0 {
		return unix.Errno(errno)
	}
	// Dialing a local port that nobody listens on can connect the socket to
	// itself, and a Redis request read back looks like a reply.
	if local, err := unix.Getsockname(fd); err == nil && addr.Path == "" && addrPortOf(local) == addr.IP {
		return unix.ECONNREFUSED
	}
	return nil
}
