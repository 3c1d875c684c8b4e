package proxy

import (
	"fmt"
	"slices"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/topology"
)

const (
	// An exclusive backend that was given back waits idleTime for another
	// client, among at most maxIdle per server and worker.
	idleTime = 10 * time.Second
	maxIdle  = 128

	// A backend that is kept open redials after minRedial, doubling to maxRedial.
	minRedial = 10 * time.Millisecond
	maxRedial = 500 * time.Millisecond

	// keepOpenDialTime bounds its dial and greeting, which no request's timeout does.
	keepOpenDialTime = 5 * time.Second

	// interruptTime is how long a server has to let go of a blocked request.
	interruptTime = time.Second
)

// ownBackends are the exclusive backends of one client. A nil one has none.
type ownBackends struct {
	byServer []*Backend
	count    int
	// private means that every request goes on one, and that they are new
	// connections with a greeting of the client's own, never passed on.
	private bool
}

// has reports whether requests to server go on an exclusive backend.
func (o *ownBackends) has(server int) bool { return o != nil && (o.private || o.at(server) != nil) }

func (o *ownBackends) at(server int) *Backend {
	if server != NoServer && server < len(o.byServer) {
		return o.byServer[server]
	}
	return nil
}

func (c *Client) ownSet() *ownBackends {
	if c.own == nil {
		c.own = new(ownBackends)
	}
	return c.own
}

// SetPrivate closes the client's exclusive backends, and decides whether from now
// on every request goes on one that is opened for this client alone. The client
// must be owed nothing by a server.
func (c *Client) SetPrivate(private bool) {
	c.eachOwn((*Backend).Close)
	c.ownSet().private = private
}

// Borrow returns the client's exclusive backend for server, or nil if the pool
// has reached exclusive_connections. Its session must be a [Borrower].
func (c *Client) Borrow(server int) *Backend {
	own := c.ownSet()
	if b := own.at(server); b != nil {
		return b
	}
	count := c.pool.table.Routes[server].Exclusive
	if int(count.Add(1)) > c.pool.config.ExclusiveConnections {
		count.Add(-1)
		return nil
	}

	var b *Backend
	if idle := &c.lane.server(server).idle; len(*idle) > 0 && !own.private {
		last := len(*idle) - 1
		b = (*idle)[last]
		*idle = slices.Delete(*idle, last, last+1)
		b.idle, b.retireAt = false, Never
	} else {
		b = newBackend(c.lane, server)
	}
	b.client, b.owner, b.counted = c, c.session.(Borrower), count //nolint:errcheck // the caller's duty
	for server >= len(own.byServer) {
		own.byServer = append(own.byServer, nil)
	}
	own.byServer[server] = b
	own.count++
	return b
}

// NoExclusive is the error for a client that Borrow turned down.
func (p *LocalPool) NoExclusive() string {
	return fmt.Sprintf("all %d exclusive connections to the server are in use; raise exclusive_connections", p.config.ExclusiveConnections)
}

// Borrowed is the number of exclusive backends that the client holds.
func (c *Client) Borrowed() int {
	if c.own == nil {
		return 0
	}
	return c.own.count
}

// Holds reports whether the client has an exclusive backend for server.
func (c *Client) Holds(server int) bool { return c.own != nil && c.own.at(server) != nil }

// Blocked reports whether the client has a request with [Blocks] at server.
func (c *Client) Blocked(server int) bool { return c.Holds(server) && c.own.at(server).blocked() }

func (c *Client) eachOwn(visit func(*Backend)) {
	if c.Borrowed() == 0 {
		return
	}
	for _, b := range c.own.byServer {
		if b != nil {
			visit(b)
		}
	}
}

// GiveBack passes the client's exclusive backends on to other clients, unless
// they are private. They must be owed nothing and carry none of its state.
func (c *Client) GiveBack() {
	if c.own != nil && !c.own.private {
		c.eachOwn((*Backend).becomeIdle)
	}
}

func (b *Backend) becomeIdle() {
	idle := &b.lane.server(b.server.index).idle
	if b.state != ready || b.retiring || b.leaving || b.interrupted || b.retireAt != Never || len(*idle) == maxIdle {
		b.Close()
		return
	}
	b.leaveOwner()
	b.idle, b.retireAt = true, b.pool.worker.now+idleTime
	*idle = append(*idle, b)
	b.conn.touch()
}

