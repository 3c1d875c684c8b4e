package engine

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

// A Group is the running workers of one process. Any goroutine but theirs may
// use it.
type Group struct {
	loops []*loop
	turn  atomic.Uint64 // breaks ties between equally loaded workers
}

// Start runs each worker in a loop of its own, on an engine that Choose returned.
func Start(kind Kind, workers []*proxy.Worker) (*Group, error) {
	g := new(Group)
	for _, w := range workers {
		l, err := startLoop(kind, w)
		if err != nil {
			g.Stop()
			return nil, err
		}
		g.loops = append(g.loops, l)
	}
	g.Each((*proxy.Worker).Preconnect)
	return g, nil
}

// Adopt takes an accepted non-blocking socket and gives it, as a client of the
// pool with that index, to the worker that has the fewest.
func (g *Group) Adopt(fd int, pool int) {
	g.leastLoaded().adopt(fd, func(w *proxy.Worker, peer proxy.Peer) *proxy.Conn { return w.Accept(pool, peer) })
}

// AdoptMoved is Adopt for a client that another process handed over. It takes
// state and input. The client waits until release is called.
func (g *Group) AdoptMoved(fd, pool int, state, input []byte) (release func(whole bool)) {
	l := g.leastLoaded()
	var conn *proxy.Conn // the worker's
	l.adopt(fd, func(w *proxy.Worker, peer proxy.Peer) *proxy.Conn {
		conn = w.AcceptMoved(pool, peer, state, input)
		return conn
	})
	return func(whole bool) { l.post(func() { l.worker.Released(conn, whole) }) }
}

func (l *loop) adopt(fd int, accept func(*proxy.Worker, proxy.Peer) *proxy.Conn) {
	var peer proxy.Peer
	if sockaddr, err := unix.Getpeername(fd); err == nil {
		peer.AddrPort = addrPortOf(sockaddr)
	}
	l.arriving.Add(1)
	posted := l.post(func() {
		c := accept(l.worker, peer)
		l.driverOf(c).adopt(fd, c)
		l.arriving.Add(-1)
	})
	if !posted {
		_ = unix.Close(fd)
	}
}

func (g *Group) leastLoaded() *loop {
	first := int(g.turn.Add(1) % uint64(len(g.loops)))
	best := g.loops[first]
	for _, l := range g.loops {
		if l.load() < best.load() {
			best = l
		}
	}
	return best
}

// Each runs f on one worker after another, and returns when all have run it.
// After Stop it does nothing.
func (g *Group) Each(f func(*proxy.Worker)) {
	done := make(chan struct{})
	for _, l := range g.loops {
		if l.post(func() { f(l.worker); done <- struct{}{} }) {
			<-done
		}
	}
}

// Stop closes every connection and waits for the loops to end.
func (g *Group) Stop() {
	for _, l := range g.loops {
		l.stop()
	}
	for _, l := range g.loops {
		<-l.ended
	}
}
