package proxy

import (
	"slices"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/stats"
)

// A request that did not run is parked. Its client is then served no further,
// and when it has nothing left in flight, the parked requests go out again in
// their order, one of each slot at a time, so that none overtakes another. The
// client goes on when the last of them is answered.

const (
	// outageTime is how long a request waits for a failover when the pool has
	// no timeout. Once a server has been down that long, requests fail at once.
	outageTime = 10 * time.Second

	// maxRefusals bounds the redirects and passing errors of one request. With
	// the pauses between them it comes to about three seconds.
	maxRefusals = 64
	maxPause    = 50 * time.Millisecond

	// settledTime is how long a blocking request must have waited at a server
	// for its earlier troubles to be forgotten.
	settledTime = time.Second
)

// Servers that a Plan can name beside real ones.
const (
	// ToOwner is whichever owns the request's slot when it is sent again.
	ToOwner = -2
	// Undecided has the session asked again after the pause.
	Undecided = -3
)

// A Plan says how to send a request again.
type Plan struct {
	Server int
	// Prefix holds commands that go before the request, each with one reply. The
	// plan borrows them for good, so they must never change.
	Prefix [][]byte
	// Pause waits a little first, longer each time.
	Pause bool
	// Marks are the session's own, for [Request.LastPlan].
	Marks uint32
	// Avoid lists the servers that may have run the request. It waits rather
	// than go to one of them, whatever Server is.
	Avoid []int
}

// LastPlan is how a kept request was last sent again, or the zero Plan.
func (r *Request) LastPlan() Plan { return r.kept.plan }

// refused ends a request whose reply is an error, unless it is to be sent again.
func (r *Request) refused() {
	var plan Plan
	if r.kept != nil {
		plan, r.unrun = r.client.resender().Refused(r)
	}
	if !r.unrun {
		r.complete()
		return
	}
	if r.client.pool.config.ReadFrom == config.ReadPreferReplica {
		r.manner &^= FromReplica
	}
	if r.kept.plan.Server != Undecided {
		r.renewPatience()
	}
	r.retry(plan)
}

// retry parks r, unless it has been turned away too often or for too long.
func (r *Request) retry(plan Plan) {
	r.keptUse.troubled = true
	if r.kept.refusals++; r.kept.refusals > maxRefusals || !r.park(plan) {
		r.giveUp()
	}
}

// renewPatience follows r's return from a server. A blocking request can outlast
// any number of migrations, so each has bounds of its own.
func (r *Request) renewPatience() {
	if k := r.kept; r.manner&Blocks != 0 && r.bytes > 0 && r.client.conn.worker.now-r.queuedAt >= settledTime {
		k.until, k.parkings, k.refusals = Never, 0, 0
	}
}

func (c *Client) resender() Resender {
	return c.session.(Resender) //nolint:errcheck // Keep's condition
}

func (r *Request) giveUp() {
	r.client.resender().GaveUp(r)
	r.complete()
}

// missed ends a request whose server was out of reach, unless a failover may
// yet bring another and it is safe to send again.
func (r *Request) missed(reason stats.Reason, text string, written bool) {
	r.failFor(reason, text)
	r.unrun = !written
	if r.kept != nil && (!written || r.manner&ReadOnly != 0) && r.awaitsFailover() {
		if written {
			r.renewPatience()
		}
		if r.park(Plan{Server: ToOwner, Pause: true, Avoid: r.kept.plan.Avoid}) {
			return
		}
	}
	r.complete()
}

func (r *Request) awaitsFailover() bool {
	p := r.client.pool
	route := &p.table.Routes[r.server]
	longDown := route.Trouble() != "" && !route.Gone && p.worker.now-route.DownAt > max(outageTime, p.config.Timeout)
	return p.config.FailsOver() && !longDown
}

func (r *Request) park(plan Plan) bool {
	c, k := r.client, r.kept
	now := c.conn.worker.now
	if k.until == Never {
		k.until = now + outageTime
	}
	if now >= k.until || (r.manner&Blocks != 0 && c.inputEnded) {
		return false
	}
	if plan.Pause {
		c.resendAt = max(c.resendAt, now+min(time.Millisecond<<min(k.parkings, 8), maxPause))
	}
	k.plan, k.parked, r.keptUse.troubled = plan, true, true
	k.epoch = c.pool.table.Epoch
	k.parkings++
	c.parked++
	c.conn.touch()
	return true
}

// endPauses lets the pool's parked requests go out at once, for a server is back.
func (p *LocalPool) endPauses() {
	p.EachClient(func(c *Client) {
		if c.parked > 0 {
			c.resendAt = 0
			c.conn.touch()
		}
	})
}

// leaves returns the client's requests that go to a server, in order.
func (c *Client) leaves() []*Request {
	var leaves []*Request
	for r := c.first; r != nil; r = r.next {
		if r.split == nil {
			leaves = append(leaves, r)
			continue
		}
		for f := range r.Fragments() {
			leaves = append(leaves, f)
		}
	}
	return leaves
}

// resendParked runs one round. The client has nothing in flight.
func (c *Client) resendParked() {
	c.pool.refresh()
	c.HoldNext()
	leaves := c.leaves()
	c.dropOvertaken(leaves)
	busy := map[int32]bool{}
	for _, r := range leaves {
		switch {
		case r.kept == nil || !r.kept.parked:
		case c.conn.worker.now >= r.kept.until:
			r.unpark()
			r.giveUp()
		case busy[r.slot]:
		case r.kept.plan.Server == Undecided || r.planOutdated():
			busy[r.slot] = true
			r.unpark()
			r.refused()
		default:
			busy[r.slot] = true
			r.resend()
		}
	}
	c.deliver()
}

// dropOvertaken leaves a parked request with its error if a later one has run
// that it must not follow.
func (c *Client) dropOvertaken(leaves []*Request) {
	ran := map[int32][]*Request{}
	for i := len(leaves) - 1; i >= 0; i-- {
		r := leaves[i]
		if r.done && !r.unrun && r.bytes > 0 { // one that the proxy answered has none
			ran[r.slot] = append(ran[r.slot], r)
		}
		if r.done || r.kept.checked {
			continue
		}
		r.kept.checked = true
		for _, later := range ran[r.slot] {
			if r.manner&later.manner&ReadOnly == 0 && c.resender().Conflict(r, later) {
				r.unpark()
				r.giveUp()
				break
			}
		}
	}
}

// planOutdated reports whether an interrupted request would go on to wait where
// its key no longer is. Only a cluster's node would say so.
func (r *Request) planOutdated() bool {
	p := r.client.pool
	return r.manner&Blocks != 0 && !p.config.FailsOver() && r.kept.epoch != p.table.Epoch
}

func (r *Request) unpark() {
	r.kept.parked = false
	r.client.parked--
}

func (r *Request) resend() {
	c, k := r.client, r.kept
	r.unpark()
	prefix, server := k.plan.Prefix, k.plan.Server
	if server == ToOwner {
		server = c.owner(int(r.slot))
	} else {
		r.manner &^= FromReplica
	}
	if slices.Contains(k.plan.Avoid, server) {
		k.plan.Pause = true
		r.retry(k.plan)
		return
	}
	r.DropReply()
	r.outcome, r.erred, r.unrun, r.skip = outcome{}, false, false, k.skip+int32(len(prefix))
	c.owedBytes -= r.bytes
	r.bytes = 0
	r.dispatch(server)
	for _, command := range prefix {
		r.write(command)
	}
	r.write(r.Kept())
}
