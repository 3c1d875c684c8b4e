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
	// adopt takes an accepted socket for c.
	adopt(fd int, c *proxy.Conn)
	// wake ends the current or the next wait.
	wake()
	// sockets is the number of sockets not yet closed.
	sockets() int
	// release frees the driver once it has no socket.
	release()
}

// A loop runs one worker.
type loop struct {
	worker *proxy.Worker
	driver driver
	// secure carries the TLS connections. It is driver too, if that is portable.
	secure   *portable
	arriving atomic.Int64 // clients in the mailbox
	ended    chan struct{}
	stopping bool

	// The mailbox is how other goroutines reach the worker. A turn that finds
	// hasMail false takes no lock.
	hasMail atomic.Bool
	mu      sync.Mutex
	mail    []func()
	sealed  bool
}

func startLoop(kind Kind, w *proxy.Worker) (*loop, error) {
	l := &loop{worker: w, ended: make(chan struct{})}
	started := make(chan error)
	go func() {
		// A driver may bind itself to the thread that makes it.
		d, err := newDriver(kind, w)
		if l.secure, _ = d.(*portable); err == nil && l.secure == nil {
			l.secure = newPortable(w, d.wake)
		}
		l.driver = d
		started <- err
		if err == nil {
			l.run()
		}
	}()
	return l, <-started
}

func (l *loop) run() {
	defer close(l.ended)
	defer l.driver.release()
	defer l.secure.release()
	w, d := l.worker, l.driver
	timeout := proxy.Never
	for !l.stopping || d.sockets()+l.secure.sockets() > 0 {
		d.wait(min(w.Pause(), timeout), timeout)
		now := topology.Now()
		w.Begin(now)
		d.dispatch()
		if l.secure.open > 0 && d != driver(l.secure) {
			l.secure.dispatch()
		}
		if l.hasMail.Load() {
			l.readMail()
		}
		w.Settle()
		for c := w.NextChanged(); c != nil; c = w.NextChanged() {
			l.driverOf(c).apply(c)
		}
		timeout = max(w.Deadline()-now, 0)
	}
}

func (l *loop) driverOf(c *proxy.Conn) driver {
	if c.TLS() != nil {
		return l.secure
	}
	return l.driver
}

func (l *loop) load() int64 { return l.worker.Clients() + l.arriving.Load() }
