// Package daemon wires the proxy together and runs it as a process: listeners,
// workers, the stats port, signals, the pid file and the runtime's limits.
//
// Start gives a proxy inside the calling process and touches nothing global.
// Run adds everything that belongs to a process of its own.
package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/config"
	"nuthatch/internal/engine"
	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/memcached"
	"nuthatch/internal/proxy/redis"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// Options are the settings of a proxy that are not in its configuration file.
type Options struct {
	Engine         engine.Kind
	Workers        int
	MaxMemoryBytes int64
	StatsAddress   string // host:port, or empty for no stats port
	Version        string // what the stats port reports
}

// A Proxy serves the pools of one configuration. Its methods belong to one goroutine.
type Proxy struct {
	engine    engine.Kind
	budget    *buffer.Budget
	pools     []*topology.Pool
	listeners []*listener // indexed like pools
	monitor   *topology.Monitor
	group     *engine.Group

	statsListener net.Listener // nil without a stats port
	stopServing   func()       // closes the listeners; safe to repeat
}

// Start binds every listener and serves until Stop. If it fails, it leaves
// nothing open and no socket file behind.
func Start(cfg *config.Config, opts Options, log *slog.Logger) (*Proxy, error) {
	kind, why, err := engine.Choose(opts.Engine)
	if err != nil {
		return nil, err
	}
	if why != "" {
		log.Info("io_uring is not available", "using", string(kind), "reason", why)
	}
	p := &Proxy{engine: kind, budget: buffer.NewBudget(opts.MaxMemoryBytes, opts.Workers)}

	// Binding comes first, so that a start that fails on a taken address has dialled no server.
	if err := p.bind(cfg, opts.StatsAddress); err != nil {
		p.closeListeners()
		return nil, err
	}
	if err := p.startWorkers(cfg, opts.Workers, log); err != nil {
		p.closeListeners()
		return nil, err
	}
	p.serve(opts, reservedDescriptors(cfg, opts.Workers), log)
	return p, nil
}

func (p *Proxy) bind(cfg *config.Config, statsAddress string) (err error) {
	for _, pool := range cfg.Pools {
		l, err := listen(pool.Listen, socketOptions{backlog: pool.Backlog, keepAlive: pool.TCPKeepAlive, reusePort: pool.ReusePort})
		if err != nil {
			return fmt.Errorf("pool %q: %w", pool.Name, err)
		}
		p.listeners = append(p.listeners, l)
	}
	if statsAddress == "" {
		return nil
	}
	if p.statsListener, err = listenForStats(statsAddress); err != nil {
		return fmt.Errorf("stats port (set by -a and -s): %w", err)
	}
	return nil
}

func (p *Proxy) closeListeners() {
	for _, l := range p.listeners {
		l.close()
	}
	if p.statsListener != nil {
		p.statsListener.Close()
	}
}

func (p *Proxy) startWorkers(cfg *config.Config, count int, log *slog.Logger) (err error) {
	var shared []*proxy.Pool
	for _, pool := range cfg.Pools {
		top := topology.NewPool(pool, log)
		p.pools = append(p.pools, top)
		shared = append(shared, proxy.NewPool(top, protocolOf(pool)))
	}
	p.monitor = topology.StartMonitor(p.pools, log)

	workers := make([]*proxy.Worker, count)
	for i := range workers {
		workers[i] = proxy.NewWorker(proxy.Options{Index: i, Pools: shared, Budget: p.budget, Log: log, Seed: rand.Uint64()})
	}
	if p.group, err = engine.Start(p.engine, workers); err != nil {
		p.monitor.Stop()
		return fmt.Errorf("start the %s engine: %w", p.engine, err)
	}
	return nil
}

func protocolOf(pool *config.Pool) proxy.NewProtocol {
	if pool.Redis {
		return redis.New()
	}
	return memcached.New
}

// serve starts the goroutines that accept clients and answer the stats port.
func (p *Proxy) serve(opts Options, reserved int, log *slog.Logger) {
	var accepting sync.WaitGroup
	for i, l := range p.listeners {
		a := &acceptor{
			listener: l,
			reserved: reserved,
			adopt:    func(fd int) { p.group.Adopt(fd, i) },
			log:      log.With("pool", p.pools[i].Config().Name),
		}
		accepting.Go(a.run)
	}
	var port *stats.Port
	if p.statsListener != nil {
		port = stats.Serve(p.statsListener, newReporter(p.group, p.pools, opts.Version).report)
	}
	p.stopServing = sync.OnceFunc(func() {
		if port != nil {
			port.Close()
		}
		p.closeListeners()
		accepting.Wait()
	})
}

// Address returns where a pool listens: an IP address and port, or a path.
func (p *Proxy) Address(pool int) string { return p.listeners[pool].address }

// Drain frees every address for a successor, answers the requests already
// received and closes the clients. It reports whether that finished before the
// timeout passed or ctx ended. Call Stop next.
func (p *Proxy) Drain(ctx context.Context, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	p.stopServing()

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
	p.stopServing()
	p.group.Stop()
	p.monitor.Stop()
}
