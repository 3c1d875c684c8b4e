package buffer

const (
	// maxGrowthBytes is the largest chunk that Append adds.
	maxGrowthBytes = 64 << 10

	// copyBytes is the size up to which Take copies rather than relinks, so
	// that small messages share a chunk and leave in one piece.
	copyBytes = 4 << 10
)

// A Queue is a first-in, first-out run of bytes. The zero value is empty, and
// an empty queue holds no memory. Every call on one queue, and on queues that
// exchange bytes, must name the same pool.
//
// Bytes stay where they are until discarded, so the kernel may go on reading
// the front of a queue while more is appended.
type Queue struct {
	head, tail *chunk
	size       int
}

// Len is the number of bytes in q.
func (q *Queue) Len() int { return q.size }

// Held is Len and the discarded bytes that are freed only with the first chunk.
func (q *Queue) Held() int {
	if q.head == nil {
		return 0
	}
	return q.head.start + q.size
}

// Append copies data to the end of q.
func (q *Queue) Append(p *Pool, data []byte) { q.AppendRoomy(p, data, 0) }

// AppendRoomy is Append for a queue that expects more: any chunk it adds has
// room for at least roomBytes.
func (q *Queue) AppendRoomy(p *Pool, data []byte, roomBytes int) {
	if t := q.tail; t != nil && len(data) <= cap(t.buf)-len(t.buf) {
		end := len(t.buf)
		t.buf = t.buf[:end+len(data)]
		q.size += len(data)
		copy(t.buf[end:], data)
		return
	}
	q.appendChunks(p, data, roomBytes)
}

func (q *Queue) appendChunks(p *Pool, data []byte, roomBytes int) {
	for len(data) > 0 {
		if q.room() == 0 {
			q.link(p.get(min(max(len(data), q.size, roomBytes), maxGrowthBytes)))
		}
		t := q.tail
		end := len(t.buf)
		n := copy(t.buf[end:cap(t.buf)], data)
		t.buf = t.buf[:end+n]
		q.size += n
		data = data[n:]
	}
}

// Extend adds n contiguous bytes of unspecified content to the end of q, for
// the caller to fill. The result borrows from q.
func (q *Queue) Extend(p *Pool, n int) []byte {
	if n == 0 {
		return nil
	}
	if q.room() < n {
		q.link(p.get(n))
	}
	t := q.tail
	end := len(t.buf)
	t.buf = t.buf[:end+n]
	q.size += n
	return t.buf[end : end+n : end+n]
}

func (q *Queue) room() int {
	if q.tail == nil {
		return 0
	}
	return cap(q.tail.buf) - len(q.tail.buf)
}

func (q *Queue) link(c *chunk) {
	if q.tail == nil {
		q.head = c
	} else {
		q.tail.next = c
	}
	q.tail = c
}

// Take moves all of from to the end of q. If from holds more than 64 KiB, its
// bytes stay where they are.
func (q *Queue) Take(p *Pool, from *Queue) {
	if from.size <= min(max(copyBytes, q.room()), maxGrowthBytes) {
		for c := from.head; c != nil; c = c.next {
			q.AppendRoomy(p, c.buf[c.start:], copyBytes)
		}
		from.Release(p)
		return
	}
	q.link(from.head)
	q.tail = from.tail
	q.size += from.size
	*from = Queue{}
}

// TakeFront copies the first n bytes of from to the end of q and discards them there.
func (q *Queue) TakeFront(p *Pool, from *Queue, n int) {
	for n > 0 {
		front := from.Front()
		front = front[:min(n, len(front))]
		q.Append(p, front)
		from.Discard(p, len(front))
		n -= len(front)
	}
}

// Front returns the first contiguous bytes of q: at least one, unless q is
// empty. It borrows from q until they are discarded.
func (q *Queue) Front() []byte {
	if q.head == nil {
		return nil
	}
	buf := q.head.buf
	return buf[q.head.start:len(buf):len(buf)]
}

// Peek returns at least the first len(scratch) bytes of q, or all if it has
// fewer. The result borrows from q or from scratch.
func (q *Queue) Peek(scratch []byte) []byte {
	if front := q.Front(); len(front) >= min(len(scratch), q.size) {
		return front
	}
	n := 0
	for c := q.head; c != nil && n < len(scratch); c = c.next {
		n += copy(scratch[n:], c.buf[c.start:])
	}
	return scratch[:n]
}

// Segments fills dst with the first pieces of q and returns the part filled.
// The pieces borrow from q until they are discarded.
func (q *Queue) Segments(dst [][]byte) [][]byte {
	n := 0
	for c := q.head; c != nil && n < len(dst); c = c.next {
		dst[n] = c.buf[c.start:]
		n++
	}
	return dst[:n]
}

// Flatten makes q one contiguous piece and returns it, borrowed from q.
func (q *Queue) Flatten(p *Pool) []byte {
	if q.head != q.tail {
		q.Reserve(p, 0)
	}
	return q.Front()
}

// Reserve makes q, which is not empty, one piece with room for n more bytes.
func (q *Queue) Reserve(p *Pool, n int) {
	var flat Queue
	flat.link(p.get(q.size + n))
	flat.TakeFront(p, q, q.size)
	*q = flat
}

// Room borrows the memory that the next Append fills first. Appending bytes that
// were put there beforehand copies nothing.
func (q *Queue) Room() []byte {
	if q.tail == nil {
		return nil
	}
	buf := q.tail.buf
	return buf[len(buf):cap(buf)]
}

// Discard drops the first n bytes of q.
func (q *Queue) Discard(p *Pool, n int) {
	q.size -= n
	for n > 0 {
		c := q.head
		if left := len(c.buf) - c.start; n >= left {
			n -= left
			q.head = c.next
			p.put(c)
		} else {
			c.start += n
			return
		}
	}
	if q.head == nil {
		q.tail = nil
	}
}

// Detach empties q and returns its bytes, which p no longer counts. They are of no
// use until Attach. q must hold nothing that is shared.
func (q *Queue) Detach(p *Pool) Queue {
	detached := *q
	*q = Queue{}
	p.Charge(-detached.charged())
	return detached
}

// Attach returns a queue that was detached as one of p's.
func (q *Queue) Attach(p *Pool) Queue {
	p.Charge(q.charged())
	return *q
}

func (q *Queue) charged() (bytes int) {
	for c := q.head; c != nil; c = c.next {
		bytes += cap(c.buf) + chunkOverheadBytes
	}
	return bytes
}

// Release drops all of q.
func (q *Queue) Release(p *Pool) {
	if q.size > 0 {
		q.Discard(p, q.size)
	}
}
