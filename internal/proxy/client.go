package proxy

import (
	"time"

	"nuthatch/internal/buffer"
)

// A Client is one accepted connection. Its exported methods are for its
// [Session], while that is being called. With its session it must stay well under
// 1 KiB, which is why some numbers are narrow.
type Client struct {
	conn    Conn
	pool    *LocalPool
	session Session
	peer    Peer
	index   int32
	serial  uint32 // numbers the pool's clients on this worker

	// Where its requests go. The epoch, and slot below, follow the table only while it is owed nothing.
	lane  *lane
	epoch uint64
	own   *ownBackends
	move  *move

	// partial is the start of a request that the session has scanned. stash is
	// input behind it that has not been looked at, because the client must wait.
	partial, stash buffer.Queue

	// What the session holds: see Remember and Charge.
	memo         buffer.Queue
	chargedBytes int

	// The requests that are owed a reply, oldest first. The first is never done:
	// deliver moves it to the output as soon as it is.
	first, last *Request
	owed        int
	owedBytes   int   // their size as requests
	heldBytes   int   // the replies they hold
	replyBytes  int   // the size of a recent reply, erring high
	inFlight    int32 // those of them, or of their fragments, that a backend has
	parked      int32 // and those that wait to be sent again: see kept
	resendAt    time.Duration

	wait        waiter
	lingerUntil time.Duration

	slot          uint16 // which of a server's shared backends it uses
	pause         pause
	held          bool // see HoldNext
	lagging       bool // too far behind its pushes
	rerouting     bool
	waiting       bool // counts in pace.waiting
	admitted      bool // counts against max_clients
	batchAnswered bool // the output need not be held any longer
	notReading    bool // see throttleTime
	gated         bool // see uploadGate
	inputEnded    bool // further input is discarded
	stopped       bool // so is the stash
	peerEnded     bool
	faulty        bool // counts as client_err rather than client_eof
}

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
			c.makeRoom()
		case frame == Dropped:
			c.partial.Release(w.requests)
			w.uploaded(c)
		case c.partial.Len() == 0:
			if c.serveOne(piece); c.pause != notPaused {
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

// followTable is for a client that is owed nothing.
func (c *Client) followTable() {
	c.epoch = c.pool.table.Epoch
	c.slot = uint16(c.serial % uint32(c.pool.config.ServerConnections))
}

// Peer is the client's address.
func (c *Client) Peer() Peer { return c.peer }

// mustWait reports whether the client's next request is not to be served yet.
func (c *Client) mustWait() bool {
	win := &c.conn.worker.memory.window
	return c.stopped || c.held || c.pause != notPaused || c.parked > 0 || c.behindTable() || c.frozen() || c.throttled() ||
		c.owed >= win.requests || c.owedBytes >= win.requestBytes || c.owed*c.replyBytes >= win.replyBytes
}

func (c *Client) throttled() bool {
	return c.conn.out.Len() >= c.conn.worker.memory.window.replyBytes && !c.notReading
}

func (c *Client) wrote() {
	if c.wait.list == &c.conn.worker.throttled {
		c.waitIn(nil) // it is reading: settle starts its time anew
		c.conn.touch()
	}
	c.notReading = false
	if c.conn.writing || c.inputEnded || !c.conn.reading || c.conn.worker.handover != nil {
		c.conn.touch()
	}
}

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
	c.stopped, c.pause = true, notPaused
	c.endInput()
}

// Abandon is Quit for a client that is at fault.
func (c *Client) Abandon() {
	c.faulty = true
	c.Quit()
}

// settle brings the connection in line with the client's state.
func (c *Client) settle() {
	w := c.conn.worker
	if c.lagging {
		c.dropLagging()
		return
	}
	if c.move != nil && c.move.stage >= sent && c.settleShared() {
		return
	}
	c.resume()
	c.conn.lending = c.mayLend()
	if c.inputEnded && c.windDown() {
		c.finish()
		return
	}
	c.conn.reading = c.wantsInput()

	napping := c.napping()
	if size := c.conn.out.Len(); size > 0 && (c.batchAnswered || c.owed == 0 || size >= holdBytes || c.gated || napping) {
		c.conn.writing = true
	}
	c.batchAnswered = false

	switch {
	case napping:
		c.waitIn(&w.napping)
	case c.throttled() || (c.conn.writing && c.at(leaving)):
		c.waitIn(&w.throttled)
	case c.gated:
		c.waitIn(&w.uploads.waiting)
	case c.conn.out.Len() > 0 && !c.conn.writing:
		c.waitIn(&w.holding)
	default:
		c.waitIn(nil)
	}
}

func (c *Client) wantsInput() bool {
	switch {
	case c.peerEnded:
		return false
	case c.inputEnded:
		// A client that is busy writing would never come to read its last replies.
		return true
	case c.held && c.first.manner&Blocks != 0:
		// Only reading shows that a waiter has left.
		return c.stash.Len() < blockedStashBytes
	default:
		return c.stash.Len() == 0 && !c.gated && !c.frozen() && (!c.conn.worker.memory.congested || !c.mustWait())
	}
}

// windDown drops what a client whose input has ended can no longer use, and
// reports whether it is owed nothing more.
func (c *Client) windDown() bool {
	w := c.conn.worker
	if c.stopped {
		c.stash.Release(w.requests)
	}
	c.Interrupt()
	if c.stash.Len() > 0 || c.pause != notPaused {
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
	c.setWaiting(false)
	c.session.Close()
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
	p.stats.ClientConnections--
	w.hasRemoved = w.hasRemoved || p.removed
	if c.faulty {
		p.stats.ClientErr++
	} else if !c.at(sent) {
		p.stats.ClientEOF++
	}
	w.checkDrained()
}
