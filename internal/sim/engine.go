package sim

import (
	"fmt"
	"time"

	"nuthatch/internal/proxy"
)

const (
	// A worker spins if it asks for more than this in one turn, or for more
	// than this many turns in a row with no time between them.
	maxChanges    = 100_000
	maxEagerTurns = 2
)

// An engine drives one worker as the real ones do. It gives the worker a turn
// only for a socket's news, for mail and at its deadline.
type engine struct {
	world  *world
	name   string
	worker *proxy.Worker
	// completes makes it work as io_uring does: a write is submitted, happens
	// and is reported at three different times, and pausing or closing takes a
	// while. Otherwise it works as epoll does.
	completes bool

	next         alarm
	ready, spare []*socket
	mail         []func()

	open       int // sockets
	dials      int
	drains     int
	eagerTurns int
	sending    bool // see sendClients
	draining   bool
	closed     bool
}

func newEngine(w *world, options proxy.Options) *engine {
	e := &engine{world: w, name: fmt.Sprint("worker", options.Index), worker: proxy.NewWorker(options), completes: w.percent(60)}
	e.next.run = e.turn
	e.post(e.worker.Preconnect)
	return e
}

// post has f run in the worker's next turn.
func (e *engine) post(f func()) {
	e.mail = append(e.mail, f)
	e.world.soon(&e.next)
}

func (e *engine) turn() {
	w := e.world
	e.worker.Begin(w.now)
	e.dispatch()
	e.worker.Settle()
	changes := 0
	for c := e.worker.NextChanged(); c != nil; c = e.worker.NextChanged() {
		if changes++; changes > maxChanges {
			w.fail("%s spins within a turn", e.name)
		}
		e.apply(c)
	}
	w.checkBudget()
	w.monitor.poll()
	if w.uploading() {
		w.saw(uploadTurn, e.name)
	}
	e.sleep(e.worker.Deadline())
}

func (e *engine) sleep(deadline time.Duration) {
	w := e.world
	if deadline > w.now {
		e.eagerTurns = 0
	} else if e.eagerTurns++; e.eagerTurns > maxEagerTurns {
		w.fail("%s spins: its deadline stays at %v", e.name, deadline)
	}
	if deadline != proxy.Never {
		w.set(&e.next, deadline)
	}
}

func (e *engine) dispatch() {
	ready, mail := e.ready, e.mail
	e.ready, e.spare, e.mail = e.spare[:0], ready, nil
	e.world.Shuffle(len(ready), func(i, j int) { ready[i], ready[j] = ready[j], ready[i] })
	for _, s := range ready {
		s.poll()
	}
	for _, f := range mail {
		f()
	}
}

func (e *engine) apply(c *proxy.Conn) {
	switch s, _ := c.Socket.(*socket); {
	case s != nil:
		s.apply()
	case c.Closing():
		e.worker.Closed(c)
	default:
		e.dial(c)
	}
}

func (e *engine) dial(c *proxy.Conn) {
	target := e.world.serverAt(c.Addr())
	if e.closed {
		e.world.fail("%s has closed everything, and dials %s", e.name, target.name)
	}
	e.dials++
	s := newSocket(e, fmt.Sprint(e.name, "-", target.name, "#", e.dials))
	if err := target.dialled(s, c.Addr()); err != nil {
		e.worker.Failed(c, err)
		return
	}
	s.attach(c)
}

func (e *engine) closeAll() {
	e.worker.CloseAll()
	e.closed = true
}

func (e *engine) drain() {
	e.world.note(e.name, "drains", nil)
	e.worker.Drain(func() {
		e.drains++
		e.world.saw(drained, e.name)
	})
	for _, c := range e.world.visitors {
		if c.engine == e {
			c.cutOff()
		}
	}
	e.draining = true
}
