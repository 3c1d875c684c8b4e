package proxy

import (
	"fmt"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/topology"
)

type backendState uint8

const (
	disconnected backendState = iota
	dialing
	greeting
	ready
)

// A Backend is an ordered stream of requests to one server. It outlives the
// connections that carry it, one at a time.
type Backend struct {
	pool   *workerPool
	server *server
	index  int

	// Requests in unsent have their bytes in pending, and no server has seen
	// them. Those in sent may have been written, so they are never sent again.
	// Replies carry no ID, so a request whose client has left stays in sent
	// until its reply is read and dropped.
	unsent, sent requestQueue
	pending      buffer.Queue

	state backendState
	conn  *Conn // nil when disconnected
	link  Link
	addr  topology.Addr

	greetingsLeft int
	greetingReply []byte

	addrIndex int // of addr, counting on past the end of the list
	addrsLeft int // to try if this dial fails
	dialedAt  time.Duration
	addrDue   time.Duration
	heardAt   time.Duration
	retireAt  time.Duration
	retiring  bool // the connection closes once sent is answered
	redialed  bool // since the last reply, for requests that were never written
}

func newBackend(p *workerPool, s *server) *Backend {
	w := p.worker
	b := &Backend{pool: p, server: s, index: len(w.backends), addrDue: Never, retireAt: Never}
	w.backends = append(w.backends, b)
	return b
}

func (b *Backend) route() *topology.Route { return &b.pool.table.Routes[b.server.index] }

// enqueue takes r, or fails it if the server is known to be out of reach.
func (b *Backend) enqueue(r *Request) {
	now := b.pool.worker.now
	if route := b.route(); route.Down != "" {
		r.fail(route.Down)
		return
	} else if len(route.Addrs) == 0 {
		b.report(unresolved, now)
		r.fail(unresolved.text)
		return
	}
	r.backend, r.queuedAt = b, now
	b.unsent.push(r)
	b.server.stats.Requests++
	if b.conn == nil {
		b.dial()
	}
	b.conn.touch()
}

// received matches replies to the requests that were sent.
func (b *Backend) received(data []byte) {
	b.heardAt = b.pool.worker.now
	conn := b.conn
	if b.state == greeting {
		data = b.receiveGreeting(data)
	}
	for len(data) > 0 && b.conn == conn {
		r := b.sent.first
		if r == nil {
			b.lost(garbled(errUnasked))
			return
		}
		n, done, err := b.link.Scan(data, r.expect)
		switch {
		case err != nil:
			b.lost(garbled(err))
			return
		case done:
			b.answered(data[:n])
		default:
			b.collect(data[:n])
		}
		b.server.stats.ResponseBytes += int64(n)
		data = data[n:]
	}
}

// answered ends the oldest sent request, whose reply ends with last.
func (b *Backend) answered(last []byte) {
	r := b.sent.pop()
	b.server.stats.Responses++
	b.redialed = false
	b.pool.topology.Answered(b.server.index)
	if b.retiring {
		b.conn.touch()
	}

	c := r.client
	switch {
	case c == nil:
		b.pool.worker.freeRequest(r)
		return
	case r == c.first && r.reply.Len() == 0:
		c.deliverWhole(last)
	default:
		r.AppendReply(last)
		r.complete()
	}
	c.deliver()
}

// collect keeps a piece of the oldest sent request's reply. None of it reaches
// the client before it is whole, so a reply cut short can still become an error.
func (b *Backend) collect(piece []byte) {
	r, w := b.sent.first, b.pool.worker
	c := r.client
	if c == nil {
		return
	}
	if r.reply.Len()+len(piece) <= w.limits.ReplyBytes {
		r.AppendReply(piece)
		return
	}

	// A stand-in with no client takes r's place and swallows the rest.
	standIn := w.newRequest(nil)
	standIn.backend, standIn.behind = b, r.behind
	standIn.queuedAt, standIn.bytes, standIn.expect = r.queuedAt, r.bytes, r.expect
	if b.sent.first = standIn; b.sent.last == r {
		b.sent.last = standIn
	}
	r.backend, r.behind = nil, nil
	r.fail(fmt.Sprintf("reply over %d bytes; raise --max-memory", w.limits.ReplyBytes))
	c.deliver()
}

// settle hands the pending requests to the connection if it can take them.
func (b *Backend) settle() {
	switch conn := b.conn; {
	case b.retiring && b.sent.count == 0:
		b.hangUp()
		b.dialIfNeeded()
	case b.state == ready && !b.retiring && b.unsent.count > 0 && !conn.writing:
		conn.out, b.pending = b.pending, buffer.Queue{}
		conn.writing = true
		b.sent.take(&b.unsent)
	}
	w := b.pool.worker
	w.backendsDue = min(w.backendsDue, b.deadline())
}

// oldest returns the request that has waited longest, or nil.
func (b *Backend) oldest() *Request {
	if b.sent.first != nil {
		return b.sent.first
	}
	return b.unsent.first
}

// replyDue is when the oldest request times out.
func (b *Backend) replyDue() time.Duration {
	r, cfg := b.oldest(), b.pool.config
	switch {
	case r != nil && cfg.Timeout > 0:
		return r.queuedAt + cfg.Timeout
	case r != nil && cfg.SilenceLimit > 0:
		return max(r.queuedAt, b.heardAt) + cfg.SilenceLimit
	default:
		return Never
	}
}

func (b *Backend) deadline() time.Duration { return min(b.replyDue(), b.addrDue, b.retireAt) }

func (b *Backend) expire() {
	switch now := b.pool.worker.now; {
	case b.replyDue() <= now:
		b.addrsLeft = 0
		b.lost(timedOut)
	case b.addrDue <= now:
		b.lost(timedOut)
	default:
		b.retire()
	}
}