func (b *Backend) leaveOwner() {
	if c := b.client; c != nil {
		c.own.byServer[b.server.index] = nil
		c.own.count--
		b.counted.Add(-1)
	}
	b.client, b.owner, b.counted = nil, nil, nil
}

// Close ends a backend that has an owner, without a call of Lost.
func (b *Backend) Close() {
	b.hangUp()
	b.discard()
	b.failAll(closedByProxy)
}

// discard takes a backend that is not shared out of use for good.
func (b *Backend) discard() {
	if b.idle {
		idle := &b.lane.server(b.server.index).idle
		*idle = slices.DeleteFunc(*idle, func(other *Backend) bool { return other == b })
	}
	b.leaveOwner()
	b.idle, b.keepOpen, b.discarded, b.redialAt = false, false, true, Never
	b.pool.worker.hasDiscarded = true
}

// Dedicate returns a backend in the pool's own dialect that carries no client's
// requests. Its owner writes to it and is pushed all that it receives.
func (p *LocalPool) Dedicate(server int, owner Owner) *Backend {
	b := newBackend(p.lanes[0], server)
	b.owner = owner
	b.KeepOpen()
	return b
}

// KeepOpen has a backend with an owner connect now, and again whenever its
// connection is lost.
func (b *Backend) KeepOpen() {
	if !b.keepOpen {
		b.keepOpen, b.redialGap = true, minRedial
		b.reopen()
	}
}

// reopen dials if a connection is missing and the server is not known to be down.
func (b *Backend) reopen() {
	b.redialAt = Never
	if route := b.route(); b.keepOpen && !b.pool.worker.closed && b.conn == nil && route.Down == "" && len(route.Addrs) > 0 {
		b.dial()
	}
	b.watchDeadline()
}

// disconnectOwner follows the end of the connection of a backend that is not shared.
func (b *Backend) disconnectOwner() {
	owner := b.owner
	if b.keepOpen {
		b.redialAt = b.pool.worker.now + b.redialGap
		b.redialGap = min(2*b.redialGap, maxRedial)
		b.watchDeadline()
	} else {
		b.discard()
	}
	if owner != nil {
		owner.Lost(b)
	}
}

// Remind has f called after delay, unless the connection ends first. Of several
// reminders only the earliest is kept.
func (b *Backend) Remind(delay time.Duration, f func()) {
	if at := b.pool.worker.now + delay; b.reminder == nil || at < b.remindAt {
		b.reminder, b.remindAt = f, at
		b.watchDeadline()
	}
}

// GiveUp fails the connection of a dedicated backend whose server does not answer.
func (b *Backend) GiveUp() { b.lost(timedOut) }

// Write copies bytes to a dedicated backend that is Ready. What is unwritten
// when the connection is lost is dropped.
func (b *Backend) Write(data []byte) {
	b.pending.Append(b.pool.worker.requests, data)
	b.conn.touch()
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

// Interrupt asks the server to let go of the client's blocked request, by
// closing the sending half of its connection. A reply that is already on its way
// still arrives, so nothing that was popped is lost; otherwise the request fails.
func (c *Client) Interrupt() { c.eachOwn((*Backend).interrupt) }

func (b *Backend) interrupt() {
	if b.blocked() && !b.interrupted {
		b.interrupted, b.dropAt = true, b.pool.worker.now+interruptTime
		b.conn.touch()
	}
}

func (b *Backend) blocked() bool {
	r := b.oldest()
	return r != nil && r.manner&Blocks != 0
}

// receivePush collects a message that answers no request, for the owner.
func (b *Backend) receivePush(piece []byte, last bool) {
	w, owner := b.pool.worker, b.owner
	switch {
	case owner == nil:
	case last && b.push.Len() == 0:
		owner.Pushed(b, piece)
	case b.push.Len()+len(piece) > w.limits.ReplyBytes/2:
		b.lost(failure{reason: reasonLocal, text: "a pushed message is too large for --max-memory"})
	default:
		if b.push.Append(w.replies, piece); last {
			message := b.push
			b.push = buffer.Queue{}
			owner.Pushed(b, message.Flatten(w.replies))
			message.Release(w.replies)
		}
	}
}
