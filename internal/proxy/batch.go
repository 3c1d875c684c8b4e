package proxy

import (
	"slices"
	"time"
)

// A proxy that forwards each request the moment it comes sends its servers one
// small packet after another, and they spend their time on packets. So while many
// of a pool's clients wait for servers that are behind anyway, a worker gathers the
// pool's requests of several turns for each write to a server. Replies leave in
// every turn, which keeps the clients busy meanwhile. The worker also pauses between
// turns, unless it has a client in a pool that wants no pause.
//
// The figures come from the benchmark's "own core" rows.
const (
	// A round is the time over which clients are counted.
	roundTime = 2 * time.Millisecond

	// busyClients is how many must have waited for servers at once, within the last
	// round. A lone client is never delayed, however deep its pipeline.
	busyClients = 8

	// A turn that served this share of the active clients, or fullTurn of them, is
	// a good batch by itself, and the worker may have no time to spare.
	goodTurnPercent = 60
	fullTurn        = 48

	// A pause is no longer than the servers are behind. It is also in proportion to
	// the active clients: a few would all end up waiting for it, and leave the
	// servers idle. A very short one is not worth its timer.
	pausePerClient = 1500 * time.Nanosecond
	minBatchPause  = 30 * time.Microsecond
	maxBatchPause  = 100 * time.Microsecond

	// Gathering ends with requests of half the active clients, so that the other
	// half is at work, or at one of these bounds. The bytes are one backend's. If
	// requests come too slowly to get that far, there is none: it would only add latency.
	maxGatherClients = 32
	maxGatherFactor  = 4 // times as long as the servers are behind
	maxGatherTime    = 500 * time.Microsecond
	maxGatherBytes   = backendRoomBytes

	// maxQueueing keeps one slow command from counting for much.
	maxQueueing = 2 * time.Millisecond
)

// A pace is what a worker knows of one pool's load, and how it batches because of that.
type pace struct {
	listed bool // in Worker.paces

	waiting   int // clients with a request at a server that is not blocking
	served    int // clients that began or ceased to wait in this turn
	busyUntil time.Duration
	queueing  time.Duration // a moving average of how much slower replies are than they can be

	round      uint16
	roundEnd   time.Duration
	this, last roundCounts

	pause time.Duration

	gathering   bool
	gatherStart time.Duration
	gathered    int        // clients that began to wait since then
	withheld    []*Backend // those with Backend.withheld set
}

// roundCounts say how many clients began to wait in a round, and how often.
type roundCounts struct{ active, arrivals int }

// Pause is how long the engine should let events gather before the next turn,
// usually 0. It is valid after Settle.
func (w *Worker) Pause() time.Duration { return w.pause }

// planBatches looks only at the pools that were busy in this turn or the last, so
// the others cost nothing, however many there are.
func (w *Worker) planBatches() {
	w.pause = maxBatchPause
	w.paces = slices.DeleteFunc(w.paces, func(p *pace) bool {
		if p.plan(w.now); p.pause > 0 {
			w.pause = min(w.pause, p.pause)
		} else {
			p.listed, p.served = false, 0
		}
		return !p.listed
	})
	if len(w.paces) < max(w.poolsWithClients, 1) {
		w.pause = 0
	}
}

// batchesDue is when requests that are withheld must be looked at again.
func (w *Worker) batchesDue() time.Duration {
	due := Never
	for _, p := range w.paces {
		if len(p.withheld) > 0 {
			due = min(due, w.now+p.pause)
		}
	}
	return due
}

// plan decides, once a turn's events are in, on the pause that follows it and on
// whether requests go out before that.
func (p *pace) plan(now time.Duration) {
	p.keepTime(now)
	if p.pause = p.wantedPause(now); p.pause < minBatchPause {
		p.pause = 0
	}
	if p.gathering = p.pause > 0 && p.wantsMore(now); !p.gathering {
		p.release(now)
	}
}

func (p *pace) keepTime(now time.Duration) {
	if now >= p.roundEnd {
		if p.last = p.this; now >= p.roundEnd+roundTime {
			p.last = roundCounts{}
		}
		p.round, p.this, p.roundEnd = p.round+1, roundCounts{}, now+roundTime
	}
	if p.waiting-p.gathered >= busyClients {
		p.busyUntil = now + roundTime
	}
}

func (p *pace) wantedPause(now time.Duration) time.Duration {
	if now >= p.busyUntil || p.served == 0 || p.served >= min(p.last.active*goodTurnPercent/100, fullTurn) {
		return 0
	}
	return min(p.queueing, time.Duration(p.last.active)*pausePerClient, maxBatchPause)
}

func (p *pace) wantsMore(now time.Duration) bool {
	goal, patience := min(p.last.active/2, maxGatherClients), p.queueing*maxGatherFactor
	inReach := time.Duration(p.last.arrivals)*patience >= time.Duration(goal)*roundTime
	return inReach && p.gathered < goal && now < p.gatherStart+min(patience, maxGatherTime)
}

func (p *pace) release(now time.Duration) {
	for i, b := range p.withheld {
		if b.withheld, p.withheld[i] = false, nil; b.conn != nil {
			b.conn.touch()
		}
	}
	p.withheld, p.gathered, p.gatherStart = p.withheld[:0], 0, now
}

// withhold reports whether b's pending requests are to wait for more.
func (b *Backend) withhold() bool {
	p := &b.pool.pace
	if !p.gathering || !b.shared() || b.pending.Len() >= maxGatherBytes {
		return false
	}
	if !b.withheld {
		b.withheld, p.withheld = true, append(p.withheld, b)
	}
	return true
}

// startTiming precedes a write. One request of a backend is timed at a time, from
// its write, so that the worker's own delays do not feed on themselves.
func (b *Backend) startTiming() {
	if b.timedIn <= 0 && b.shared() {
		b.timedIn, b.timedAt = b.sent.count+1, b.pool.worker.now
	}
}

// noteLatency follows the reply to the timed request, which may have lain through
// the last pause. A server's distance is no reason to batch, so only what exceeds
// the best time counts. That creeps upwards, in case the way there has changed.
func (b *Backend) noteLatency() {
	w := b.pool.worker
	took := w.now - b.timedAt
	b.fastest = min(b.fastest, took-1) + 1
	late := min(max(took-w.pause-b.fastest, 0), maxQueueing)
	b.pool.pace.queueing += (late - b.pool.pace.queueing) / 16
}

// takeOff counts a request that a backend has taken.
func (c *Client) takeOff(r *Request) {
	if c.inFlight++; r.manner&Blocks == 0 && !c.waiting {
		c.beginWaiting()
	}
}

// land counts one that it is done with.
func (c *Client) land() {
	if c.inFlight--; c.inFlight == 0 {
		c.endWaiting()
	}
}

func (c *Client) beginWaiting() {
	p, weight := c.countServed()
	c.waiting = true
	p.waiting += weight
	p.gathered += weight
	p.this.arrivals += weight
	if c.round != p.round {
		c.round = p.round
		p.this.active += weight
	}
}

func (c *Client) endWaiting() {
	if c.waiting {
		p, weight := c.countServed()
		c.waiting = false
		p.waiting -= weight
	}
}

// countServed returns the pace of c's pool, and what c counts for in it.
func (c *Client) countServed() (p *pace, weight int) {
	w, p := c.conn.worker, &c.pool.pace
	if p.served += w.crowd; !p.listed {
		p.listed, w.paces = true, append(w.paces, p)
	}
	return p, w.crowd
}
