package engine

import (
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

const (
	// epollReadBytes is the most that one socket is read in a turn, unless that is
	// into the Room of a large value.
	epollReadBytes = 64 << 10
	epollEvents    = 512

	// timerSlack is what Linux adds to a sleep by default.
	timerSlack = 50 * time.Microsecond

	watchInput = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLET

	// A read stops short of the end of input, an error or TCP's urgent mark.
	inputMarks = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR | unix.EPOLLPRI
)

// epoll is the driver for Linux without io_uring. Sockets are edge-triggered,
// so pausing one costs no system call, and a request costs one read and a share
// of a write on each side.
type epoll struct {
	waker
	threadClock
	listeners
	worker *proxy.Worker
	fd     int
	table  socketTable[epollSocket]
	idle   bool

	events [epollEvents]unix.EpollEvent
	ready  int

	// toRead holds the sockets to read in the next dispatch; reading is its spare.
	toRead, reading []*epollSocket

	input    []byte
	segments [maxSegments][]byte
	message  message
}

type epollSocket struct {
	conn *proxy.Conn
	fd   int32

	dialing  bool
	readable bool // there may be input that no further edge will announce
	marked   bool // so a short read does not show that the input is used up
	queued   bool // in toRead
	full     bool // a write must wait for EPOLLOUT, which is watched only then
	shut     bool
}

func newEpoll(w *proxy.Worker) (driver, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	e := &epoll{worker: w, fd: fd, listeners: listeners{}, input: make([]byte, epollReadBytes)}
	if e.waker, err = newWaker(); err == nil {
		err = e.control(unix.EPOLL_CTL_ADD, e.eventFD, watchInput)
	}
	if err != nil {
		e.release()
		return nil, err
	}
	return e, nil
}

func (e *epoll) release() {
	_ = unix.Close(e.eventFD)
	_ = unix.Close(e.fd)
}

func (e *epoll) sockets() int { return e.table.open }

func (e *epoll) control(op, fd int, events uint32) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(e.fd, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)}))
}

func (e *epoll) wait(pause, timeout time.Duration) {
	if len(e.toRead) > 0 {
		timeout = 0
	} else if pause > 0 {
		sleep := unix.NsecToTimespec(int64(max(pause-timerSlack, 1)))
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&sleep)), 0, 0) // a signal only cuts it short
		timeout -= pause
	}
	limit, raw := waitPlan(timeout, e.idle)
	millis := uintptr((limit + time.Millisecond - 1) / time.Millisecond)
	var n uintptr
	var errno unix.Errno
	if raw {
		n, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(e.fd), uintptr(unsafe.Pointer(&e.events)), epollEvents, millis, 0, 0)
	} else {
		n, _, errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(e.fd), uintptr(unsafe.Pointer(&e.events)), epollEvents, millis, 0, 0)
	}
	if errno == unix.EINTR {
		n = 0
	} else if errno != 0 {
		panic(fmt.Sprintf("engine: epoll_pwait on descriptor %d: %v", e.fd, errno))
	}
	e.ready, e.idle = int(n), n == 0
}

func (e *epoll) dispatch() {
	for _, event := range e.events[:e.ready] {
		switch fd := int(event.Fd); {
		case event.Pad == isListener:
			if a := e.listeners[event.Fd]; !a.accept() {
				e.unlisten(a)
			}
		case fd != e.eventFD && e.table.byFD[fd] != nil:
			e.note(e.table.byFD[fd], event.Events)
		}
	}
	e.reading, e.toRead = e.toRead, e.reading[:0]
	for i, s := range e.reading {
		e.reading[i], s.queued = nil, false
		if s.conn.Reading() {
			e.read(s)
		}
	}
}

func (e *epoll) note(s *epollSocket, events uint32) {
	if events&(unix.EPOLLIN|inputMarks) != 0 {
		s.readable = true
		s.marked = s.marked || events&inputMarks != 0
		e.queueRead(s)
	}
	if !s.full || events&(unix.EPOLLOUT|unix.EPOLLHUP|unix.EPOLLERR) == 0 || s.conn.Closing() {
		return
	}
	e.setFull(s, false)
	if !s.dialing {
		e.write(s)
		return
	}
	s.dialing = false
	reportDial(e.worker, s.conn, int(s.fd))
}

