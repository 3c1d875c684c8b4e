package proxy

import (
	"cmp"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/buffer"
)

// Never is the deadline of a worker that has no timer.
const Never = time.Duration(math.MaxInt64)

// Options configure a Worker.
type Options struct {
	// Index numbers the workers that share Budget, from 0.
	Index  int
	Pools  []*Pool
	Budget *buffer.Budget
	Log    *slog.Logger
	// Seed decides every random choice.
	Seed uint64
	// Sample looks for hot and big keys.
	Sample bool
	// Poison overwrites freed buffers, for tests.
	Poison bool
	// Crowd counts each client as that many when batching is decided, so that a
	// test reaches it with few.
	Crowd int
	// AckTimeout replaces defaultAckTimeout, so that a test need not wait that long.
	AckTimeout time.Duration
}

// A Worker serves its own clients over its own backends. All its methods, and
// those of everything it hands out, are called from one goroutine. Times are
// durations on the monotonic clock of topology.Now.
type Worker struct {
	index  int
	log    *slog.Logger
	random *rand.PCG
	now    time.Duration
	sample bool

	activeAt   time.Duration
	ackTimeout time.Duration

	pools      []*LocalPool // by ascending index
	poolsAdded int
	hasRemoved bool // a removed pool may have lost its last client

	clients  []*Client // Client.index is the position
	backends []*Backend

	hasDiscarded bool // some of backends are, and leave it in Settle

	clientCount atomic.Int64 // len(clients), for other goroutines

	firstChanged, lastChanged *Conn

	budget            *buffer.Budget
	limits            Limits
	requests, replies *buffer.Pool
	spareRequests     buffer.FreeList[Request]
	spareSplits       buffer.FreeList[split]
	spareKept         buffer.FreeList[kept]
	memory            memoryState
	uploads           uploadGate

	serving serving
	// whole holds the request being served, if it arrived in pieces.
	whole buffer.Queue
	// scratch is for an error reply on its way into a queue.
	scratch []byte
	// plaintext is for the input of a TLS connection, and is made when first needed.
	plaintext     []byte
	tlsInputBytes int64 // what TLS connections hold even while they are idle

	holding, throttled, lingering, napping waitList

	paces            []*pace // of the pools that may be batching
	pause            time.Duration
	poolsWithClients int
	crowd            int // see Options.Crowd

	pushedBytes int64 // in this turn
	behind      bool  // a backend has put input aside: see pushedEnough

	backendsDue time.Duration // no backend's deadline is earlier
	graceUntil  time.Duration // nor is any acted on earlier: see heldUpTime
	routesDue   time.Duration
	sweepDue    time.Duration

	draining bool
	drained  func()
	closed   bool // no backend connects by itself any more

	handover   *Handover
	handedOver func() // its Done, until that is called
	moves      uint64

	transfers *transfers
	resting   bool // see SetResting
	mustRest  bool // its backends are to close once it has no client
}

// NewWorker returns a worker with no connection.
func NewWorker(o Options) *Worker {
	w := &Worker{
		index:       o.Index,
		log:         o.Log,
		sample:      o.Sample,
		ackTimeout:  cmp.Or(o.AckTimeout, defaultAckTimeout),
		random:      rand.NewPCG(o.Seed, uint64(o.Index)),
		budget:      o.Budget,
		limits:      limitsFor(o.Budget.Limit()),
		requests:    buffer.NewPool(o.Budget, buffer.Requests),
		replies:     buffer.NewPool(o.Budget, buffer.Replies),
		holding:     waitList{delay: holdTime},
		throttled:   waitList{delay: throttleTime},
		lingering:   waitList{delay: lingerQuiet},
		napping:     waitList{delay: napTime},
		crowd:       max(o.Crowd, 1),
		backendsDue: Never,
		sweepDue:    Never,
	}
	w.requests.Poison, w.replies.Poison = o.Poison, o.Poison
	for _, pool := range o.Pools {
		w.addPool(pool)
	}
	w.checkMemory()
	return w
}

// Begin starts a turn.
func (w *Worker) Begin(now time.Duration) {
	w.now, w.pushedBytes = now, 0
	for _, p := range w.paces {
		p.served = 0
	}
	// A deadline gets one grace, so that timeouts work on an overloaded worker too.
	if late := now - w.backendsDue; late > heldUpTime && w.backendsDue > w.graceUntil {
		w.graceUntil = now + min(late, maxGraceTime)
	}
}

