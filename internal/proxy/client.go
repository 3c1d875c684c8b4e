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

	// Where its requests go. The epoch, and strand below, follow the table only while it is owed nothing.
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

	// pushBacklog is by how many bytes the messages pushed to the client have
	// outrun its reading. Replies do not add to it: it has asked for those.
	pushBacklog int32

	requests uint32 // served since Worker.CountRequests

	strand        uint16 // which of a server's shared backends it uses
	round         uint16 // the last in which it counted as active: see pace
	postponed     postponement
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

// followTable is for a client that is owed nothing.
func (c *Client) followTable() {
	c.epoch = c.pool.table.Epoch
	c.strand = uint16(c.serial % uint32(c.pool.config.ServerConnections))
}

// Peer is the client's address.
func (c *Client) Peer() Peer { return c.peer }

func (c *Client) throttled() bool {
	return c.conn.out.Len() >= c.conn.worker.memory.window.replyBytes && !c.notReading
}

func (c *Client) wrote(n int) {
	if c.pushBacklog > 0 {
		c.pushBacklog = int32(max(int(c.pushBacklog)-n, 0))
	}
	if c.wait.list == &c.conn.worker.throttled {
		c.waitIn(nil) // it is reading: settle starts its time anew
		c.conn.touch()
	}
	c.notReading = false
	if c.conn.writing || c.inputEnded || !c.conn.reading || c.conn.worker.handover != nil || c.move != nil {
		c.conn.touch()
	}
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

// Session is the client's.
func (c *Client) Session() Session { return c.session }
