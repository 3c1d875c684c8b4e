package proxy

import "nuthatch/internal/placement"

// NoServer is where a key goes while every server is ejected. A request sent
// there fails.
const NoServer = -1

// Locate returns the server that owns key. It is the one place that decides
// where a key goes, and its answers hold until the current request is served.
func (c *Client) Locate(key []byte) int {
	if c.pool.config.Placement.Distribution == placement.Random {
		return c.AnyServer()
	}
	return c.pool.table.Placement.Locate(key)
}

// AnyServer returns a server for a request that has no key, and prefers one
// that is not known to be down.
func (c *Client) AnyServer() int {
	table := c.pool.table
	server := table.Placement.Pick(c.conn.worker.random.Uint64())
	if server == NoServer || table.Routes[server].Down == "" {
		return server
	}
	for i := range table.Routes {
		if next := (server + i) % len(table.Routes); table.Routes[next].Down == "" {
			return next
		}
	}
	return server
}

// Sharded reports whether two keys of one request can belong to different servers.
func (c *Client) Sharded() bool {
	cfg := c.pool.config
	return len(cfg.Servers) > 1 && cfg.Placement.Distribution != placement.Random
}

// Send begins a request to server whose reply goes to the client as it is. The
// caller then writes one whole request with [Request.Append].
func (c *Client) Send(server int, expect Expect) *Request {
	r := c.begin()
	r.send(server, expect)
	return r
}

// send queues r on its client's backend for server, or fails it.
func (r *Request) send(server int, expect Expect) {
	c := r.client
	if server == NoServer {
		r.fail("Connection refused")
		return
	}
	r.expect = expect
	c.pool.backend(server, c.slot).enqueue(r)
}
