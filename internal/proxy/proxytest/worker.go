package proxytest

import (
	"slices"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

const (
	// readBytes is the most that a connection delivers in one turn.
	readBytes = 64 << 10

	// maxTurns in one step are taken for a core that spins.
	maxTurns = 100_000
)

// A worker is the engine of one proxy.Worker. Like a real one it learns what a
// connection wants only from NextChanged, so a change that the core fails to
// announce has no effect. It allocates nothing in steady state.
type worker struct {
	proxy    *Proxy
	core     *proxy.Worker
	deadline time.Duration
	begun    bool
	senders  []*Conn // those with something for the core, in the order they got it
	segments [16][]byte
}

// run gives turns to the workers until none has anything to do.
func (p *Proxy) run() {
	for turns, busy := 0, !p.held; busy; turns++ {
		if turns == maxTurns {
			p.t.Fatalf("the proxy is still busy after %d turns with no time passing", turns)
		}
		busy = false
		for _, w := range p.workers {
			if w.begun || w.deadline <= p.now || slices.ContainsFunc(w.senders, (*Conn).deliverable) {
				w.turn()
				busy = true
			}
		}
	}
}

// begin starts a turn, which the next run ends.
func (w *worker) begin() {
	w.core.Begin(w.proxy.now)
	w.begun = true
}

func (w *worker) turn() {
	w.begin()
	for _, c := range w.senders {
		if c.deliverable() {
			c.deliver()
		}
	}
	w.senders = slices.DeleteFunc(w.senders, func(c *Conn) bool { return !c.pending() })
	w.core.Settle()
	for c := w.core.NextChanged(); c != nil; c = w.core.NextChanged() {
		w.apply(c)
	}
	w.deadline, w.begun = w.core.Deadline(), false
}

func (w *worker) apply(core *proxy.Conn) {
	c, _ := core.Socket.(*Conn)
	switch {
	case core.Closing():
		if c != nil {
			c.closed = true
		}
		w.core.Closed(core)
	case c == nil:
		s := w.proxy.serverAt(core.Addr())
		c = w.newConn("server "+s.name, core)
		c.Addr = core.Addr().String()
		s.dials = append(s.dials, c)
	default:
		c.reading, c.finished = core.Reading(), core.Finished()
		if c.write(); core.Lending() && core.Transferring() {
			w.core.Lent(core, 0, nil)
		}
	}
}

func (w *worker) newConn(name string, core *proxy.Conn) *Conn {
	c := &Conn{t: w.proxy.t, worker: w, name: name, core: core, room: unlimited}
	core.Socket = c
	w.proxy.conns = append(w.proxy.conns, c)
	return c
}

func (p *Proxy) serverAt(addr topology.Addr) *Server {
	for i, route := range p.Topology.Table().Routes {
		if slices.Contains(route.Addrs, addr) {
			return p.servers[i]
		}
	}
	p.t.Fatalf("the proxy dials %s, which is no server's address", addr)
	return nil
}
