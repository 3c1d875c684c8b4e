package engine

import (
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

// Every busy worker wakes by itself, divides the batches and has its own
// connections to the servers. So a load that one worker can carry stays on one,
// and a further worker is used only while those in use are close to their limit.

const (
	// sampleTime is the time over which a worker's load is measured, as the share
	// of it that the worker was on a CPU.
	sampleTime = 100 * time.Millisecond

	// stepTime is between the balancer's looks, so that a busy worker has a new sample for each.
	stepTime = sampleTime * 5 / 4

	// A worker that is above highLoad twice in a row gives clients to another.
	highLoad = 0.75

	// A worker is given up when the others would have stayed below lowLoad without
	// it for calmTime. The gap between the two loads keeps that from flapping.
	lowLoad  = 0.5
	calmTime = 2 * time.Second

	// minImbalance is the least difference of two loads that is worth a transfer.
	minImbalance = 0.2

	// retryTime is how often a worker out of use tries to send off the clients that it still has.
	retryTime = time.Second
)

// A meter measures a loop's load.
type meter struct {
	// These are the loop's.
	clock      func() time.Duration // the driver's busyTime
	began, due time.Duration
	busy       time.Duration // on clock, when the sample began
	polled     time.Duration // spent since then on polling for nothing

	// The last sample, for the balancer. A loop that sleeps takes none.
	permille atomic.Int32
	at       atomic.Int64
}

func (m *meter) start(clock func() time.Duration, now time.Duration) {
	m.clock, m.busy, m.began, m.due = clock, clock(), now, now+sampleTime
}

// sample returns the load since the last one.
func (m *meter) sample(now time.Duration) float64 {
	busy := m.clock()
	load := min(max(float64(busy-m.busy-m.polled)/float64(now-m.began), 0), 1)
	m.began, m.due, m.busy, m.polled = now, now+sampleTime, busy, 0
	m.permille.Store(int32(1000 * load))
	m.at.Store(int64(now))
	return load
}

func (g *Group) wakeBalancer() {
	select {
	case g.overloaded <- struct{}{}:
	default:
	}
}

// loadSince returns the last sample, or 0 if the loop has slept since that time.
func (m *meter) loadSince(since time.Duration) float64 {
	if time.Duration(m.at.Load()) <= since {
		return 0
	}
	return float64(m.permille.Load()) / 1000
}

// A balancer decides how many workers are in use. It has no clock and moves no client.
type balancer struct {
	least, most int
	active      int
	overloaded  int           // the worker that was at the last step, or -1
	calm        time.Duration // for how long one worker fewer would have done
}

type action uint8

const (
	noAction action = iota
	observe         // count the requests of the clients of step.from
	spread          // send a share of them to step.to
	gather          // step.from is out of use
)

type step struct {
	action   action
	from, to int
	share    float64
}

// next is called every stepTime with the loads of the active workers.
func (b *balancer) next(loads []float64) step {
	busiest, idlest := slices.Index(loads, slices.Max(loads)), slices.Index(loads, slices.Min(loads))
	watched := b.overloaded
	if b.overloaded = -1; loads[busiest] <= highLoad {
		return b.nextWhenCalm(loads)
	}
	b.calm = 0
	if watched >= 0 && loads[watched] > highLoad {
		busiest = watched
	}
	spare := loads[idlest]
	if spare >= lowLoad && b.active < b.most {
		idlest, spare = b.active, 0
	}
	gap := loads[busiest] - spare
	switch {
	case gap < minImbalance:
		return step{}
	case busiest != watched:
		b.overloaded = busiest
		return step{action: observe, from: busiest}
	}
	b.active = max(b.active, idlest+1)
	return step{action: spread, from: busiest, to: idlest, share: gap / 2 / loads[busiest]}
}

func (b *balancer) nextWhenCalm(loads []float64) step {
	var sum float64
	for _, load := range loads {
		sum += load
	}
	if b.active == b.least || sum >= lowLoad*float64(b.active-1) {
		b.calm = 0
	} else if b.calm += stepTime; b.calm >= calmTime {
		b.calm = 0
		b.active--
		return step{action: gather, from: b.active}
	}
	return step{}
}

// balance runs until the group stops. It sleeps while the least number of workers
// is in use and none of them is overloaded.
func (g *Group) balance() {
	b := balancer{least: g.opts.MinWorkers, most: len(g.loops), active: g.opts.MinWorkers, overloaded: -1}
	var lookedAt, retryAt time.Duration
	for {
		var timer <-chan time.Time
		wake := g.overloaded
		if b.active > b.least || b.overloaded >= 0 {
			timer, wake = time.After(stepTime), nil
		} else if retryAt != 0 {
			timer = time.After(retryTime)
		}
		select {
		case <-timer:
		case <-wake:
		case <-g.stopped:
			return
		}
		now, loads := topology.Now(), make([]float64, b.active)
		for i := range loads {
			loads[i] = g.loops[i].meter.loadSince(max(lookedAt, now-2*stepTime))
		}
		lookedAt = now
		s := b.next(loads)
		g.take(s, b.active)
		// A client may still be on its way to a worker that has just been given up.
		if s.action == gather || (retryAt != 0 && now >= retryAt) {
			if retryAt = 0; g.emptyResting() || s.action == gather {
				retryAt = now + retryTime
			}
		}
	}
}

// take carries out a step, after which that many workers are active.
func (g *Group) take(s step, active int) {
	from, to := g.loops[s.from], g.loops[s.to]
	switch s.action {
	case noAction:
	case observe:
		from.call(from.worker.CountRequests)
	case spread:
		to.call(func() { to.worker.SetResting(false) })
		g.active.Store(int32(active))
		g.transfer(from, s.share, func() *loop { return to })
	case gather:
		g.active.Store(int32(active))
		from.call(func() { from.worker.SetResting(true) })
	}
}

// emptyResting reports whether a worker out of use still has clients afterwards.
func (g *Group) emptyResting() bool {
	active := int(g.active.Load())
	for _, l := range g.loops[active:] {
		if l.worker.Clients() > 0 {
			g.transfer(l, 1, g.next)
		}
	}
	return g.InUse() > active
}

// transfer sends a share of a loop's clients to others. When it returns, they are
// in those loops' mailboxes, ahead of anything that Each may post.
func (g *Group) transfer(from *loop, share float64, choose func() *loop) {
	g.transferring.Lock()
	defer g.transferring.Unlock()
	done := make(chan struct{})
	send := func(t *proxy.Transfer) {
		to := choose()
		to.postSocket(t.FD, func() *proxy.Conn { return to.worker.AcceptTransfer(t) })
	}
	from.post(func() { from.worker.SendClients(share, send, func() { close(done) }) })
	<-done
}
