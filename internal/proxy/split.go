package proxy

import (
	"iter"

	"nuthatch/internal/buffer"
)

// A split is the part of a request that is answered from several fragments.
type split struct {
	merger      Merger
	first, last *Request
	waiting     int // fragments not done, and one more until Seal
	notes       buffer.Queue
}

// splitBytes is about what a split costs beside its notes.
const splitBytes = 72

// Split begins a request whose reply merger makes from those of its fragments.
// The caller adds them with [Request.Fragment] and then calls [Request.Seal].
func (c *Client) Split(merger Merger) *Request {
	r := c.begin()
	r.setLabel()
	r.beginSplit(merger)
	r.split.waiting = 1
	return r
}

func (r *Request) beginSplit(merger Merger) {
	w := r.client.conn.worker
	if r.split = w.spareSplits.Get(); r.split == nil {
		r.split = new(split)
	}
	w.requests.Charge(splitBytes)
	r.split.merger = merger
}

// Fragment begins a part of r. Like the result of
// [Client.Send], it must be written whole before another request to the same
// server begins.
func (r *Request) Fragment(to Dest) *Request {
	c, s := r.client, r.split
	f := c.conn.worker.newRequest(c)
	f.parent = r
	if s.last == nil {
		s.first = f
	} else {
		s.last.next = f
	}
	s.last = f
	s.waiting++
	c.pool.stats.Fragments++
	r.weigh(requestBytes)
	f.send(to)
	return f
}

// weigh counts what r holds beside its bytes against its client's window.
func (r *Request) weigh(bytes int) {
	r.bytes += bytes
	r.client.owedBytes += bytes
}

// NewNotes returns size bytes for the caller to fill with what the merger will
// need. They are r's, and [Request.Notes] returns them again.
func (r *Request) NewNotes(size int) []byte {
	if r.backend == nil { // otherwise its size is what the backend has queued for it
		r.weigh(size)
	}
	return r.split.notes.Extend(r.client.conn.worker.requests, size)
}

// Notes borrows r's notes until the merge ends.
func (r *Request) Notes() []byte { return r.split.notes.Front() }

// Seal says that r has all its fragments.
func (r *Request) Seal() { r.fragmentDone() }

func (r *Request) fragmentDone() {
	r.split.waiting--
	r.done = r.split.waiting == 0
}

// merge makes the reply to r, whose fragments are all done, unless the merger
// has further ones.
func (r *Request) merge() {
	s := r.split
	last := s.last
	r.done, s.waiting = false, 1
	s.merger.Merge(r)
	if s.last != last {
		return
	}
	for f := range r.Fragments() {
		r.bytes += f.bytes // so that they leave the window when r is delivered
	}
	r.releaseSplit()
	r.done = true
}

func (r *Request) releaseSplit() {
	w, s := r.client.conn.worker, r.split
	for f := s.first; f != nil; {
		next := f.next
		f.disown()
		f = next
	}
	s.notes.Release(w.requests)
	*s = split{}
	w.requests.Charge(-splitBytes)
	w.spareSplits.Put(s)
	r.split = nil
}

// Fragments yields r's fragments in the order they were begun.
func (r *Request) Fragments() iter.Seq[*Request] {
	return func(yield func(*Request) bool) {
		for f := r.split.first; f != nil && yield(f); {
			f = f.next
		}
	}
}

// FirstFragment returns the first of r's fragments.
func (r *Request) FirstFragment() *Request { return r.split.first }

// Dialect is that of r's client.
func (r *Request) Dialect() Dialect { return r.client.Dialect() }

// ReplyLen is the number of bytes in r's reply.
func (r *Request) ReplyLen() int { return r.reply.Len() }

// PeekReply returns at least the first len(scratch) bytes of r's reply, or all
// of a shorter one. The result borrows from r or scratch until the reply changes.
func (r *Request) PeekReply(scratch []byte) []byte { return r.reply.Peek(scratch) }

// SkipReply drops the first n bytes of r's reply.
func (r *Request) SkipReply(n int) {
	r.client.heldBytes -= n
	r.reply.Discard(r.client.conn.worker.replies, n)
}

// TakeReply moves the first n bytes of fragment's reply to the end of r's.
func (r *Request) TakeReply(fragment *Request, n int) {
	r.reply.TakeFront(r.client.conn.worker.replies, &fragment.reply, n)
	if fragment.isError {
		r.outcome = fragment.outcome
	}
}

// ReplyAs makes fragment's reply, an error for instance, the whole of r's.
func (r *Request) ReplyAs(fragment *Request) {
	r.DropReply()
	r.reply, fragment.reply = fragment.reply, buffer.Queue{}
	r.outcome = fragment.outcome
}