func (e *epoll) queueRead(s *epollSocket) {
	if s.readable && !s.queued && s.conn.Reading() {
		s.queued = true
		e.toRead = append(e.toRead, s)
	}
}

func (e *epoll) setFull(s *epollSocket, full bool) {
	s.full = full
	events := uint32(watchInput)
	if full {
		events |= unix.EPOLLOUT
	}
	if err := e.control(unix.EPOLL_CTL_MOD, int(s.fd), events); err != nil {
		e.worker.Failed(s.conn, err)
	}
}

func (e *epoll) read(s *epollSocket) {
	input := e.input
	if s.conn.Trickle() {
		input = input[:proxy.TrickleBytes]
	} else if room := s.conn.Room(); room != nil {
		input = room
	}
	// recvfrom skips the file layer that read goes through.
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&input[0])), uintptr(len(input)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN:
		s.readable = false
	case errno == unix.EINTR:
	case errno != 0:
		e.worker.Failed(s.conn, errno)
	case n == 0:
		s.readable = false
		e.worker.Ended(s.conn)
	default:
		s.readable = int(n) == len(input) || s.marked
		e.worker.Received(s.conn, input[:n])
	}
	e.queueRead(s)
}

func (e *epoll) write(s *epollSocket) {
	if !s.conn.Writing() {
		return
	}
	segments := s.conn.Output(e.segments[:])
	var n uintptr
	var errno unix.Errno
	if len(segments) == 1 {
		n, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(&segments[0][0])), uintptr(len(segments[0])), unix.MSG_NOSIGNAL, 0, 0)
	} else {
		e.message.fill(segments)
		n, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&e.message.header)), unix.MSG_NOSIGNAL)
		e.message = message{}
	}
	clear(segments)
	switch errno {
	case 0:
		e.worker.Wrote(s.conn, int(n))
	case unix.EAGAIN, unix.EINTR:
		e.setFull(s, true)
	default:
		e.worker.Failed(s.conn, errno)
	}
}

func (e *epoll) adopt(fd int, c *proxy.Conn) {
	e.watch(&epollSocket{conn: c, fd: int32(fd)}, watchInput)
}

func (e *epoll) watch(s *epollSocket, events uint32) {
	s.conn.Socket = s
	e.table.add(int(s.fd), s)
	if err := e.control(unix.EPOLL_CTL_ADD, int(s.fd), events); err != nil {
		e.worker.Failed(s.conn, err)
	}
}

func (e *epoll) apply(c *proxy.Conn) {
	s, _ := c.Socket.(*epollSocket)
	switch {
	case c.Closing():
		if s != nil {
			// Closing alone would leave the watch in place while a child
			// process, between fork and exec, shares the socket.
			_ = e.control(unix.EPOLL_CTL_DEL, int(s.fd), 0)
			e.table.close(int(s.fd))
		}
		e.worker.Closed(c)
	case s == nil:
		e.dial(c)
	default:
		if !s.full {
			e.write(s)
		}
		if c.Finished() && !s.shut {
			s.shut = true
			_ = unix.Shutdown(int(s.fd), unix.SHUT_WR) // a dead socket shows in the next read
		}
		if c.Lending() {
			if c.Transferring() {
				_ = e.control(unix.EPOLL_CTL_DEL, int(s.fd), 0) // it is watched, so this cannot fail
			}
			e.table.lend(e.worker, c, int(s.fd))
		}
		e.queueRead(s)
	}
}

func (e *epoll) dial(c *proxy.Conn) {
	fd, err := startDial(c)
	if err != nil {
		e.worker.Failed(c, err)
		return
	}
	e.watch(&epollSocket{conn: c, fd: int32(fd), dialing: true, full: true}, watchInput|unix.EPOLLOUT)
}
