package proxy

import (
	"fmt"
	"slices"
	"time"
)

const (
	// An exclusive backend that was given back waits idleTime for another
	// client, among at most maxIdle per server and worker.
	idleTime = 10 * time.Second
	maxIdle  = 128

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
