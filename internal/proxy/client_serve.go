package proxy

import "nuthatch/internal/buffer"

func (c *Client) received(data []byte) {
	c.conn.touch()
	if c.inputEnded {
		if c.conn.finished && c.conn.worker.now < c.lingerUntil {
			c.waitIn(nil) // settle starts the quiet time anew
		}
		return
	}
	if c.stash.Len() == 0 {
		data = data[c.serve(data):]
	}
	c.stash.Append(c.conn.worker.requests, data)
}

// serve acts on the requests in data until the client must wait, and returns
// the number of bytes used.
func (c *Client) serve(data []byte) int {
	w := c.conn.worker
	c.pool.refresh()
	at := 0
	for at < len(data) && !c.mustWait() {
		n, frame := c.session.Scan(data[at:])
		piece := data[at : at+n]
		at += n
		switch {
		case frame == Partial:
			c.partial.Append(w.requests, piece)
			c.gated = w.mustGate(c)
			if !w.memory.congested {
				w.makeRoom(&c.partial, w.requests, c.session)
			}
		case frame == Dropped:
			c.partial.Release(w.requests)
			w.uploaded(c)
		case c.partial.Len() == 0:
			if c.serveOne(piece); c.postponed != notPostponed {
				c.partial.Append(w.requests, piece)
			}
		default:
			c.partial.Append(w.requests, piece)
			c.serveAssembled()
		}
		c.deliver()
	}
	c.endBatch()
	return at
}

func (c *Client) endBatch() {
	if c.last != nil {
		c.last.endsBatch = true
	}
}

// mustWait reports whether the client's next request is not to be served yet.
func (c *Client) mustWait() bool {
	win := &c.conn.worker.memory.window
	return c.stopped || c.held || c.postponed != notPostponed || c.parked > 0 || c.behindTable() || c.frozen() || c.throttled() ||
		c.owed >= win.requests || c.owedBytes >= win.requestBytes || c.owed*c.replyBytes >= win.replyBytes
}

// serveAssembled serves the request in partial, and leaves it there if it is postponed.
func (c *Client) serveAssembled() {
	w := c.conn.worker
	w.whole, c.partial, c.postponed = c.partial, buffer.Queue{}, notPostponed
	c.serveOne(w.whole.Flatten(w.requests))
	if c.postponed != notPostponed {
		c.partial, w.whole = w.whole, buffer.Queue{}
	}
	w.whole.Release(w.requests)
	w.uploaded(c)
}

// resume goes on with whatever the client was waiting to do, as far as it can.
func (c *Client) resume() {
	w := c.conn.worker
	for {
		if w.handover != nil || c.move != nil {
			c.reviewMove()
		}
		switch {
		case c.parked > 0 && c.inFlight == 0 && w.now >= c.resendAt:
			c.resendParked()
		case c.held && c.owed == 0:
			c.held = false
			c.session.Answered()
		case c.postponed == woken || (c.postponed == untilAnswered && c.owed == 0):
			c.pool.refresh()
			if c.held || c.parked > 0 || c.behindTable() {
				c.postponed = untilAnswered
				continue
			}
			c.serveAssembled()
			c.endBatch()
			c.deliver()
		case c.stash.Len() > 0 && !c.mustWait():
			c.stash.Discard(w.requests, c.serve(c.stash.Front()))
		default:
			return
		}
	}
}

// behindTable reports whether the client has requests in flight that were routed
// by an older table. A later one for the same key could overtake them.
func (c *Client) behindTable() bool { return c.epoch != c.pool.table.Epoch && c.owed > 0 }
