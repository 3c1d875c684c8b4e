package buffer

import "math/bits"

const (
	// Chunks come in powers of two up to 64 KiB, and then in four sizes to each
	// doubling up to 2 MiB. Larger ones are made to measure and never kept.
	minChunkShift = 7
	fineShift     = 16
	maxChunkShift = 21
	coarseClasses = fineShift - minChunkShift + 1
	classes       = coarseClasses + 4*(maxChunkShift-fineShift)

	// chunkOverheadBytes is what a chunk's header costs beside its bytes.
	chunkOverheadBytes = 48

	// publishBytes is how far a pool's count may drift before it is added to
	// the budget. Small requests thus cause no traffic between cores.
	publishBytes = 64 << 10
)

// A chunk holds the unread bytes buf[start:]. It is full at cap(buf).
type chunk struct {
	buf   []byte
	start int
	next  *chunk

	shared *Shared // if set, buf is its bytes, and full
}

// A Pool supplies the chunks of one worker's queues on one side of the budget.
type Pool struct {
	// Poison makes the pool overwrite every chunk that comes back, so that a
	// test sees a borrow that outlived its buffer.
	Poison bool

	budget      *Budget
	side        Side
	inUse       int64
	unpublished int64
	spareBytes  int64
	spareLimit  int64
	spare       [classes]FreeList[chunk]
}

// NewPool returns a pool that charges one side of budget. It keeps spare chunks
// up to a sixteenth of a worker's share, which are not charged.
func NewPool(budget *Budget, side Side) *Pool {
	return &Pool{budget: budget, side: side, spareLimit: budget.Share() / 16}
}

// InUse is the number of bytes charged by this pool.
func (p *Pool) InUse() int64 { return p.inUse }

// Spare is the number of bytes kept for reuse.
func (p *Pool) Spare() int64 { return p.spareBytes }

// Charge counts bytes that are held outside of chunks; a negative number gives
// them back.
func (p *Pool) Charge(bytes int) {
	p.inUse += int64(bytes)
	p.unpublished += int64(bytes)
	if p.unpublished >= publishBytes || p.unpublished <= -publishBytes {
		p.budget.used[p.side].Add(p.unpublished)
		p.unpublished = 0
	}
}

// Trim drops the spare chunks that were not needed since the last Trim.
func (p *Pool) Trim() {
	for class := range p.spare {
		p.spareBytes -= int64(p.spare[class].Trim() * sizeOf(class))
	}
}

func classOf(size int) int {
	last := uint(max(size, 1) - 1)
	if last < 1<<fineShift {
		return bits.Len(last >> minChunkShift)
	}
	shift := bits.Len(last) - 1
	return coarseClasses + 4*(shift-fineShift) + int(last>>(shift-2)&3)
}

func sizeOf(class int) int {
	if class < coarseClasses {
		return 1 << (class + minChunkShift)
	}
	fine := class - coarseClasses
	return (5 + fine%4) << (fineShift + fine/4 - 2)
}

// get returns an empty chunk with room for at least size bytes.
func (p *Pool) get(size int) *chunk {
	var c *chunk
	if class := classOf(size); class < classes {
		size = sizeOf(class)
		c = p.spare[class].Get()
	}
	if c == nil {
		c = &chunk{buf: make([]byte, 0, size)}
	} else {
		p.spareBytes -= int64(size)
	}
	p.Charge(size + chunkOverheadBytes)
	return c
}

// poison doubles what it has written, since a loop over the bytes is very slow
// under the race detector.
func poison(buf []byte) {
	for n := copy(buf, "\xDB"); n < len(buf); {
		n += copy(buf[n:], buf[:n])
	}
}

// put takes c.
func (p *Pool) put(c *chunk) {
	if c.shared != nil {
		p.Charge(-chunkOverheadBytes)
		c.shared.Release(p)
		return
	}
	size := cap(c.buf)
	p.Charge(-size - chunkOverheadBytes)
	if p.Poison {
		poison(c.buf)
	}
	c.next = nil
	if class := classOf(size); class < classes && p.spareBytes+int64(size) <= p.spareLimit {
		c.buf, c.start = c.buf[:0], 0
		p.spare[class].Put(c)
		p.spareBytes += int64(size)
	}
}
