package proxy

import "time"

// A proxy that forwards each request the moment it comes sends its servers one
// small packet after another, and they spend their time on packets. So when many
// clients are waiting for servers that are behind anyway, a worker pauses between
// turns, and each packet carries more. The figures come from the benchmark's
// "own core" rows.
const (
	// busyClients is how many must be waiting. A lone client is never delayed,
	// however deep its pipeline.
	busyClients = 8

	// A turn that served this share of them, or of fullTurn, needs no pause.
	goodTurnPercent = 60
	fullTurn        = 64

	// The pause is this share of the time that requests spend queued at the
	// servers. That time includes the pause, so below 100 it dies away by itself
	// when the servers keep up.
	pausePercent  = 90
	minPause      = 20 * time.Microsecond
	maxBatchPause = 250 * time.Microsecond

	// maxQueueing keeps one slow command from counting for much.
	maxQueueing = 2 * time.Millisecond
)

// A pace is what a worker knows of its load.
type pace struct {
	waiting  int           // clients with a request at a server that is not blocking
	served   int           // clients that began or ceased to wait in this turn
	queueing time.Duration // a moving average of how much slower replies are than they can be
}

// Pause is how long the engine should let events gather before the next turn,
// usually 0. It is valid once NextChanged has returned nil.
func (w *Worker) Pause() time.Duration {
	p := &w.pace
	if p.waiting < busyClients || p.served == 0 || p.served*100 >= min(p.waiting, fullTurn)*goodTurnPercent {
		return 0
	}
	if pause := p.queueing * pausePercent / 100; pause >= minPause {
		return min(pause, maxBatchPause)
	}
	return 0
}

// noteLatency follows the arrival of input. A server's distance is no reason to
// pause, so only what exceeds its best time counts. That time creeps upwards, in
// case the server has moved.
func (b *Backend) noteLatency() {
	r, w, s := b.sent.first, b.pool.worker, b.server
	if r == nil || r.manner&Blocks != 0 {
		return
	}
	took := w.now - r.queuedAt
	if s.fastest++; took < s.fastest || s.stats.Responses == 0 {
		s.fastest = took
	}
	w.pace.queueing += (min(took-s.fastest, maxQueueing) - w.pace.queueing) / 16
}

// takeOff counts a request that a backend has taken.
func (c *Client) takeOff(r *Request) {
	if c.inFlight++; r.manner&Blocks == 0 {
		c.setWaiting(true)
	}
}

// land counts one that it is done with.
func (c *Client) land() {
	if c.inFlight--; c.inFlight == 0 {
		c.setWaiting(false)
	}
}

func (c *Client) setWaiting(waiting bool) {
	if waiting == c.waiting {
		return
	}
	p := &c.conn.worker.pace
	p.served++
	if c.waiting = waiting; waiting {
		p.waiting++
	} else {
		p.waiting--
	}
}
