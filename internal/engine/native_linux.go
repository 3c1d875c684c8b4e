package engine

import (
	"encoding/binary"
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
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
	// A ring belongs to the thread that made it, and either driver's load is its
	// thread's CPU time. The thread ends with the loop.
	runtime.LockOSThread()
	if kind == Uring {
		return newUring(w)
	}
	return newEpoll(w)
}

// A threadClock measures a driver that has a thread to itself.
type threadClock struct{}

func (threadClock) busyTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used) // every Linux has that clock
	return time.Duration(used.Nano())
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
type waker struct{ eventFD int }

func newWaker() (waker, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	return waker{fd}, os.NewSyscallError("eventfd", err)
}

func (k waker) wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(k.eventFD, one[:]) // fails only after 2^64 wakes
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

func (t *socketTable[S]) remove(fd int) {
	t.byFD[fd] = nil
	t.open--
}

// lend passes on the socket of c, which nothing is reading. One that goes to another
// worker keeps its descriptor, so that none of those kept for backends is taken.
func (t *socketTable[S]) lend(w *proxy.Worker, c *proxy.Conn, fd int) {
	if !c.Transferring() {
		lend(w, c, fd)
		return
	}
	t.remove(fd)
	c.Socket = nil
	w.Lent(c, fd, nil)
}

func (t *socketTable[S]) close(fd int) {
	t.remove(fd)
	_ = unix.Close(fd) // the descriptor is gone whatever the result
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
