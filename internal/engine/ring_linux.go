package engine

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The parts of io_uring's interface that are used, from linux/io_uring.h.
const (
	setupCQSize       = 1 << 3
	setupSubmitAll    = 1 << 7
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13

	featSingleMmap   = 1 << 0
	featNoDrop       = 1 << 1
	featSubmitStable = 1 << 2
	featExtArg       = 1 << 8
	featNoIOWait     = 1 << 17

	offsetSQEs = 0x10000000

	enterGetEvents = 1 << 0
	enterExtArg    = 1 << 3
	enterNoIOWait  = 1 << 7

	registerBufferRing = 22

	opPollAdd = 6
	opSendmsg = 9
	opCancel  = 14
	opSend    = 26
	opRecv    = 27

	sqeBufferSelect = 1 << 5
	pollMultishot   = 1 << 0
	recvMultishot   = 1 << 1

	cqeBuffer      = 1 << 0
	cqeMore        = 1 << 1
	cqeBufferShift = 16
)

type ringParams struct {
	sqEntries, cqEntries, flags, _, _, features uint32
	_                                           [4]uint32
	sq                                          struct {
		head, tail, mask, _, _, _, array, _ uint32
		_                                   uint64
	}
	cq struct {
		head, tail, mask, _, _, cqes, _, _ uint32
		_                                  uint64
	}
}

// An sqe is a submission: one operation asked of the kernel.
type sqe struct {
	opcode, flags uint8
	ioprio        uint16
	fd            int32
	_             uint64
	addr          uint64
	len           uint32
	opFlags       uint32
	userData      uint64
	_             [3]uint64 // starts with the buffer group; ours is 0
}

// A cqe is a completion.
type cqe struct {
	userData uint64
	result   int32
	flags    uint32
}

type enterArg struct {
	_       [2]uint64
	timeout uint64
}

const (
	sqEntries = 1024
	cqEntries = 4096
)

// A ring is one io_uring instance. It may be used only on the thread that made
// it, which is also the only place where its completions are produced.
type ring struct {
	fd           int
	enterFlags   uintptr
	rings, slots []byte // the two mappings

	sqes           []sqe
	sqHead, sqTail *uint32
	queued         uint32 // the tail, with what is not yet published

	cqes           []cqe
	cqHead, cqTail *uint32

	// The kernel reads these through addresses held as integers, so they live
	// here on the heap, where nothing moves.
	arg     enterArg
	timeout struct{ seconds, nanos int64 }
}

func newRing() (*ring, error) {
	p := ringParams{cqEntries: cqEntries, flags: setupCQSize | setupSubmitAll | setupSingleIssuer | setupDeferTaskrun}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, sqEntries, uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil, ringError("io_uring_setup", errno)
	}
	r := &ring{fd: int(fd), enterFlags: enterGetEvents | enterExtArg}
	if p.features&featNoIOWait != 0 {
		// Otherwise an idle worker shows as a CPU that waits for a disk.
		r.enterFlags |= enterNoIOWait
	}
	if err := r.mapQueues(&p); err != nil {
		r.close()
		return nil, err
	}
	r.arg.timeout = uint64(uintptr(unsafe.Pointer(&r.timeout)))
	return r, nil
}

// ringError says what would let a call that sets up a ring succeed.
func ringError(call string, errno unix.Errno) error {
	switch errno {
	case unix.EINVAL:
		return fmt.Errorf("%s: %w (it needs Linux 6.1 or later)", call, errno)
	case unix.ENOMEM:
		return fmt.Errorf("%s: %w (all rings of a user count against RLIMIT_MEMLOCK: raise ulimit -l, or use --engine epoll)", call, errno)
	default:
		return os.NewSyscallError(call, errno)
	}
}

func (r *ring) mapQueues(p *ringParams) (err error) {
	const needed = featSingleMmap | featNoDrop | featSubmitStable | featExtArg
	if p.features&needed != needed {
		return errors.New("io_uring lacks a feature of Linux 6.1")
	}
	const protection, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_SHARED | unix.MAP_POPULATE
	size := max(p.sq.array+sqEntries*4, p.cq.cqes+cqEntries*uint32(unsafe.Sizeof(cqe{})))
	if r.rings, err = unix.Mmap(r.fd, 0, int(size), protection, flags); err != nil {
		return os.NewSyscallError("mmap", err)
	}
	if r.slots, err = unix.Mmap(r.fd, offsetSQEs, sqEntries*int(unsafe.Sizeof(sqe{})), protection, flags); err != nil {
		return os.NewSyscallError("mmap", err)
	}
	r.sqHead, r.sqTail = at[uint32](r.rings, p.sq.head), at[uint32](r.rings, p.sq.tail)
	r.cqHead, r.cqTail = at[uint32](r.rings, p.cq.head), at[uint32](r.rings, p.cq.tail)
	r.sqes = unsafe.Slice(at[sqe](r.slots, 0), sqEntries)
	r.cqes = unsafe.Slice(at[cqe](r.rings, p.cq.cqes), cqEntries)
	order := unsafe.Slice(at[uint32](r.rings, p.sq.array), sqEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func at[T any](mapping []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&mapping[offset])) }

func addressOf[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

func (r *ring) close() {
	_ = unix.Munmap(r.slots)
	_ = unix.Munmap(r.rings)
	_ = unix.Close(r.fd)
}

func (r *ring) unsubmitted() uint32 { return r.queued - atomic.LoadUint32(r.sqHead) }

// push queues an operation for the next enter.
func (r *ring) push(op sqe) {
	if r.unsubmitted() == sqEntries {
		r.flush()
	}
	r.sqes[r.queued%sqEntries] = op
	r.queued++
}

// flush submits all that is queued, without waiting for completions.
func (r *ring) flush() {
	for r.enter(0, 0, true); r.unsubmitted() > 0; r.enter(0, 0, true) {
		time.Sleep(time.Millisecond) // the kernel is short of memory
	}
}

// enter submits what is queued, then waits until there are that many
// completions or the timeout has passed.
func (r *ring) enter(completions uint32, timeout time.Duration, raw bool) {
	atomic.StoreUint32(r.sqTail, r.queued)
	r.timeout.seconds, r.timeout.nanos = int64(timeout/time.Second), int64(timeout%time.Second)
	const argBytes = unsafe.Sizeof(enterArg{})
	fd, submit, arg := uintptr(r.fd), uintptr(r.unsubmitted()), uintptr(addressOf(&r.arg))
	var errno unix.Errno
	if raw {
		_, _, errno = unix.RawSyscall6(unix.SYS_IO_URING_ENTER, fd, submit, uintptr(completions), r.enterFlags, arg, argBytes)
	} else {
		_, _, errno = unix.Syscall6(unix.SYS_IO_URING_ENTER, fd, submit, uintptr(completions), r.enterFlags, arg, argBytes)
	}
	switch errno {
	case 0, unix.ETIME, unix.EINTR, unix.EAGAIN, unix.EBUSY, unix.ENOMEM:
	default:
		panic(fmt.Sprintf("engine: io_uring_enter with %d submissions: %v", submit, errno))
	}
}

// completed returns the positions of the completions that are ready.
func (r *ring) completed() (head, tail uint32) { return *r.cqHead, atomic.LoadUint32(r.cqTail) }

func (r *ring) completion(position uint32) cqe { return r.cqes[position%cqEntries] }

// consume gives the completions before position back to the kernel.
func (r *ring) consume(position uint32) { atomic.StoreUint32(r.cqHead, position) }
