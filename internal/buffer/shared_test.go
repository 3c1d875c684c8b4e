package buffer

import (
	"bytes"
	"testing"
)

func joined(q *Queue) string { return string(bytes.Join(q.Segments(make([][]byte, 16)), nil)) }

func TestSharedBytesAreChargedOnceUntilTheLastHolderLetsGo(t *testing.T) {
	p := newTestPool()
	s := NewShared(p, make([]byte, 1000))
	queues := make([]Queue, 3)
	for i := range queues {
		queues[i].AppendShared(p, s)
	}
	s.Release(p)
	for i := range queues {
		if want := int64(s.Len() + (len(queues)-i)*chunkOverheadBytes); p.InUse() != want {
			t.Errorf("%d holders are charged %d bytes, want %d", len(queues)-i, p.InUse(), want)
		}
		queues[i].Release(p)
	}
	if p.InUse() != 0 || p.Spare() != 0 {
		t.Errorf("%d bytes are in use and %d spare, want none", p.InUse(), p.Spare())
	}
}

func TestSharedCopiesItsBytes(t *testing.T) {
	p, data := newTestPool(), []byte("news")
	var q Queue
	q.AppendShared(p, NewShared(p, data))
	clear(data)
	if got := joined(&q); got != "news" {
		t.Errorf("got %q", got)
	}
}

func TestNothingThatOneQueueDoesReachesAnother(t *testing.T) {
	for name, c := range map[string]struct {
		act  func(p *Pool, q *Queue)
		want string
	}{
		"append":       {func(p *Pool, q *Queue) { q.Append(p, []byte("!")) }, "<message!"},
		"append roomy": {func(p *Pool, q *Queue) { q.AppendRoomy(p, []byte("!"), 4096) }, "<message!"},
		"extend":       {func(p *Pool, q *Queue) { q.Extend(p, 1)[0] = '!' }, "<message!"},
		"discard some": {func(p *Pool, q *Queue) { q.Discard(p, 4) }, "sage"},
		"discard all":  {func(p *Pool, q *Queue) { q.Discard(p, 8); q.Append(p, []byte("next")) }, "next"},
		"flatten":      {func(p *Pool, q *Queue) { q.Flatten(p) }, "<message"},
		"move": {func(p *Pool, q *Queue) {
			var to Queue
			to.Take(p, q)
			*q = to
		}, "<message"},
		"move the front": {func(p *Pool, q *Queue) {
			var to Queue
			to.TakeFront(p, q, 4)
			to.Release(p)
		}, "sage"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newTestPool()
			p.Poison = true
			s := NewShared(p, []byte("message"))
			var q, other Queue
			q.Append(p, []byte("<"))
			q.AppendShared(p, s)
			other.AppendShared(p, s)
			other.Append(p, []byte(">"))
			s.Release(p)

			c.act(p, &q)
			if got := joined(&q); got != c.want || q.Len() != len(c.want) {
				t.Errorf("the queue holds %q, said to be %d bytes; want %q", got, q.Len(), c.want)
			}
			q.Release(p)
			if got := joined(&other); got != "message>" {
				t.Errorf("the other queue holds %q", got)
			}
			if other.Release(p); p.InUse() != 0 {
				t.Errorf("%d bytes are still charged", p.InUse())
			}
		})
	}
}
