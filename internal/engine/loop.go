package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

// maxSegments is the most pieces of a connection's output that one write takes.
const maxSegments = 16

// A driver does one worker's I/O. Only wake may be called from another goroutine.
type driver interface {
	// wait blocks until there are events or timeout has passed. If it can, it
	// lets them gather for pause first.
	wait(pause, timeout time.Duration)
	// dispatch reports the events to the worker.
	dispatch()
	// apply makes c's socket what c asks for.
	apply(c *proxy.Conn)
	// adopt takes a connected socket for c.
	adopt(fd int, c *proxy.Conn)
	// wake ends the current or the next wait.
	wake()
	// busyTime is how long the loop has worked so far.
	busyTime() time.Duration
	// sockets is the number of sockets not yet closed.
	sockets() int
	// release frees the driver once it has no socket.
	release()
}

// A loop runs one worker.
type loop struct {
	group      *Group
	worker     *proxy.Worker
	driver     driver
	meter      meter
	handshakes int // that are running
	ended      chan struct{}
	stopping   bool

	// The mailbox is how other goroutines reach the worker. A turn that finds
	// hasMail false takes no lock.
	hasMail atomic.Bool
	mu      sync.Mutex
	mail    []func()
	sealed  bool
}

func (g *Group) startLoop(w *proxy.Worker) (*loop, error) {
	l := &loop{group: g, worker: w, ended: make(chan struct{})}
	started := make(chan error)
	go func() {
		// A driver may bind itself to the thread that makes it.
		d, err := newDriver(g.opts.Kind, w)
		l.driver = d
		started <- err
		if err == nil {
			l.meter.start(d.busyTime, topology.Now())
			l.run()
		}
	}()
	return l, <-started
}

func (l *loop) run() {
	defer close(l.ended)
	defer l.driver.release()
	w, d, busyPoll := l.worker, l.driver, l.group.opts.BusyPoll
	timeout, now := proxy.Never, topology.Now()
	for !l.stopping || d.sockets()+l.handshakes > 0 {
		last, polling := now, busyPoll > 0 && now < w.ActiveAt()+busyPoll
		if polling {
			d.wait(0, 0)
		} else {
			d.wait(min(w.Pause(), timeout), timeout)
		}
		now = topology.Now()
		w.Begin(now)
		d.dispatch()
		if l.hasMail.Load() {
			l.readMail()
		}
		w.Settle()
		for c := w.NextChanged(); c != nil; c = w.NextChanged() {
			if c.Handshake() == nil {
				d.apply(c)
			} else {
				l.applyHandshake(c)
			}
		}
		timeout = max(w.Deadline()-now, 0)
		if polling && w.ActiveAt() < last {
			l.meter.polled += now - last // neither of the two turns had anything to do
		}
		if now >= l.meter.due && l.meter.sample(now) > highLoad {
			l.group.wakeBalancer()
		}
	}
}

// adopt takes the socket of a client.
func (l *loop) adopt(fd int, c *proxy.Conn) {
	if c.Handshake() == nil {
		l.driver.adopt(fd, c)
	} else {
		l.shakeWithClient(fd, c)
	}
}
