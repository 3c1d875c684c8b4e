package proxy

import (
	"time"

	"nuthatch/internal/buffer"
)

// A Client is one accepted connection. Its exported methods are for its
// [Session], while that is being called.
type Client struct {
	conn    Conn
	pool    *workerPool
	session Session
	peer    Peer
	index   int
	slot    int

	// partial is the start of a request that the session has scanned. stash is
	// input behind it that has not been looked at, because the client must wait.
	partial, stash buffer.Queue

	// The requests that are owed a reply, oldest first. The first is never done:
	// deliver moves it to the output as soon as it is.
	first, last *Request
	owed        int
	owedBytes   int // their size as requests
	heldBytes   int // the replies they hold
	replyBytes  int // the size of a recent reply, erring high

	wait        waiter
	lingerUntil time.Duration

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
		case frame == Dropped:
			c.partial.Release(w.requests)
			w.uploaded(c)
		case c.partial.Len() == 0:
			c.session.Serve(piece)
		default:
			c.serveAssembled(piece)
		}
		c.deliver()
	}
	if c.last != nil {
		c.last.endsBatch = true
	}
	return at
}

// serveAssembled serves the request that lastPiece completes.
func (c *Client) serveAssembled(lastPiece []byte) {
	w := c.conn.worker
	w.whole, c.partial = c.partial, buffer.Queue{}
	w.whole.Append(w.requests, lastPiece)
	c.session.Serve(w.whole.Flatten(w.requests))
	w.whole.Release(w.requests)
	w.uploaded(c)
}

// mustWait reports whether the client's next request is not to be served yet.
func (c *Client) mustWait() bool {
	win := &c.conn.worker.memory.window
	return c.stopped || c.throttled() ||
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
	if !c.conn.writing {
		c.notReading = false
	}
	if c.conn.writing || c.inputEnded || !c.conn.reading {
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
	c.stopped = true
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
	if c.stash.Len() > 0 || c.inputEnded {
		c.resume()
	}
	if c.inputEnded && c.stash.Len() == 0 && c.owed == 0 && c.conn.out.Len() == 0 {
		c.finish()
		return
	}

	// After the end of input the socket is still read, or a client that is busy
	// writing would never come to read its last replies.
	c.conn.reading = !c.peerEnded &&
		(c.inputEnded || !(c.stash.Len() > 0 || c.gated || (w.memory.congested && c.mustWait())))

	if size := c.conn.out.Len(); size > 0 && (c.batchAnswered || c.owed == 0 || size >= holdBytes || c.gated) {
		c.conn.writing = true
	}
	c.batchAnswered = false

	switch {
	case c.throttled():
		c.waitIn(&w.throttled)
	case c.gated:
		c.waitIn(&w.uploads.waiting)
	case c.conn.out.Len() > 0 && !c.conn.writing:
		c.waitIn(&w.holding)
	default:
		c.waitIn(nil)
	}
}

// resume serves the stash as far as the window allows.
func (c *Client) resume() {
	w := c.conn.worker
	for c.stash.Len() > 0 && !c.mustWait() {
		c.stash.Discard(w.requests, c.serve(c.stash.Front()))
	}
	if c.stopped {
		c.stash.Release(w.requests)
	}
	if c.inputEnded && c.stash.Len() == 0 {
		c.partial.Release(w.requests)
		w.uploaded(c)
	}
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
	c.partial.Release(w.requests)
	c.stash.Release(w.requests)
	c.waitIn(nil)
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
		p.clients.Add(-1)
	}
	p.stats.ClientConnections--
	if c.faulty {
		p.stats.ClientErr++
	} else {
		p.stats.ClientEOF++
	}
	w.checkDrained()
}
