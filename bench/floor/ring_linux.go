package main

import (
	"cmp"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The floor shares no code with nuthatch's engine, so that a change to the engine cannot move it.
// The numbers and layouts here are those of linux/io_uring.h.
const (
	setupFlags = 1<<7 | 1<<12 | 1<<13 // SUBMIT_ALL, SINGLE_ISSUER, DEFER_TASKRUN
	getEvents  = 1 << 0
	extArg     = 1 << 3

	submissionsOffset = 0x10000000
	registerPbufRing  = 22

	ringDepth   = 1024
	bufferCount = 256
	bufferBytes = 16<<10 + 64 // the odd cache line spreads the buffers over the cache's sets
)

// io_uring_params, as indexes of its 32-bit words.
const (
	paramCQEntries, paramFlags             = 1, 2
	paramSQHead, paramSQTail, paramSQArray = 10, 11, 16
	paramCQHead, paramCQTail, paramCQEs    = 20, 21, 25
	paramWords                             = 30
)

type submission struct {
	opcode, flags   uint8
	mode            uint16
	fd              int32
	_, addr         uint64
	length, opFlags uint32
	tag             uint64
	_               [24]byte
}

type completion struct {
	tag    uint64
	result int32
	flags  uint32
}

// An offer gives the kernel a buffer to receive into. The second half of the
// first offer's id is the tail of their ring, on a little-endian machine.
type offer struct {
	addr       uint64
	length, id uint32
}

// A ring is an io_uring with one group of buffers. It lasts as long as the process.
type ring struct {
	fd                             uintptr
	sqHead, sqTail, cqHead, cqTail *uint32
	submissions                    []submission
	completions                    []completion
	offers                         []offer
	offered                        uint16
	buffers                        []byte

	timeout unix.Timespec
	waitArg [3]uint64 // io_uring_getevents_arg
}

func address[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

func view[T any](memory []byte, offset, count uint32) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[offset])), count)
}

func openRing() (*ring, error) {
	params := [paramWords]uint32{paramFlags: setupFlags}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringDepth, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	const access, offerBytes = unix.PROT_READ | unix.PROT_WRITE, bufferCount * int(unsafe.Sizeof(offer{}))
	queues, err1 := unix.Mmap(int(fd), 0, int(params[paramSQArray])+4*ringDepth, access, unix.MAP_SHARED)
	entries, err2 := unix.Mmap(int(fd), submissionsOffset, ringDepth*int(unsafe.Sizeof(submission{})), access, unix.MAP_SHARED)
	memory, err3 := unix.Mmap(-1, 0, offerBytes+bufferCount*bufferBytes, access, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	word := func(param int) *uint32 { return &view[uint32](queues, params[param], 1)[0] }
	r := &ring{
		fd: fd, sqHead: word(paramSQHead), sqTail: word(paramSQTail), cqHead: word(paramCQHead), cqTail: word(paramCQTail),
		submissions: view[submission](entries, 0, ringDepth),
		completions: view[completion](queues, params[paramCQEs], params[paramCQEntries]),
		offers:      view[offer](memory, 0, bufferCount),
		buffers:     memory[offerBytes:],
		timeout:     unix.NsecToTimespec(busyMillis * 1e6),
	}
	r.waitArg[2] = address(&r.timeout)
	for i := range uint32(ringDepth) {
		view[uint32](queues, params[paramSQArray], ringDepth)[i] = i
	}
	group := [5]uint64{address(&r.offers[0]), bufferCount} // io_uring_buf_reg
	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, fd, registerPbufRing, uintptr(unsafe.Pointer(&group)), 1, 0, 0); errno != 0 {
		return nil, os.NewSyscallError("io_uring_register", errno)
	}
	for id := range uint32(bufferCount) {
		r.offer(id)
	}
	return r, nil
}

func (r *ring) buffer(id uint32) []byte { return r.buffers[id*bufferBytes:][:bufferBytes] }

// offer and push need no atomic store, since the kernel reads what they write only on this thread, in enter.
func (r *ring) offer(id uint32) {
	r.offers[r.offered%bufferCount] = offer{address(&r.buffer(id)[0]), bufferBytes, id}
	r.offered++
	r.offers[0].id = r.offers[0].id&0xffff | uint32(r.offered)<<16
}

func (r *ring) push(s submission) {
	for *r.sqTail-*r.sqHead == ringDepth {
		r.enter(0, true)
	}
	r.submissions[*r.sqTail%ringDepth] = s
	*r.sqTail++
}

// enter submits, and waits for that many completions: for busyMillis if busy, and otherwise
// without limit. After a timeout, a signal or a lack of memory, the next call takes up what is left.
func (r *ring) enter(completions int, busy bool) {
	queued := uintptr(*r.sqTail - *r.sqHead)
	if busy {
		_, _, _ = unix.RawSyscall6(unix.SYS_IO_URING_ENTER, r.fd, queued, uintptr(completions), getEvents|extArg, uintptr(unsafe.Pointer(&r.waitArg)), unsafe.Sizeof(r.waitArg))
	} else {
		_, _, _ = unix.Syscall6(unix.SYS_IO_URING_ENTER, r.fd, queued, uintptr(completions), getEvents, 0, 0)
	}
}

// reap handles the completions that are ready, and reports whether there were any.
func (r *ring) reap(handle func(completion)) bool {
	head, tail := *r.cqHead, atomic.LoadUint32(r.cqTail)
	for i := head; i != tail; i++ {
		handle(r.completions[int(i)&(len(r.completions)-1)])
	}
	atomic.StoreUint32(r.cqHead, tail)
	return head != tail
}
