package topology

import (
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// A Pool holds what all workers agree on about one pool's servers. Any
// goroutine may call its methods.
type Pool struct {
	cfg   *config.Pool
	log   *slog.Logger
	table atomic.Pointer[Table]
	// failures counts each server's failures since its last reply. Every reply
	// reads it, so it is outside the mutex.
	failures []atomic.Int32

	// Workers take mu, so it is never held across I/O, logging included.
	mu        sync.Mutex
	servers   []server
	names     map[string]*name // the map itself is fixed by NewPool
	ejections uint64
}

type server struct {
	route Route // route.Addrs is shared with Tables: replace it, never edit it
	name  *name // nil unless the host needs a lookup

	lastFailureAt time.Duration
	probeAt       time.Duration // meaningful while route.Down is set
	probeGap      time.Duration // between the last probe and the next
	wake          signal        // probeAt moved

	ejectedAt  time.Duration // 0 if never
	ejectedFor time.Duration // the wait before the first probe, last time
	returnedAt time.Duration
}

// A signal tells a Monitor to ask again when its work is due.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

// raise never blocks, whether or not anything listens.
func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// NewPool starts with every server in use. Those given by IP address or socket
// path have a route at once; the others get one from Resolved.
func NewPool(cfg *config.Pool, log *slog.Logger) *Pool {
	p := &Pool{
		cfg:      cfg,
		log:      log.With("pool", cfg.Name),
		failures: make([]atomic.Int32, len(cfg.Servers)),
		servers:  make([]server, len(cfg.Servers)),
		names:    map[string]*name{},
	}
	for i, line := range cfg.Servers {
		s := &p.servers[i]
		s.wake = newSignal()
		if line.Path != "" {
			s.route.Addrs = []Addr{{Path: line.Path}}
		} else if ip, err := netip.ParseAddr(line.Host); err == nil {
			s.route.Addrs = []Addr{tcpAddr(ip, line.Port)}
		} else {
			s.name = p.addName(line.Host, i)
		}
	}
	p.publish(p.place())
	return p
}

// Config returns the configuration that the pool was made from.
func (p *Pool) Config() *config.Pool { return p.cfg }

// Table returns the current routing table. The pointer changes whenever
// anything in the table does.
func (p *Pool) Table() *Table { return p.table.Load() }

// place builds the placement over the servers that are not ejected. The caller
// holds mu.
func (p *Pool) place() *placement.Map {
	nodes := make([]placement.Node, len(p.servers))
	for i, line := range p.cfg.Servers {
		ejected := p.cfg.AutoEjectHosts && p.servers[i].route.Down != ""
		nodes[i] = placement.Node{Name: line.Name, Weight: line.Weight, Ejected: ejected}
	}
	return placement.New(p.cfg.Placement, nodes)
}

// publish makes the current routes visible to workers. The caller holds mu.
func (p *Pool) publish(keys *placement.Map) {
	routes := make([]Route, len(p.servers))
	for i := range p.servers {
		routes[i] = p.servers[i].route
	}
	p.table.Store(&Table{Placement: keys, Routes: routes})
}

// publishHealth publishes after a server has left or returned, which is the
// only thing that can move a key. The caller holds mu.
func (p *Pool) publishHealth() {
	if p.cfg.AutoEjectHosts {
		p.publish(p.place())
	} else {
		p.publish(p.Table().Placement)
	}
}

func (p *Pool) serverLog(server int) *slog.Logger {
	line := p.cfg.Servers[server]
	return p.log.With("server", line.Name, "address", line.Address())
}
