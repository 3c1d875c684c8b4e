package daemon

import (
	"time"

	"nuthatch/internal/engine"
	"nuthatch/internal/handover"
	"nuthatch/internal/proxy"
)

// departures are the clients on their way to the new process. They belong to
// the goroutine that runs inbox.
type departures struct {
	group *engine.Group
	inbox *mailbox
	send  func(m handover.Message, fd int) bool // borrows fd

	pending  map[uint64]*departure
	unheard  int                    // of those, how many the new process has not answered
	heardAt  time.Time              // when it last answered, or last had nothing to answer
	occupied map[*proxy.Worker]bool // the workers that have clients; nil before begin
	moved    int
	endedAt  time.Time // when no further client was to go
	recalled bool
}

// A departure keeps its socket and state until the release is sent. Up to then
// the new process has neither read nor written, so the client can come back.
type departure struct {
	proxy.Handoff
	adopted         bool // by the new process
	released, whole bool // by the worker
}

func newDepartures(group *engine.Group, inbox *mailbox, send func(handover.Message, int) bool) *departures {
	return &departures{group: group, inbox: inbox, send: send, pending: map[uint64]*departure{}}
}

// begin has the workers move each client when they can. It may be repeated.
func (d *departures) begin() {
	if !d.endedAt.IsZero() {
		return
	}
	d.occupied = map[*proxy.Worker]bool{}
	d.group.Each(func(w *proxy.Worker) {
		d.occupied[w] = true // Each waits, so nothing else is at work on d
		w.HandOver(&proxy.Handover{
			Send:    func(h proxy.Handoff) { d.inbox.post(func() { d.depart(h) }) },
			Release: func(id uint64, whole bool) { d.inbox.post(func() { d.released(id, whole) }) },
			Done:    func() { d.inbox.post(func() { delete(d.occupied, w) }) },
		})
	})
}

// end leaves the clients that have not set out where they are.
func (d *departures) end() {
	if d.endedAt.IsZero() {
		d.endedAt = time.Now()
		d.group.Each(func(w *proxy.Worker) { w.HandOver(nil) })
		d.inbox.run()
	}
}

// depart takes h's descriptor.
func (d *departures) depart(h proxy.Handoff) {
	d.pending[h.ID] = &departure{Handoff: h}
	if d.recalled {
		return
	}
	d.send(handover.Message{Type: handover.Client, ID: h.ID, Pool: h.Pool, State: h.State, Input: h.Input}, h.FD)
	if d.unheard++; d.unheard == 1 {
		d.heardAt = time.Now()
	}
}

func (d *departures) adopted(id uint64) {
	if c := d.pending[id]; c != nil && !c.adopted {
		c.adopted, d.heardAt = true, time.Now()
		d.unheard--
		d.advance(c)
	}
}

func (d *departures) released(id uint64, whole bool) {
	c := d.pending[id]
	c.released, c.whole = true, whole
	d.advance(c)
}

func (d *departures) advance(c *departure) {
	switch {
	case !c.released:
	case d.recalled:
		delete(d.pending, c.ID)
		d.group.AdoptMoved(c.FD, c.Pool, c.State, c.Input)(c.whole)
	case c.adopted && d.send(handover.Message{Type: handover.Release, ID: c.ID, Whole: c.whole}, handover.NoSocket):
		delete(d.pending, c.ID)
		handover.CloseSocket(c.FD)
		d.moved++
	}
}

func (d *departures) stalled() bool {
	return d.unheard > 0 && time.Since(d.heardAt) > handover.Patience
}

// settled reports whether no client is left to wait for. After end, that
// includes those who do not read the last that this process writes to them.
func (d *departures) settled() bool {
	if !d.endedAt.IsZero() {
		return len(d.pending) == 0 || (d.unheard == 0 && time.Since(d.endedAt) > handover.Patience)
	}
	return d.occupied != nil && len(d.occupied) == 0 && len(d.pending) == 0
}

// abandon gives up the clients that are still on their way.
func (d *departures) abandon() {
	for _, c := range d.pending {
		handover.CloseSocket(c.FD)
	}
}

// left counts the clients that this process still has.
func (d *departures) left() (count int) {
	d.group.Each(func(w *proxy.Worker) { count += int(w.Clients()) })
	return count
}

// recall gives the workers back the clients that were not released, and returns their number.
func (d *departures) recall() int {
	d.recalled = true
	d.end()
	d.inbox.run()
	returning := len(d.pending)
	for _, c := range d.pending {
		d.advance(c)
	}
	// A subscriber returns when its worker has done with it, which takes a moment.
	if len(d.pending) > 0 {
		go func() {
			for len(d.pending) > 0 {
				<-d.inbox.ready
				d.inbox.run()
			}
		}()
	}
	return returning
}