// ActiveAt is the time of the last turn in which a socket was read or written.
func (w *Worker) ActiveAt() time.Duration { return w.activeAt }

// Preconnect dials the servers of the pools that ask for it.
func (w *Worker) Preconnect() {
	for _, p := range w.pools {
		if p.config.Preconnect {
			p.preconnect()
		}
	}
}

// Settle runs what is due. It follows the turn's events, so that a reply that
// has arrived is never counted as late.
func (w *Worker) Settle() {
	for c := w.holding.popDue(w.now); c != nil; c = w.holding.popDue(w.now) {
		c.batchAnswered = true
	}
	for c := w.throttled.popDue(w.now); c != nil; c = w.throttled.popDue(w.now) {
		c.notReading = true
	}
	for c := w.lingering.popDue(w.now); c != nil; c = w.lingering.popDue(w.now) {
		c.close()
	}
	for c := w.napping.popDue(w.now); c != nil; c = w.napping.popDue(w.now) {
		c.Wake()
		if c.parked > 0 {
			w.routesDue = w.now // the server that it waits for may be back
		}
	}
	if w.behind {
		w.catchUp()
	}
	if w.now >= w.routesDue {
		w.routesDue = w.now + routeTime
		w.Refresh()
	}
	if w.now >= max(w.backendsDue, w.graceUntil) {
		w.expireBackends()
	}
	if w.transfers != nil {
		w.settleTransfers()
	}
	if w.mustRest && len(w.clients) == 0 {
		w.rest()
	}
	if w.hasRemoved {
		w.forgetRemoved()
	}
	if w.hasDiscarded {
		w.hasDiscarded = false
		w.backends = slices.DeleteFunc(w.backends, func(b *Backend) bool { return b.discarded })
	}
	if w.now >= w.sweepDue {
		w.sweep()
	}
	w.checkMemory()
	w.admitUploads()
	w.planBatches()
}

// Deadline is when the next turn must begin even if no socket has news. It is
// valid once NextChanged has returned nil.
func (w *Worker) Deadline() time.Duration {
	if w.sweepDue == Never && w.requests.Spare()+w.replies.Spare()+int64(w.spareRequests.Len()) > 0 {
		w.sweepDue = w.now + sweepTime
	}
	if w.behind || w.hasRemoved || (w.mustRest && len(w.clients) == 0) {
		return w.now
	}
	return min(w.holding.due(), w.throttled.due(), w.lingering.due(), w.napping.due(),
		max(w.backendsDue, w.graceUntil), w.sweepDue, w.memoryDue(), w.uploadsDue(), w.transfersDue(), w.batchesDue())
}

func (w *Worker) expireBackends() {
	w.backendsDue = Never
	for _, b := range w.backends {
		if b.deadline() <= w.now {
			b.expire()
		}
		b.watchDeadline()
	}
}

func (w *Worker) sweep() {
	w.sweepDue = Never
	w.requests.Trim()
	w.replies.Trim()
	w.spareRequests.Trim()
	w.spareSplits.Trim()
	w.spareKept.Trim()
}

// Clients is the number of open clients. Any goroutine may call it.
func (w *Worker) Clients() int64 { return w.clientCount.Load() }

// ReadAheadBytes is how much memory the engine may set aside for reads.
func (w *Worker) ReadAheadBytes() int { return int(w.budget.Share() / 16) }

// Buffered is the number of bytes that the worker has charged to the budget.
func (w *Worker) Buffered() int64 { return w.requests.InUse() + w.replies.InUse() }

// Drain takes no further input, answers the requests already received, closes
// each client when it is owed nothing, and calls done after the last.
func (w *Worker) Drain(done func()) {
	w.draining, w.drained = true, done
	for _, c := range w.clients {
		c.endInput()
	}
	w.checkDrained()
}

func (w *Worker) checkDrained() {
	if len(w.clients) == 0 {
		callOnce(&w.drained)
		callOnce(&w.handedOver)
	}
}

func callOnce(pending *func()) {
	if f := *pending; f != nil {
		*pending = nil
		f()
	}
}

// CloseAll gives up every connection, whatever it is owed.
func (w *Worker) CloseAll() {
	w.closed = true
	for len(w.clients) > 0 {
		w.clients[len(w.clients)-1].close()
	}
	for _, b := range w.backends {
		if b.shared() {
			b.hangUp()
			b.failAll(closedByProxy)
		} else {
			b.Close()
		}
	}
}
