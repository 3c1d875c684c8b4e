package proxy

import (
	"fmt"
	"sync/atomic"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

type backendState uint8

const (
	disconnected backendState = iota
	dialing
	greeting
	ready
)

// A Backend is an ordered stream of requests to one server. Most are shared by
// clients, and outlive the connections that carry them, one at a time. The others
// have an owner: see exclusive.go.
type Backend struct {
	pool   *LocalPool
	lane   *lane
	server *server
	slot   int // among the shared ones of its lane and server

	// Requests in unsent have their bytes in pending, and no server has seen
	// them. Those in sent may have been written, so a write among them is never
	// sent again. Replies carry no ID, so a request whose client has left stays
	// in sent until its reply is read and dropped.
	unsent, sent requestQueue
	pending      buffer.Queue

	state backendState
	conn  *Conn // nil when disconnected
	link  Link
	addr  topology.Addr
	term  uint32 // the route's, when conn was dialed

	greetingsLeft int
	greetingReply []byte

	addrIndex int // of addr, counting on past the end of the list
	addrsLeft int // to try if this dial fails
	dialedAt  time.Duration
	addrDue   time.Duration
	heardAt   time.Duration
	retireAt  time.Duration
	dropAt    time.Duration // when the connection ends even if replies are owed
	retiring  bool          // the connection closes once sent is answered
	leaving   bool          // it closes once every request is, sent or not
	displaced bool          // the data is elsewhere now, so a blocked request is not to wait here
	redialed  bool          // since the last reply, for requests that were never written

	owner       Owner
	client      *Client       // whose session the owner is, if it is one
	counted     *atomic.Int32 // the count of exclusive connections that includes it
	push, stash buffer.Queue  // the start of a pushed message; input put aside
	reminder    func()
	remindAt    time.Duration
	redialAt    time.Duration
	redialGap   time.Duration
	keepOpen    bool
	interrupted bool
	idle        bool
	discarded   bool
}

func newBackend(l *lane, server int) *Backend {
	p := l.pool
	b := &Backend{pool: p, lane: l, server: p.servers[server], addrDue: Never, retireAt: Never, dropAt: Never, redialAt: Never, remindAt: Never}
	p.worker.backends = append(p.worker.backends, b)
	return b
}

func (b *Backend) route() *topology.Route { return &b.pool.table.Routes[b.server.index] }

func (b *Backend) shared() bool { return b.owner == nil && !b.idle && !b.discarded }

// removed reports whether a reload has taken the server out of a static pool. It
// is still sent what an older table had meant for it.
func (b *Backend) removed() bool { return b.route().Gone && !b.pool.failsOver() }

// enqueue takes r, unless the server is known to be out of reach.
func (b *Backend) enqueue(r *Request) {
	now := b.pool.worker.now
	switch route := b.route(); {
	case b.client != nil && b.state == ready && r.manner&Exclusive == 0:
		// The client may be ending state that it has on this connection, which
		// must not pass to the next borrower.
	case route.Down != "" && !b.removed():
		b.server.stats.Failed++
		r.missed(stats.Unavailable, route.Down, false)
		return
	case len(route.Addrs) == 0:
		b.report(unresolved, now)
		b.server.stats.Failed++
		r.missed(stats.Unavailable, unresolved.text, false)
		return
	}
	r.backend, r.queuedAt = b, now
	r.client.inFlight++
	b.unsent.push(r)
	b.server.stats.Requests++
	if b.conn == nil {
		b.dial()
	}
	b.conn.touch()
}

func (b *Backend) received(data []byte) {
	w, conn := b.pool.worker, b.conn
	b.heardAt = w.now
	if b.state == greeting {
		data = b.receiveGreeting(data)
	}
	if b.conn == conn && b.stash.Len() == 0 {
		data = data[b.consume(data):]
	}
	if len(data) > 0 && b.conn == conn {
		b.stash.Append(w.replies, data)
		w.behind, conn.reading = true, false
		conn.touch()
	}
}

// consume matches replies to the requests that were sent, and returns the number
// of bytes used: all, unless pushes have used up the turn.
func (b *Backend) consume(data []byte) int {
	at := 0
	for conn := b.conn; at < len(data) && b.conn == conn; {
		r := b.sent.first
		var expect Expect
		if r != nil {
			expect = r.expect
		}
		n, piece, err := b.link.Scan(data[at:], expect)
		if r == nil && (err != nil || piece&Push == 0) {
			err = errUnasked
		}
		if err != nil {
			b.lost(garbled(err))
			break
		}
		b.server.stats.ResponseBytes += int64(n)
		bytes := data[at : at+n]
		at += n
		if piece&Push == 0 {
			b.receiveReply(r, bytes, piece)
		} else if b.receivePush(bytes, piece&Last != 0); b.pool.worker.pushedEnough() {
			return at
		}
	}
	return len(data)
}

// receiveReply handles a piece of a reply to r, the oldest sent request.
func (b *Backend) receiveReply(r *Request, bytes []byte, piece Piece) {
	if r.erred && r.skip == 0 && piece&Error == 0 {
		r.erred = false
		if r.client != nil {
			r.DropReply()
		}
	}
	if r.erred || (r.skip > 0 && piece&Error == 0) {
		bytes = nil
	}
	if piece&Last != 0 && r.skip == 0 {
		b.answered(bytes, piece&Error != 0)
		return
	}
	r = b.collect(bytes)
	if piece&Last != 0 {
		r.skip--
		r.erred = r.erred || piece&Error != 0
	}
}

// answered ends the oldest sent request, whose reply ends with last.
func (b *Backend) answered(last []byte, isError bool) {
	r := b.sent.pop()
	b.server.stats.Responses++
	b.redialed = false
	b.pool.topology.Answered(b.server.index)
	b.observe(r, r.reply.Len()+len(last))
	if b.retiring || b.leaving {
		b.conn.touch()
	}

	c := r.client
	switch {
	case c == nil:
		b.pool.worker.freeRequest(r)
		return
	case isError:
		r.outcome = outcome{isError: true, reason: stats.ServerError}
		r.AppendReply(last)
		r.refused()
	case r == c.first && r.reply.Len() == 0:
		c.deliverWhole(last)
	default:
		r.AppendReply(last)
		r.complete()
	}
	c.progress()
}

// progress follows the end of one of the client's requests at a backend.
func (c *Client) progress() {
	c.deliver()
	if c.parked > 0 {
		c.conn.touch()
	}
}

// collect keeps a piece of the oldest sent request's reply, and returns the
// request that is the oldest then. None of a reply reaches the client before it
// is whole, so one that is cut short can still become an error.
func (b *Backend) collect(piece []byte) *Request {
	r, w := b.sent.first, b.pool.worker
	c := r.client
	if c == nil {
		return r
	}
	if r.reply.Len()+len(piece) <= w.limits.ReplyBytes {
		r.AppendReply(piece)
		return r
	}

	// A stand-in with no client takes r's place and swallows the rest.
	standIn := w.newRequest(nil)
	standIn.backend, standIn.behind = b, r.behind
	standIn.queuedAt, standIn.bytes, standIn.expect, standIn.skip = r.queuedAt, r.bytes, r.expect, r.skip
	if b.sent.first = standIn; b.sent.last == r {
		b.sent.last = standIn
	}
	r.backend, r.behind = nil, nil
	c.inFlight--
	r.failFor(stats.Limit, fmt.Sprintf("reply over %d bytes; raise --max-memory", w.limits.ReplyBytes))
	r.complete()
	c.progress()
	return standIn
}

// settle hands the pending requests to the connection if it can take them.
func (b *Backend) settle() {
	if b.displaced {
		b.interrupt()
	}
	// A client's own requests may rely on state that only this connection has. They
	// still go out on one that retires, and the client pauses so that it can end.
	finishing := b.retiring && b.client != nil && b.unsent.count > 0 && !b.conn.finished
	if finishing {
		b.client.HoldNext()
	}
	switch conn := b.conn; {
	case (b.retiring && b.sent.count == 0 && !finishing) || (b.leaving && b.oldest() == nil):
		b.replaceConn()
	case b.state != ready || conn.writing:
	case b.pending.Len() > 0 && (!b.retiring || finishing) && !conn.finished:
		conn.out, b.pending = b.pending, buffer.Queue{}
		conn.writing = true
		if b.unsent.count > 0 {
			b.sent.take(&b.unsent)
		}
	case b.interrupted:
		conn.finished, b.retiring = true, true
	}
	b.watchDeadline()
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
	case r == nil && b.keepOpen && b.Connecting():
		return b.dialedAt + keepOpenDialTime
	case r == nil || (r.manner&Blocks != 0 && b.sent.count > 0):
		return Never
	case cfg.Timeout > 0:
		return r.queuedAt + cfg.Timeout
	case cfg.SilenceLimit > 0:
		return max(r.queuedAt, b.heardAt) + cfg.SilenceLimit
	default:
		return Never
	}
}

func (b *Backend) deadline() time.Duration {
	return min(b.replyDue(), b.addrDue, b.retireAt, b.dropAt, b.redialAt, b.remindAt)
}

// watchDeadline has the worker wake for b's deadline, and for a new routing
// table if b waits for a server that may be replaced or has state on it.
func (b *Backend) watchDeadline() {
	w := b.pool.worker
	w.backendsDue = min(w.backendsDue, b.deadline())
	if b.owner != nil || (b.oldest() != nil && b.pool.failsOver()) {
		w.backendsDue = min(w.backendsDue, w.routesDue)
	}
}

func (b *Backend) expire() {
	switch now := b.pool.worker.now; {
	case b.replyDue() <= now:
		b.addrsLeft = 0
		b.lost(timedOut)
	case b.dropAt <= now:
		b.lost(replaced)
	case b.addrDue <= now:
		b.lost(timedOut)
	case b.remindAt <= now:
		remind := b.reminder
		b.reminder, b.remindAt = nil, Never
		remind()
	case b.redialAt <= now:
		b.reopen()
	default:
		b.retire()
	}
}
