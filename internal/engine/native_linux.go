package engine

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

func probeNative(kind Kind) error {
	if kind == Uring {
		return probeUring()
	}
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	return unix.Close(fd)
}

func newNative(kind Kind, w *proxy.Worker) (driver, error) {
	if kind == Uring {
		return newUring(w)
	}
	return newEpoll(w)
}

// busyWait is how long a loop waits in a raw system call, which is cheaper than
// one that tells Go's scheduler but keeps the goroutine's P. A loop that has had
// no event for this long goes idle the ordinary way. It is longer than a kernel
// tick, so the wait seldom has to reprogram the hardware timer.
const busyWait = 10 * time.Millisecond

// waitPlan says how to wait for at most timeout.
func waitPlan(timeout time.Duration, idle bool) (limit time.Duration, raw bool) {
	if idle && timeout > busyWait {
		return min(timeout, time.Hour), false
	}
	return min(timeout, busyWait), true
}

// A waker is an eventfd that interrupts a loop's wait. It is watched for edges
// and never read.
type waker struct{ fd int }

func newWaker() (waker, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	return waker{fd}, os.NewSyscallError("eventfd", err)
}

func (k waker) wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(k.fd, one[:]) // fails only after 2^64 wakes
}

// A socketTable finds a driver's record of a socket by its descriptor.
type socketTable[S any] struct {
	byFD []*S
	open int
}

func (t *socketTable[S]) add(fd int, s *S) {
	if fd >= len(t.byFD) {
		t.byFD = append(t.byFD, make([]*S, fd+1-len(t.byFD))...)
	}
	t.byFD[fd] = s
	t.open++
}

func (t *socketTable[S]) close(fd int) {
	t.byFD[fd] = nil
	t.open--
	_ = unix.Close(fd) // the descriptor is gone whatever the result
}

// startDial begins to connect. The socket turns writable when it is time for reportDial.
func startDial(addr topology.Addr) (fd int, err error) {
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
			unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPCNT, keepAlive.Count))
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

// A message is the argument of one sendmsg call.
type message struct {
	header unix.Msghdr
	pieces [maxSegments]unix.Iovec
}

// fill points m at segments.
func (m *message) fill(segments [][]byte) {
	for i, segment := range segments {
		m.pieces[i].Base = unsafe.SliceData(segment)
		m.pieces[i].SetLen(len(segment))
	}
	m.header.Iov = &m.pieces[0]
	m.header.SetIovlen(len(segments))
}
