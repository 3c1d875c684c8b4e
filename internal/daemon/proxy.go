package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"nuthatch/internal/admin"
	"nuthatch/internal/buffer"
	"nuthatch/internal/config"
	"nuthatch/internal/engine"
	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

// Options are the settings of a proxy that are not in its configuration file.
type Options struct {
	Engine         engine.Kind
	Workers        int // the most that may be in use
	MinWorkers     int
	BusyPoll       time.Duration
	MaxMemoryBytes int64
	StatsAddress   string // host:port, or empty for no stats port
	Version        string // what the stats port reports
	Admin          admin.Options
}

// A Proxy serves the pools of one configuration at a time. Its methods belong
// to one goroutine, except those that say otherwise.
type Proxy struct {
	opts    Options
	log     *slog.Logger
	started time.Time
	engine  engine.Kind
	budget  *buffer.Budget
	monitor *topology.Monitor
	group   *engine.Group

	cfg       *config.Config
	listeners []*listener // indexed like cfg.Pools
	acceptors map[*listener]*acceptor
	services  []*service

	adminToken config.Secret

	pools    atomic.Pointer[[]Pool] // indexed like cfg.Pools
	indexes  atomic.Int64           // how many pools the workers were ever given
	draining atomic.Bool
	attempts attempts
}

// Start binds every listener and serves until Stop. If it fails, it leaves
// nothing open and no socket file behind.
func Start(cfg *config.Config, opts Options, log *slog.Logger) (*Proxy, error) {
	p, err := prepare(cfg, opts, log, nil)
	if err == nil {
		p.open()
	}
	return p, err
}

// prepare is Start short of accepting anyone. It uses those of the inherited
// listeners that fit, and changes none of them.
func prepare(cfg *config.Config, opts Options, log *slog.Logger, inherited []*listener) (*Proxy, error) {
	kind, why, err := engine.Choose(opts.Engine)
	if err != nil {
		return nil, err
	}
	p := &Proxy{opts: opts, log: log, engine: kind, cfg: cfg, acceptors: map[*listener]*acceptor{}}
	if why != "" {
		p.logFallback(why)
	}
	p.budget = buffer.NewBudget(opts.MaxMemoryBytes, opts.Workers)
	p.started = time.Now()
	p.attempts.reloads.LoadedAt = p.started

	if p.adminToken, err = adminToken(opts.Admin); err != nil {
		return nil, err
	}
	// Binding comes first, so that a start that fails on a taken address has dialled no server.
	if p.listeners, err = bindPools(cfg, inherited); err != nil {
		return nil, err
	}
	if err = p.bindServices(inherited); err == nil {
		err = p.startWorkers()
	}
	if err != nil {
		p.closeListeners()
		p.closeServices(everyService)
		return nil, err
	}
	return p, nil
}

func (p *Proxy) startWorkers() (err error) {
	pools := make([]Pool, len(p.cfg.Pools))
	var tops []*topology.Pool
	var shared []*proxy.Pool
	for i, cfg := range p.cfg.Pools {
		pools[i] = p.newPool(cfg)
		pools[i].Address = p.listeners[i].address
		tops, shared = append(tops, pools[i].Topology), append(shared, pools[i].Core)
	}
	p.pools.Store(&pools)
	p.monitor = topology.StartMonitor(tops)

	start := func() {
		p.group, err = engine.Start(p.newWorkers(shared), engine.Options{Kind: p.engine, MinWorkers: p.opts.MinWorkers, BusyPoll: p.opts.BusyPoll})
	}
	if start(); err != nil && p.engine == engine.Uring && p.opts.Engine == engine.Auto {
		// A limit can have room for the probe's ring, and not for every worker's.
		p.engine = engine.Epoll
		p.logFallback(err.Error())
		start()
	}
	if err != nil {
		p.monitor.Stop()
		return fmt.Errorf("start the %s engine: %w", p.engine, err)
	}
	return nil
}

func (p *Proxy) newWorkers(pools []*proxy.Pool) []*proxy.Worker {
	workers := make([]*proxy.Worker, p.opts.Workers)
	for i := range workers {
		workers[i] = proxy.NewWorker(proxy.Options{Index: i, Pools: pools, Budget: p.budget, Log: p.log, Seed: rand.Uint64(), Sample: p.opts.Admin.Address != ""})
	}
	return workers
}

func (p *Proxy) logFallback(why string) {
	p.log.Info("io_uring is not available", "using", string(p.engine), "reason", why)
}

// open accepts clients and serves the other ports, wherever that is not under way.
func (p *Proxy) open() {
	for i, pool := range p.Pools() {
		l, cfg := p.listeners[i], p.cfg.Pools[i]
		if l.closed {
			continue
		}
		if err := l.tune(cfg.Listen.Mode, socketOptionsOf(cfg)); err != nil {
			p.log.Warn("cannot change the listener", "pool", cfg.Name, "address", l.address, "error", err.Error())
		}
		if a := p.acceptors[l]; a != nil {
			a.pool.Store(int64(pool.Index))
			continue
		}
		a := &acceptor{listener: l, reserved: p.reservedDescriptors, adopt: p.group.Adopt, dequeue: acceptSocket, log: p.log.With("address", l.address)}
		if p.group.AcceptsInLoop() {
			a.inLoop = p.group.Accept
		}
		a.pool.Store(int64(pool.Index))
		a.start()
		p.acceptors[l] = a
	}
	for _, s := range p.services {
		s.start(p.log)
	}
}

// stopAccepting returns once the workers have every client accepted so far.
// Others wait in the backlogs until open.
func (p *Proxy) stopAccepting() {
	for _, a := range p.acceptors {
		a.stop()
	}
	clear(p.acceptors)
	p.group.Each(func(*proxy.Worker) {})
}

// retire closes a pool's listener, after letting in the clients that wait there.
func (p *Proxy) retire(l *listener) {
	if a := p.acceptors[l]; a != nil {
		a.stop()
		a.sweep()
		delete(p.acceptors, l)
	}
	l.close()
}

func (p *Proxy) closeListeners() {
	for _, l := range p.listeners {
		p.retire(l)
	}
}

// Address returns where a pool listens: an IP address and port, or a path.
func (p *Proxy) Address(pool int) string { return p.Pools()[pool].Address }

// Draining reports whether the proxy has begun to stop. Any goroutine may call it.
func (p *Proxy) Draining() bool { return p.draining.Load() }

// Drain frees every address for a successor, answers the requests already
// received and closes the clients. It reports whether that finished before the
// timeout passed or ctx ended. Call Stop next.
func (p *Proxy) Drain(ctx context.Context, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	p.draining.Store(true)
	p.closeListeners()
	p.closeServices(func(s *service) bool { return !s.outlastsDrain })

	var workers []chan struct{}
	p.group.Each(func(w *proxy.Worker) {
		drained := make(chan struct{})
		workers = append(workers, drained)
		w.Drain(func() { close(drained) })
	})
	for _, drained := range workers {
		select {
		case <-drained:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// Stop closes every listener and connection at once.
func (p *Proxy) Stop() {
	p.closeListeners()
	p.closeServices(everyService)
	p.group.Stop()
	p.monitor.Stop()
}
