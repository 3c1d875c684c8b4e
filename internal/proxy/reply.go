package proxy

import "nuthatch/internal/stats"

// Quiet drops the reply, even if it is an error.
func (r *Request) Quiet() { r.quiet = true }

// Reply copies the proxy's own answer to the current request.
func (c *Client) Reply(reply []byte) {
	if c.first == nil {
		c.conn.out.AppendRoomy(c.conn.worker.replies, reply, clientRoomBytes)
		return
	}
	r := c.begin()
	r.AppendReply(reply)
	r.done = true
}

// ReplyError answers the current request with the protocol's general error.
func (c *Client) ReplyError(text string) {
	w := c.conn.worker
	w.scratch = c.session.AppendError(w.scratch[:0], text)
	c.Reply(w.scratch)
}

// errorReply borrows from the worker until it is called again.
func (p *LocalPool) errorReply(text string) []byte {
	w := p.worker
	w.scratch = p.protocol.AppendError(w.scratch[:0], text)
	return w.scratch
}

// AppendReply copies data to the end of r's reply.
func (r *Request) AppendReply(data []byte) {
	r.reply.Append(r.client.conn.worker.replies, data)
	r.client.heldBytes += len(data)
}

// DropReply empties r's reply.
func (r *Request) DropReply() {
	r.client.heldBytes -= r.reply.Len()
	r.reply.Release(r.client.conn.worker.replies)
}

// Fail makes the protocol's general error r's reply, in place of one that a
// server gave and that is of no use.
func (r *Request) Fail(text string) { r.failFor(stats.InvalidReply, text) }

func (r *Request) failFor(reason stats.Reason, text string) {
	r.DropReply()
	r.AppendError(text)
	r.reason = reason
}

// AppendError adds the protocol's general error to the end of r's reply.
func (r *Request) AppendError(text string) {
	r.AppendReply(r.client.pool.errorReply(text))
	r.outcome = outcome{isError: true, reason: stats.InvalidReply}
}

// Failed reports whether r's reply is the proxy's own error rather than a server's.
func (r *Request) Failed() bool { return r.isError && r.reason != stats.ServerError }

// fail ends a request that no backend took.
func (r *Request) fail(reason stats.Reason, text string) {
	r.failFor(reason, text)
	r.unrun = true
	r.complete()
}

// complete marks r's reply as whole. The caller then has the client deliver.
func (r *Request) complete() {
	r.done = true
	if r.parent != nil {
		r.parent.fragmentDone()
	}
}

// deliver moves the replies that are next in order to the output.
func (c *Client) deliver() {
	for r := c.first; r != nil && r.done; r = c.first {
		if r.split != nil {
			r.merge()
			continue
		}
		if r.shortLen > 0 {
			c.deliverWhole(r.short[:r.shortLen])
			continue
		}
		if r.isError {
			c.CountError(r.reason)
		}
		if r.Failed() {
			c.pool.stats.ForwardErrors++
		}
		if r.quiet {
			r.DropReply()
		}
		c.noteReply(r.reply.Len())
		c.heldBytes -= r.reply.Len()
		c.conn.out.Take(c.conn.worker.replies, &r.reply)
		c.popFirst()
	}
}

// deliverWhole is the short way for a reply that arrived in one piece for the
// client's oldest request.
func (c *Client) deliverWhole(reply []byte) {
	if !c.first.quiet {
		c.conn.out.AppendRoomy(c.conn.worker.replies, reply, clientRoomBytes)
	}
	c.noteReply(len(reply))
	c.popFirst()
}

func (c *Client) popFirst() {
	r := c.first
	if c.first = r.next; c.first == nil {
		c.last = nil
	}
	c.owed--
	c.owedBytes -= r.bytes
	c.batchAnswered = c.batchAnswered || r.endsBatch
	c.conn.touch()
	c.conn.worker.freeRequest(r)
}

// noteReply keeps an estimate of the client's reply size that rises at once and
// falls by halves.
func (c *Client) noteReply(size int) {
	c.replyBytes = max(size, c.replyBytes/2)
}
