package engine

import (
	"math/bits"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Large values cost less in large buffers. Small requests touch only the first
	// page of one, and need many.
	minRingBufferBytes = 16 << 10
	maxRingBufferBytes = 64 << 10

	// The odd cache line keeps the buffers' first bytes from all competing for one
	// set of the CPU's cache.
	ringBufferGap = 64

	minRingBuffers = 16
	maxRingBuffers = 128
)

// A bufferEntry offers one buffer to the kernel. The last field of the first
// entry is the ring's tail.
type bufferEntry struct {
	addr uint64
	len  uint32
	id   uint16
	_    uint16
}

type bufferRegistration struct {
	addr    uint64
	entries uint32
	_       [7]uint32 // starts with the buffer group; ours is 0
}

// ringBuffers are the buffers that the kernel picks from when input arrives, so
// that a socket needs none while it waits.
type ringBuffers struct {
	mapping []byte
	entries []bufferEntry
	data    []byte
	size    int // of each buffer
	tail    uint16
}

// newRingBuffers provides r with buffers of up to about totalBytes.
func newRingBuffers(r *ring, totalBytes int) (*ringBuffers, error) {
	size := min(max(totalBytes/maxRingBuffers, minRingBufferBytes), maxRingBufferBytes) &^ (minRingBufferBytes - 1)
	count := min(max(totalBytes/size, minRingBuffers), maxRingBuffers)
	count = 1 << (bits.Len(uint(count)) - 1)
	entryBytes := max(count*int(unsafe.Sizeof(bufferEntry{})), os.Getpagesize())
	mapping, err := unix.Mmap(-1, 0, entryBytes+count*(size+ringBufferGap), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	_ = unix.Madvise(mapping, unix.MADV_NOHUGEPAGE) // untouched pages are to stay free; some kernels have no huge ones
	b := &ringBuffers{mapping: mapping, size: size, entries: unsafe.Slice(at[bufferEntry](mapping, 0), count), data: mapping[entryBytes:]}
	for id := range count {
		b.giveBack(uint16(id))
	}
	b.publish()

	registration := bufferRegistration{addr: addressOf(&mapping[0]), entries: uint32(count)}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing, uintptr(unsafe.Pointer(&registration)), 1, 0, 0)
	if errno != 0 {
		b.close()
		return nil, ringError("io_uring_register", errno)
	}
	return b, nil
}

func (b *ringBuffers) close() { _ = unix.Munmap(b.mapping) }

// filled borrows the first n bytes of a buffer until it is given back.
func (b *ringBuffers) filled(id uint16, n int) []byte {
	start := int(id) * (b.size + ringBufferGap)
	return b.data[start : start+n : start+n]
}

func (b *ringBuffers) giveBack(id uint16) {
	e := &b.entries[int(b.tail)&(len(b.entries)-1)]
	e.addr, e.len, e.id = addressOf(&b.filled(id, 1)[0]), uint32(b.size), id
	b.tail++
}

// publish shows the kernel the buffers given back. Go has no atomic store of 16
// bits, so the tail is stored together with the field before it.
func (b *ringBuffers) publish() {
	pair := struct {
		_        [0]uint32
		id, tail uint16
	}{id: b.entries[0].id, tail: b.tail}
	atomic.StoreUint32((*uint32)(unsafe.Pointer(&b.entries[0].id)), *(*uint32)(unsafe.Pointer(&pair)))
}
