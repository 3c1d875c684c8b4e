package main

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A poller is the epoll engine. Sockets are edge-triggered and are registered once.
type poller struct {
	*forwarder
	fd     int
	conns  connTable
	events [512]unix.EpollEvent
	input  [64 << 10]byte
}

func runEpoll(f *forwarder, listener int) error {
	fd, err := unix.EpollCreate1(0)
	if err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	p := &poller{forwarder: f, fd: fd}
	p.watch(listener, unix.EPOLLIN)
	for _, server := range f.servers {
		p.adopt(server)
	}
	for ready := 0; f.err == nil; {
		ready = p.wait(ready > 0)
		for _, event := range p.events[:ready] {
			if int(event.Fd) == listener {
				p.accept(listener)
			} else {
				p.handle(p.conns[event.Fd], event.Events)
			}
		}
		f.flush(p.write)
	}
	return f.err
}

func (p *poller) watch(fd int, events uint32) {
	if err := unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)}); err != nil {
		p.err = os.NewSyscallError("epoll_ctl", err)
	}
}

func (p *poller) adopt(c *conn) {
	p.conns.add(c)
	p.watch(c.fd, unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLRDHUP|unix.EPOLLET)
}

func (p *poller) accept(listener int) {
	if fd, _, err := unix.Accept4(listener, unix.SOCK_NONBLOCK); err == nil {
		p.adopt(&conn{fd: fd})
	} else if err != unix.EAGAIN && err != unix.ECONNABORTED {
		p.err = os.NewSyscallError("accept4", err)
	}
}

// wait returns the number of events. With these arguments, only a signal can make it fail.
func (p *poller) wait(busy bool) int {
	if !busy {
		n, _ := unix.EpollWait(p.fd, p.events[:], -1)
		return max(n, 0)
	}
	n, _, _ := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), busyMillis, 0, 0)
	return max(int(n), 0)
}

func (p *poller) handle(c *conn, events uint32) {
	if len(c.out) > 0 {
		p.touch(c)
	}
	// A short read shows that the input is used up, unless its end is still to be read.
	hungUp := events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0
	for more := hungUp || events&unix.EPOLLIN != 0; more && !c.ended; {
		n, errno := transfer(unix.SYS_RECVFROM, c.fd, p.input[:], 0)
		switch {
		case errno == unix.EAGAIN:
			return
		case n <= 0:
			p.end(c)
		default:
			p.received(c, p.input[:n])
			more = hungUp || n == len(p.input)
		}
	}
}

// write leaves what the socket has no room for to the next EPOLLOUT.
func (p *poller) write(c *conn) {
	for len(c.out) > 0 {
		n, errno := transfer(unix.SYS_SENDTO, c.fd, c.out, unix.MSG_NOSIGNAL)
		if errno == unix.EAGAIN {
			return
		}
		if errno != 0 {
			n = len(c.out)
			p.end(c)
		}
		c.out = append(c.out[:0], c.out[n:]...)
	}
	if c.finished() {
		unix.Close(c.fd)
	}
}

func transfer(call uintptr, fd int, data []byte, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), flags, 0, 0)
	return int(n), errno
}
