package proxy

import (
	"nuthatch/internal/placement"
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
	if server != NoServer && table.Routes[server].Trouble() == "" {
		return c.At(server)
	}
	for _, other := range table.Masters {
		route := &table.Routes[other]
		if route.Trouble() == "" {
			return c.At(other)
		}
		if route.Down == "" && (server == NoServer || table.Routes[server].Down != "") {
			server = other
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
