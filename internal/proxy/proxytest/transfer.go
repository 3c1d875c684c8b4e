package proxytest

import (
	"slices"

	"nuthatch/internal/proxy"
)

// Transfer has the client's worker send all its clients, of which c must be the only
// one, to the worker with that index as soon as it can. If between is not nil, it
// runs while neither worker has the client, which must be able to leave at once.
func (c *Conn) Transfer(to int, between func()) {
	p, from := c.worker.proxy, c.worker
	var held *proxy.Transfer
	arrive := func(t *proxy.Transfer) {
		c.worker = p.workers[to]
		c.worker.begin()
		c.core = c.worker.core.AcceptTransfer(t)
		c.core.Socket = c
		if c.pending() {
			c.worker.senders = append(c.worker.senders, c)
		}
	}
	from.begin()
	from.core.SendClients(1, func(t *proxy.Transfer) {
		c.core.Socket = nil
		from.senders = slices.DeleteFunc(from.senders, func(other *Conn) bool { return other == c })
		if held = t; between == nil {
			arrive(t)
		}
	}, func() {})
	if p.run(); between != nil {
		between()
		arrive(held)
		p.run()
	}
}

// ExpectOn fails unless the worker with that index serves the client.
func (c *Conn) ExpectOn(index int) {
	c.t.Helper()
	if c.worker != c.worker.proxy.workers[index] {
		c.t.Fatalf("%s is not on worker %d", c.name, index)
	}
}
