package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

// Options say how a Group runs its workers.
type Options struct {
	Kind Kind // one that Choose returned
	// MinWorkers is how many are in use whatever the load; at least one is.
	MinWorkers int
	// BusyPoll is how long a loop polls without sleeping after it has read or written.
	BusyPoll time.Duration
}

// A Group is the running workers of one process. Any goroutine but theirs may
// use it.
type Group struct {
	opts  Options
	loops []*loop

	active atomic.Int32  // the first so many loops get new clients
	turn   atomic.Uint32 // which of them gets the next

	// transferring is held for writing while clients are between workers, so
	// that Each finds every client once, and changes nothing under a transfer.
	transferring sync.RWMutex
	overloaded   chan struct{} // wakes the balancer
	stopped      chan struct{}
	stopOnce     sync.Once
	balancing    sync.WaitGroup
}

// Start runs each worker in a loop of its own.
func Start(workers []*proxy.Worker, opts Options) (*Group, error) {
	opts.MinWorkers = min(max(opts.MinWorkers, 1), len(workers))
	g := &Group{opts: opts, overloaded: make(chan struct{}, 1), stopped: make(chan struct{})}
	g.active.Store(int32(opts.MinWorkers))
	for _, w := range workers {
		l, err := g.startLoop(w)
		if err != nil {
			g.Stop()
			return nil, err
		}
		g.loops = append(g.loops, l)
	}
	for i, l := range g.loops {
		if i < opts.MinWorkers {
			l.call(l.worker.Preconnect)
		} else {
			l.call(func() { l.worker.SetResting(true) })
		}
	}
	if len(workers) > 1 {
		g.balancing.Go(g.balance)
	}
	return g, nil
}

// Adopt takes an accepted non-blocking socket and gives it, as a client of the
// pool with that index, to a worker in use.
func (g *Group) Adopt(fd int, pool int) { g.next().postClient(fd, pool, peerOf(fd)) }

func (l *loop) postClient(fd, pool int, peer proxy.Peer) {
	l.postSocket(fd, func() *proxy.Conn { return l.worker.Accept(pool, peer) })
}

// AdoptMoved is Adopt for a client that another process handed over. It takes
// state and input. The client waits until release is called.
func (g *Group) AdoptMoved(fd, pool int, state, input []byte) (release func(whole bool)) {
	l, peer := g.next(), peerOf(fd)
	var conn *proxy.Conn // the worker's
	l.postSocket(fd, func() *proxy.Conn {
		conn = l.worker.AcceptMoved(pool, peer, state, input)
		return conn
	})
	return func(whole bool) { l.post(func() { l.worker.Released(conn, whole) }) }
}

// postSocket takes fd, for the connection that accept begins on the worker.
func (l *loop) postSocket(fd int, accept func() *proxy.Conn) {
	if !l.post(func() { l.adopt(fd, accept()) }) {
		_ = unix.Close(fd)
	}
}

func peerOf(fd int) (peer proxy.Peer) {
	if sockaddr, err := unix.Getpeername(fd); err == nil {
		peer.AddrPort = addrPortOf(sockaddr)
	}
	return peer
}

// next returns the loop for a new client. Those in use take turns, which spreads
// short connections too; the balancer evens out the others.
func (g *Group) next() *loop { return g.loops[g.turn.Add(1)%uint32(g.active.Load())] }

// InUse is the number of workers that get new clients, or have some that could not leave.
func (g *Group) InUse() int {
	active := int(g.active.Load())
	count := active
	for _, l := range g.loops[active:] {
		if l.worker.Clients() > 0 {
			count++
		}
	}
	return count
}

// Each runs f on one worker after another, and returns when all have run it.
// After Stop it does nothing.
func (g *Group) Each(f func(*proxy.Worker)) {
	g.transferring.RLock()
	defer g.transferring.RUnlock()
	for _, l := range g.loops {
		l.call(func() { f(l.worker) })
	}
}

// Stop closes every connection and waits for the loops to end.
func (g *Group) Stop() {
	g.stopOnce.Do(func() { close(g.stopped) })
	g.balancing.Wait()
	for _, l := range g.loops {
		l.stop()
	}
	for _, l := range g.loops {
		<-l.ended
	}
}
