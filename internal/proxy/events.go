package proxy

import "errors"

// Accept begins a client of the pool with that index. peer names it in logs.
func (w *Worker) Accept(pool int, peer Peer) *Conn {
	p := w.pool(pool)
	if p == nil {
		return w.closedConn()
	}
	c := p.newClient(peer)
	p.admit(c)
	return &c.conn
}

// closedConn is for a socket that has no pool any more.
func (w *Worker) closedConn() *Conn {
	c := &Conn{worker: w}
	c.close()
	return c
}

// Connected reports that c's dial succeeded.
func (w *Worker) Connected(c *Conn) {
	if !c.closing {
		c.backend.connected()
	}
}

// Received reports input. It borrows data for the call.
func (w *Worker) Received(c *Conn, data []byte) {
	switch w.activeAt = w.now; {
	case c.closing:
	case c.secure != nil:
		c.decrypt(data)
		w.checkMemory()
	default:
		c.receive(data)
	}
}

// receive borrows plaintext.
func (c *Conn) receive(data []byte) {
	if c.client != nil {
		c.client.received(data)
	} else {
		c.backend.received(data)
	}
	c.worker.checkMemory()
}

// Wrote reports that the first n bytes of c's output were written.
func (w *Worker) Wrote(c *Conn, n int) {
	if c.closing {
		return
	}
	if w.activeAt = w.now; c.secure != nil {
		n = c.wroteRecords(n)
	}
	// A server that reads its oldest request is not silent. Later ones prove
	// nothing, since a dead server's socket takes them too.
	if b := c.backend; b != nil && b.sent.count > 0 && b.sent.bytes-c.out.Len() < b.sent.first.bytes {
		b.heardAt = w.now
	}
	c.out.Discard(c.outputPool(), n)
	c.writing = c.out.Len() > 0
	if c.client != nil {
		c.client.wrote(n)
	} else if c.writing || c.backend.pending.Len() > 0 || c.backend.retiring || c.backend.leaving || c.backend.interrupted {
		c.touch()
	}
}

// Ended reports that the peer will send no more.
func (w *Worker) Ended(c *Conn) {
	switch {
	case c.closing:
	case c.client != nil:
		c.client.ended()
	default:
		c.backend.lost(failure{reason: reasonEOF, text: "Connection closed by server"})
	}
}

// Failed reports that a dial, read or write failed. The core then asks for the
// socket to be closed.
func (w *Worker) Failed(c *Conn, err error) {
	switch {
	case c.closing:
	case c.client != nil:
		if _, ok := errors.AsType[HandshakeError](err); ok && c.client.pool.complaint.allow(w.now) {
			c.client.pool.log.Warn("closing client", "client", c.client.peer.String(), "reason", err.Error())
		}
		c.client.faulty = true
		c.client.close()
	default:
		c.backend.lost(socketFailure(err))
	}
}

// Review has NextChanged return c, for an engine that could not yet do all
// that c asked.
func (w *Worker) Review(c *Conn) { c.touch() }

// Closed reports that the engine is done with a Conn that is Closing.
func (w *Worker) Closed(c *Conn) {
	c.closed = true
	c.outputPool().Charge(c.outputHeld())
	c.out.Release(c.outputPool())
	c.wire().Release(c.outputPool())
}

// NextChanged returns a connection that may want something new of the engine, or
// nil. Events reported meanwhile can add to the list.
func (w *Worker) NextChanged() *Conn {
	for {
		c := w.firstChanged
		if c == nil {
			return nil
		}
		if w.firstChanged = c.nextChanged; w.firstChanged == nil {
			w.lastChanged = nil
		}
		// c still counts as changed while it settles, so it is not queued again.
		switch {
		case c.closing:
		case c.client != nil:
			c.client.settle()
		default:
			c.backend.settle()
		}
		if c.secure != nil && !c.closing {
			c.encrypt()
		}
		c.changed, c.nextChanged = false, nil
		if !c.closed {
			return c
		}
	}
}
