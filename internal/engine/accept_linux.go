package engine

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

// listeners holds what a native driver accepts on, by descriptor.
type listeners map[int32]*accepting

// dequeue makes the system call itself, since unix.Accept4 makes another to
// describe the address.
func (listeners) dequeue(listener int) (fd int, peer proxy.Peer, errno unix.Errno) {
	var addr unix.RawSockaddrAny
	size := uint32(unix.SizeofSockaddrAny)
	result, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&addr)), uintptr(unsafe.Pointer(&size)),
		unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	switch addr.Addr.Family {
	case unix.AF_INET:
		in := (*unix.RawSockaddrInet4)(unsafe.Pointer(&addr))
		peer.AddrPort = netip.AddrPortFrom(netip.AddrFrom4(in.Addr), hostOrder(in.Port))
	case unix.AF_INET6:
		in := (*unix.RawSockaddrInet6)(unsafe.Pointer(&addr))
		peer.AddrPort = netip.AddrPortFrom(netip.AddrFrom16(in.Addr).Unmap(), hostOrder(in.Port))
	}
	return int(result), peer, errno
}

func hostOrder(port uint16) uint16 {
	var raw [2]byte
	binary.NativeEndian.PutUint16(raw[:], port)
	return binary.BigEndian.Uint16(raw[:])
}

// isListener marks a listener's events in the half of their data that a socket's leave empty.
const isListener = 1

// A listener is watched by level, so the clients that one turn leaves are announced again.
func (e *epoll) listen(a *accepting) {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(a.listener), Pad: isListener}
	if err := unix.EpollCtl(e.fd, unix.EPOLL_CTL_ADD, a.listener, &event); err != nil {
		a.err = err
		a.end()
		return
	}
	e.listeners[event.Fd] = a
}

func (e *epoll) unlisten(a *accepting) {
	_ = e.control(unix.EPOLL_CTL_DEL, a.listener, 0) // it is watched, so this cannot fail
	delete(e.listeners, int32(a.listener))
	a.end()
}

// A ring polls its listeners and then accepts as epoll does. The kernel's own
// multishot accept would take descriptors that are kept for the backends.
func (u *uring) listen(a *accepting) {
	fd := int32(a.listener)
	u.listeners[fd] = a
	u.ring.push(sqe{opcode: opPollAdd, fd: fd, opFlags: pollMask(unix.POLLIN), userData: userData(fd, listening)})
}

// unlisten ends with the completion of the poll, which holds the socket open until then.
func (u *uring) unlisten(a *accepting) {
	u.ring.push(sqe{opcode: opCancel, addr: userData(int32(a.listener), listening), userData: uint64(unlistening)})
}

func (u *uring) polledListener(fd int32) {
	if a := u.listeners[fd]; a.accept() {
		u.listen(a)
	} else {
		delete(u.listeners, fd)
		a.end()
	}
}
