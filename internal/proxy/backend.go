package proxy

import (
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
// have an owner: a client (exclusive.go) or a protocol (backend_owned.go).
type Backend struct {
	pool   *LocalPool
	lane   *lane
	server *server
	strand int // among the shared ones of its lane and server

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

	term, generation uint32 // the route's, when conn was dialed

	timedIn int // replies until that of the timed request: see startTiming
	timedAt time.Duration
	fastest time.Duration // the connection's best time for a reply

	greetingsLeft int
	greetingReply []byte

	addrs     []topology.Addr // those of the route when the dial began
	addrIndex int             // of addr, counting on past the end of the list
	addrsLeft int             // to try if this dial fails
	dialedAt  time.Duration
	addrDue   time.Duration
	heardAt   time.Duration
	retireAt  time.Duration
	dropAt    time.Duration // when the connection ends even if replies are owed
	retiring  bool          // the connection closes once sent is answered
	leaving   bool          // it closes once every request is, sent or not
	displaced bool          // the data is elsewhere now, so a blocked request is not to wait here
	withheld  bool          // see pace.gathering
	redialed  bool          // since the last reply, for requests that were never written
	declined  bool          // a reply to the oldest sent request says that the server cannot serve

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
func (b *Backend) removed() bool { return b.route().Gone && !b.pool.config.FailsOver() }

// enqueue takes r, unless the server is known to be out of reach.
func (b *Backend) enqueue(r *Request) {
	now := b.pool.worker.now
	switch route := b.route(); {
	case b.client != nil && b.state == ready && r.manner&Exclusive == 0:
		// The client may be ending state that it has on this connection, which
		// must not pass to the next borrower.
	case route.Down != "" && !b.removed() && r.manner&EvenIfDown == 0:
		b.pool.topology.Asked(b.server.index)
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
	r.client.takeOff(r)
	b.unsent.push(r)
	b.server.stats.Requests++
	if b.conn == nil {
		b.dial()
	}
	b.conn.touch()
}

// settle hands the pending requests to the connection if it can take them.
func (b *Backend) settle() {
	if b.displaced {
		b.interrupt()
	}
	// A client's own requests may rely on state that only this connection has. They
	// still go out on one that retires, and the client is held so that it can end.
	finishing := b.retiring && b.client != nil && b.unsent.count > 0 && !b.conn.finished
	if finishing {
		b.client.HoldNext()
	}
	switch conn := b.conn; {
	case (b.retiring && b.sent.count == 0 && !finishing) || (b.leaving && b.oldest() == nil):
		b.replaceConn()
	case b.state != ready || conn.writing:
	case b.pending.Len() > 0 && (!b.retiring || finishing) && !conn.finished:
		if b.withhold() {
			break
		}
		conn.out, b.pending = b.pending, buffer.Queue{}
		conn.writing = true
		if b.unsent.count > 0 {
			b.startTiming()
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

// Server is the index of the backend's server.
func (b *Backend) Server() int { return b.server.index }

// Addr is the address of the current connection.
func (b *Backend) Addr() topology.Addr { return b.addr }

// Dialect is the state that the backend's greeting must set up.
func (b *Backend) Dialect() Dialect { return b.lane.dialect }

// Owner is nil for a shared backend.
func (b *Backend) Owner() Owner { return b.owner }

// Connecting reports whether the backend has a connection that is not Ready yet.
func (b *Backend) Connecting() bool { return b.state == dialing || b.state == greeting }
