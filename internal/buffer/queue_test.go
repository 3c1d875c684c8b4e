package buffer

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// A twin is a Queue beside the plain slice that it must behave like.
type twin struct {
	Queue
	want []byte
}

// A model does random operations on queues that share a pool.
type model struct {
	t      *testing.T
	source *rand.ChaCha8
	random *rand.Rand
	pool   *Pool
	twins  [3]twin
}

// size favours the sizes around a power of two, where chunks end.
func (m *model) size() int {
	size := 1 << m.random.IntN(18)
	if m.random.IntN(2) == 0 {
		return size - 1 + m.random.IntN(3)
	}
	return m.random.IntN(size)
}

func (m *model) fill(data []byte) []byte {
	_, _ = m.source.Read(data)
	return data
}

func (m *model) step() {
	i := m.random.IntN(len(m.twins))
	q, other := &m.twins[i], &m.twins[(i+1)%len(m.twins)]
	front := q.Front()
	wantFront := q.want[:len(front)]
	switch m.random.IntN(10) {
	case 0, 1:
		data := m.fill(make([]byte, m.size()))
		q.Append(m.pool, data)
		q.want = append(q.want, data...)
		clear(data)
	case 2:
		data := m.fill(make([]byte, m.size()))
		q.AppendRoomy(m.pool, data, m.size())
		q.want = append(q.want, data...)
	case 3:
		q.want = append(q.want, m.fill(q.Extend(m.pool, m.size()))...)
	case 4:
		q.Take(m.pool, &other.Queue)
		q.want, other.want = append(q.want, other.want...), nil
	case 5:
		n := min(m.size(), other.Len())
		q.TakeFront(m.pool, &other.Queue, n)
		q.want, other.want = append(q.want, other.want[:n]...), other.want[n:]
	default:
		m.consume(q)
		return
	}
	if !bytes.Equal(front, wantFront) {
		m.t.Fatal("adding to a queue changed the bytes that were borrowed from it")
	}
}

func (m *model) consume(q *twin) {
	switch m.random.IntN(5) {
	case 0:
		if !bytes.Equal(q.Flatten(m.pool), q.want) {
			m.t.Fatal("Flatten returned other bytes")
		}
	case 1:
		q.Release(m.pool)
		q.want = nil
	case 2:
		m.pool.Trim()
	default:
		n := min(m.size(), q.Len())
		q.Discard(m.pool, n)
		q.want = q.want[n:]
	}
}

func (m *model) check() {
	var charged int64
	for i := range m.twins {
		q := &m.twins[i]
		m.checkContent(q)
		for c := q.head; c != nil; c = c.next {
			charged += int64(cap(c.buf) + chunkOverheadBytes)
		}
	}
	p := m.pool
	var spare int64
	for class := range p.spare {
		for _, c := range p.spare[class].items {
			spare += int64(cap(c.buf))
		}
	}
	if p.InUse() != charged || p.Spare() != spare || spare > p.spareLimit {
		m.t.Fatalf("the pool counts %d in use and %d spare; the chunks hold %d and %d", p.InUse(), p.Spare(), charged, spare)
	}
	if lag := charged - p.budget.Used(); max(lag, -lag) >= publishBytes {
		m.t.Fatalf("the budget lags by %d bytes", lag)
	}
}

func (m *model) checkContent(q *twin) {
	if q.Len() != len(q.want) || (q.Len() == 0 && q.Queue != Queue{}) {
		m.t.Fatalf("the queue is %+v, want %d bytes", q.Queue, len(q.want))
	}
	rest := q.want
	var segments [256][]byte
	for _, segment := range q.Segments(segments[:]) {
		if len(segment) == 0 || !bytes.HasPrefix(rest, segment) {
			m.t.Fatalf("the segment at %d is empty or holds other bytes", len(q.want)-len(rest))
		}
		rest = rest[len(segment):]
	}
	if len(rest) > 0 || !bytes.Equal(q.Front(), segments[0]) || len(q.Segments(segments[:1])) != min(q.Len(), 1) {
		m.t.Fatalf("Segments misses %d bytes, or disagrees with Front", len(rest))
	}
	scratch := make([]byte, m.random.IntN(600))
	if got := q.Peek(scratch); len(got) < min(len(scratch), q.Len()) || !bytes.HasPrefix(q.want, got) {
		m.t.Fatalf("Peek of %d returned %d bytes, too few or the wrong ones", len(scratch), len(got))
	}
}

func TestQueuesBehaveLikeSlices(t *testing.T) {
	for seed := range byte(20) {
		t.Run(string('a'+rune(seed)), func(t *testing.T) {
			source := rand.NewChaCha8([32]byte{seed})
			m := model{t: t, source: source, random: rand.New(source), pool: NewPool(NewBudget(4<<20, 1), Requests)}
			m.pool.Poison = true
			for range 400 {
				m.step()
				m.check()
			}
			for i := range m.twins {
				m.twins[i].Release(m.pool)
			}
			if m.pool.InUse() != 0 {
				t.Fatalf("%d bytes in use after releasing everything", m.pool.InUse())
			}
		})
	}
}

func TestTakeCopiesSmallMessagesAndMovesLargeOnes(t *testing.T) {
	p := newTestPool()
	var q, from Queue
	for range 10 {
		from.Append(p, make([]byte, 100))
		q.Take(p, &from)
	}
	if len(q.Front()) != 1000 {
		t.Errorf("ten small messages begin with a piece of %d bytes, want one piece", len(q.Front()))
	}

	large := from.Extend(p, maxGrowthBytes+1)
	q.Take(p, &from)
	q.Discard(p, 1000)
	if &q.Front()[0] != &large[0] {
		t.Error("a large message was copied")
	}
}

func TestAppendingToABorrowCannotOverwriteTheQueue(t *testing.T) {
	p := newTestPool()
	var q Queue
	for _, borrowed := range [][]byte{q.Extend(p, 3), q.Front()} {
		if cap(borrowed) != 3 {
			t.Errorf("a borrow of 3 bytes has capacity %d", cap(borrowed))
		}
	}
}

func TestBytesThatComeSinglyShareFewChunks(t *testing.T) {
	p := newTestPool()
	var q Queue
	const size = 256 << 10
	for range size {
		q.Append(p, []byte{1})
	}
	if pieces := len(q.Segments(make([][]byte, 100))); pieces > 16 || p.InUse() > size+size/2 {
		t.Errorf("%d bytes take %d in %d pieces", size, p.InUse(), pieces)
	}
}

func TestAWarmPoolAllocatesNothing(t *testing.T) {
	p, data := newTestPool(), make([]byte, 200<<10)
	var q, out Queue
	allocations := testing.AllocsPerRun(20, func() {
		q.Append(p, data)
		q.Flatten(p)
		out.Take(p, &q)
		out.Release(p)
	})
	if allocations != 0 {
		t.Errorf("%v allocations a run", allocations)
	}
}
