package proxy

import (
	"nuthatch/internal/config"
	"nuthatch/internal/stats"
)

// A Manner is a set of ways in which a request is out of the ordinary.
type Manner uint8

// The manners of a request.
const (
	// Keep holds a copy of the request, so that it can be sent again. The
	// session must be a [Resender].
	Keep Manner = 1 << iota
	// ReadOnly says that running it twice does no harm.
	ReadOnly
	// FromReplica sends it to a replica of the server, as read_from allows.
	FromReplica
	// Exclusive sends it, and the client's later requests to that server, on a
	// backend that the client has to itself until [Client.GiveBack]. The client
	// must be owed nothing, and its session must be a [Borrower].
	Exclusive
	// Blocks, with Exclusive, exempts it from timeouts. It is interrupted when
	// the client's input ends.
	Blocks
	// EvenIfDown tries a server that has been taken out of use.
	EvenIfDown
)

// A Dest says where and how a request is sent.
type Dest struct {
	Place
	// Skip is the number of replies that come before the one that counts. They
	// are dropped, except that if that one is an error, the first error stands.
	Skip   int32
	Expect Expect
	Manner Manner
}

// Send begins a request whose reply goes to the client as it is. The caller then
// writes all of it with [Request.Append].
func (c *Client) Send(to Dest) *Request {
	r := c.begin()
	r.setLabel()
	r.send(to)
	return r
}

func (r *Request) send(to Dest) {
	r.slot, r.skip, r.expect, r.manner = int32(to.Slot), to.Skip, to.Expect, to.Manner
	if to.Manner&Keep != 0 {
		r.keep()
	}
	r.dispatch(to.Server)
}

// dispatch queues r on its client's backend for server, or fails it.
func (r *Request) dispatch(server int) {
	c := r.client
	if server != NoServer && r.manner&FromReplica != 0 {
		if readers := c.pool.table.Routes[server].Readers; len(readers) > 0 {
			// A client keeps to one replica, so that its reads do not go back in time.
			server = readers[c.serial%uint32(len(readers))]
		} else if c.pool.config.ReadFrom == config.ReadReplica {
			r.fail(stats.Unavailable, "no healthy replica, and read_from is replica")
			return
		}
	}
	r.server = int32(server)
	switch {
	case server == NoServer:
		r.fail(stats.Unavailable, c.pool.table.Unplaced)
	case r.manner&Exclusive == 0 && !c.own.has(server):
		c.lane.backend(server, int(c.strand)).enqueue(r)
	default:
		if b := c.Borrow(server); b != nil {
			b.enqueue(r)
		} else {
			r.fail(stats.Limit, c.pool.NoExclusive())
		}
	}
}
