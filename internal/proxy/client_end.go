package proxy

func (c *Client) ended() {
	c.peerEnded = true
	c.endInput()
}

// endInput lets the client finish: what has arrived is served, and the
// connection closes after the last reply.
func (c *Client) endInput() {
	c.inputEnded = true
	c.conn.touch()
}

// Quit serves nothing after the current request, and closes the connection once
// every reply is written.
func (c *Client) Quit() {
	c.stopped, c.postponed = true, notPostponed
	c.endInput()
}

// Abandon is Quit for a client that is at fault.
func (c *Client) Abandon() {
	c.faulty = true
	c.Quit()
}

// windDown drops what a client whose input has ended can no longer use, and
// reports whether it is owed nothing more.
func (c *Client) windDown() bool {
	w := c.conn.worker
	if c.stopped {
		c.stash.Release(w.requests)
	}
	c.Interrupt()
	if c.stash.Len() > 0 || c.postponed != notPostponed {
		return false
	}
	c.partial.Release(w.requests)
	w.uploaded(c)
	return c.owed == 0 && c.conn.out.Len() == 0
}

// finish ends a client that is owed nothing more.
func (c *Client) finish() {
	w := c.conn.worker
	if c.peerEnded {
		c.close()
		return
	}
	if !c.conn.finished {
		c.conn.finished, c.conn.reading = true, true
		c.lingerUntil = w.now + lingerTime
	}
	c.waitIn(&w.lingering)
}

// close drops the client at once. Its requests that are already queued for a
// server still run, and their replies are discarded.
func (c *Client) close() {
	w, p := c.conn.worker, c.pool
	for r := c.first; r != nil; {
		next := r.next
		r.disown()
		r = next
	}
	c.first, c.last = nil, nil
	c.endWaiting()
	if !c.at(transferred) {
		c.session.Close()
	}
	c.eachOwn((*Backend).Close)
	c.Forget()
	c.Charge(-c.chargedBytes)
	c.partial.Release(w.requests)
	c.stash.Release(w.requests)
	c.waitIn(nil)
	if c.at(sent) {
		c.move.handover.Release(c.move.id, c.conn.out.Len() == 0)
	}
	c.conn.close()
	if w.uploads.client == c {
		w.endUpload()
	}

	last := w.clients[len(w.clients)-1]
	w.clients[c.index], last.index = last, c.index
	w.clients[len(w.clients)-1] = nil
	w.clients = w.clients[:len(w.clients)-1]
	w.clientCount.Add(-1)

	if c.admitted {
		p.shared.clients.Add(-1)
	}
	if p.stats.ClientConnections--; p.stats.ClientConnections == 0 {
		w.poolsWithClients--
	}
	w.hasRemoved = w.hasRemoved || p.removed
	if c.faulty {
		p.stats.ClientErr++
	} else if !c.at(sent) && !c.at(transferred) {
		p.stats.ClientEOF++
	}
	w.mustRest = w.resting
	w.checkDrained()
}
