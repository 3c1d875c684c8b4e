package proxy

import (
	"nuthatch/internal/config"
	"nuthatch/internal/placement"
	"nuthatch/internal/stats"
)

// NoServer is where a key goes while every server is ejected, or none is known.
// A request sent there fails.
const NoServer = -1

// A Place is where a key is.
type Place struct {
	Server int
	// Slot is equal for keys that one command may use together: the cluster
	// slot in a cluster pool, and Server in any other.
	Slot int
}

// At returns the place of a request that is for a server rather than a key.
func (c *Client) At(server int) Place {
	if c.pool.config.Cluster {
		return Place{Server: server, Slot: NoServer}
	}
	return Place{Server: server, Slot: server}
}

// Locate returns the place of key. It is the one function that decides where a
// key goes, and its answers hold until the current request is served.
func (c *Client) Locate(key []byte) Place {
	place := c.PlaceOf(key)
	c.located(key, place.Server)
	return place
}

// PlaceOf is Locate for a name that is not a key of the current request.
func (c *Client) PlaceOf(key []byte) Place {
	table := c.pool.table
	switch cfg := table.Config; {
	case cfg.Cluster:
		slot := placement.Slot(key)
		return Place{Server: c.owner(slot), Slot: slot}
	case cfg.Placement.Distribution == placement.Random:
		return c.Anywhere()
	default:
		return c.At(table.Placement.Locate(key))
	}
}

// owner returns the server to ask about a slot. For a slot that has no owner, a
// node of the cluster either knows better or says so.
func (c *Client) owner(slot int) int {
	table := c.pool.table
	if !table.Config.Cluster {
		return slot
	}
	if slot != NoServer {
		if server := table.Placement.Owner(slot); server != NoServer {
			return server
		}
	}
	return c.Anywhere().Server
}

// Anywhere returns a place for a request that has no key, and prefers a server
// that is not known to be down.
func (c *Client) Anywhere() Place {
	table := c.pool.table
	server := table.Placement.Pick(c.conn.worker.random.Uint64())
	if server != NoServer && table.Routes[server].Down == "" {
		return c.At(server)
	}
	for _, other := range table.Masters {
		if table.Routes[other].Down == "" {
			return c.At(other)
		}
	}
	return c.At(server)
}

// Home is Anywhere for requests that should meet on one server.
func (c *Client) Home() Place {
	table := c.pool.table
	for _, server := range table.Shards {
		if table.Routes[server].Down == "" {
			return c.At(server)
		}
	}
	return c.Anywhere()
}

// Sharded reports whether two keys of one request can be in different slots.
func (c *Client) Sharded() bool {
	cfg := c.pool.config
	return cfg.Cluster || (len(cfg.Servers) > 1 && cfg.Placement.Distribution != placement.Random)
}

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
		r.fail(stats.Unavailable, "Connection refused")
	case r.manner&Exclusive == 0 && !c.own.has(server):
		c.lane.backend(server, int(c.slot)).enqueue(r)
	default:
		if b := c.Borrow(server); b != nil {
			b.enqueue(r)
		} else {
			r.fail(stats.Limit, c.pool.NoExclusive())
		}
	}
}
