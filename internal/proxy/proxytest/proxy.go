// Package proxytest runs the real core on a scripted network and clock, so that
// a test plays the clients and the servers and reads as a conversation:
//
//	p := proxytest.Memcached(t)
//	client := p.Client()
//	client.Send("get {a}1\r\n")
//	a := p.Server("a").Accept()
//	a.Expect("get {a}1\r\n")
//	a.Send("END\r\n")
//	client.Expect("END\r\n")
//
// Each step returns once the proxy has done all it can without more input or
// time, so nothing waits. A test fails if it ends with bytes that nobody
// expected, a dial that nobody answered, or a buffer that was not released.
package proxytest

import (
	"bytes"
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/config"
	"nuthatch/internal/insight"
	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/memcached"
	"nuthatch/internal/proxy/redis"
	"nuthatch/internal/stats"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

// Options are what the command line would set.
type Options struct {
	MaxMemory int64 // default 1 GiB
	Workers   int   // default 1

	Protocol proxy.NewProtocol // in place of the configured one
}

// A Proxy is the workers of one pool. No address in its configuration is ever
// bound, looked up or dialed.
type Proxy struct {
	// Topology lets a test play the resolver and the prober.
	Topology *topology.Pool
	Pool     *proxy.Pool

	t       testbed.T
	now     time.Duration
	log     bytes.Buffer
	workers []*worker
	servers []*Server
	conns   []*Conn
	clients int
	held    bool // see Together
}

// TwoServers is the configuration of a pool whose server a owns the keys that
// contain {a}, and b those that contain {b}. Each setting is one more line of it.
func TwoServers(settings ...string) string {
	return Pool(append([]string{
		`hash_tag: "{}"`,
		"distribution: modula",
		`servers: ["127.0.0.1:7001:1 a", "127.0.0.1:7002:1 b"]`,
	}, settings...)...)
}

// Pool is the configuration of a pool with a listener and these settings.
func Pool(settings ...string) string {
	return "test:\n  listen: 127.0.0.1:7000\n  " + strings.Join(settings, "\n  ") + "\n"
}

// Redis starts a Redis pool of TwoServers.
func Redis(t testbed.T, settings ...string) *Proxy {
	t.Helper()
	return New(t, TwoServers(append([]string{"redis: true"}, settings...)...), Options{})
}

// Memcached starts a memcached pool of TwoServers.
func Memcached(t testbed.T, settings ...string) *Proxy {
	t.Helper()
	return New(t, TwoServers(settings...), Options{})
}

// New starts the one pool that yaml configures.
func New(t testbed.T, yaml string, o Options) *Proxy {
	t.Helper()
	cfg := parse(t, yaml)
	p := &Proxy{t: t, now: time.Second}
	log := slog.New(slog.NewTextHandler(&p.log, nil))
	p.Topology = topology.NewPool(cfg, log)
	p.addServers(cfg)
	protocol := memcached.New
	if cfg.Redis {
		protocol = redis.New()
	}
	if o.Protocol != nil {
		protocol = o.Protocol
	}
	p.Pool = proxy.NewPool(p.Topology, protocol)
	pools := []*proxy.Pool{p.Pool}
	workers := cmp.Or(o.Workers, 1)
	budget := buffer.NewBudget(cmp.Or(o.MaxMemory, 1<<30), workers)
	for i := range workers {
		core := proxy.NewWorker(proxy.Options{Index: i, Pools: pools, Budget: budget, Log: log, Seed: 1, Poison: true, Sample: true})
		p.workers = append(p.workers, &worker{proxy: p, core: core})
	}
	t.Cleanup(p.checkLeftovers)
	p.Each((*proxy.Worker).Preconnect)
	return p
}

func parse(t testbed.T, yaml string) *config.Pool {
	t.Helper()
	cfg, err := config.Parse("test.yml", []byte(yaml))
	testbed.Check(t, err)
	if len(cfg.Pools) != 1 {
		t.Fatalf("the configuration has %d pools, want 1", len(cfg.Pools))
	}
	return cfg.Pools[0]
}

// addServers numbers new names as the topology does.
func (p *Proxy) addServers(cfg *config.Pool) {
	for _, line := range cfg.Servers {
		if !slices.ContainsFunc(p.servers, func(s *Server) bool { return s.name == line.Name }) {
			p.servers = append(p.servers, &Server{proxy: p, name: line.Name})
		}
	}
}

// Reload gives the pool a new configuration.
func (p *Proxy) Reload(yaml string) {
	p.t.Helper()
	cfg := parse(p.t, yaml)
	p.addServers(cfg)
	p.Topology.ReconfigureAt(cfg, nil, p.now)
	p.Each((*proxy.Worker).Refresh)
}

// Keys gathers the workers' hot and big keys. Sampling is always on.
func (p *Proxy) Keys() *insight.Keys {
	keys := new(insight.Keys)
	p.Each(func(w *proxy.Worker) { w.AddKeys(0, keys) })
	return keys
}

// Client connects a client to the first worker.
func (p *Proxy) Client() *Conn { return p.ClientOn(0) }

// ClientOn connects a client to the worker with that index. Clients appear in
// the log as 127.0.0.1:1, 127.0.0.1:2 and so on.
func (p *Proxy) ClientOn(index int) *Conn { return p.connect(index, 0) }

// AddPool adds a second Redis pool over the same servers, and returns its index.
func (p *Proxy) AddPool() int {
	second := proxy.NewPool(p.Topology, redis.New())
	p.Each(func(w *proxy.Worker) { w.AddPool(second) })
	return 1
}

// ClientIn connects a client of that pool to the first worker.
func (p *Proxy) ClientIn(pool int) *Conn { return p.connect(0, pool) }

func (p *Proxy) connect(index, pool int) *Conn {
	p.clients++
	peer := proxy.Peer{AddrPort: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(p.clients))}
	w := p.workers[index]
	w.begin()
	c := w.newConn("client "+peer.String(), w.core.Accept(pool, peer))
	p.run()
	return c
}

// Server returns the server with that name.
func (p *Proxy) Server(name string) *Server {
	p.t.Helper()
	for _, s := range p.servers {
		if s.name == name {
			return s
		}
	}
	p.t.Fatalf("the pool has no server %q", name)
	return nil
}

// Resolve answers a lookup of host.
func (p *Proxy) Resolve(host string, ips ...string) {
	var addrs []netip.Addr
	for _, ip := range ips {
		addrs = append(addrs, netip.MustParseAddr(ip))
	}
	p.Topology.Resolved(host, addrs, p.now)
}

// Each runs f on every worker, as a part of a turn.
func (p *Proxy) Each(f func(*proxy.Worker)) {
	for _, w := range p.workers {
		w.begin()
		f(w.core)
	}
	p.run()
}

// Together makes the steps of f reach each worker in a single turn, in order.
func (p *Proxy) Together(f func()) {
	p.held = true
	f()
	p.held = false
	p.run()
}

// Now is the time on the fake clock.
func (p *Proxy) Now() time.Duration { return p.now }

// Deadline is the earliest time at which a worker has asked to be woken.
func (p *Proxy) Deadline() time.Duration {
	deadline := proxy.Never
	for _, w := range p.workers {
		deadline = min(deadline, w.deadline)
	}
	return deadline
}

// Advance lets d pass. A worker wakes at the deadlines that it named, and at no
// other time.
func (p *Proxy) Advance(d time.Duration) {
	end := p.now + d
	for !p.held && p.Deadline() <= end {
		p.now = p.Deadline()
		p.run()
	}
	p.now = end
}

// Pause is what the worker with that index asked for at the end of its last turn.
func (p *Proxy) Pause(index int) time.Duration { return p.workers[index].core.Pause() }

// Stats sums the workers' counters.
func (p *Proxy) Stats() stats.Pool {
	sums := []stats.Pool{{Servers: make([]stats.Server, len(p.servers))}}
	for _, w := range p.workers {
		w.core.AddStats(sums)
	}
	return sums[0]
}

// Buffered is the number of bytes that the workers have charged to the budget.
func (p *Proxy) Buffered() int64 {
	var total int64
	for _, w := range p.workers {
		total += w.core.Buffered()
	}
	return total
}

// Log is all that was logged, in slog's text form.
func (p *Proxy) Log() string { return p.log.String() }

// ExpectLog fails unless exactly that many lines of the log contain all of parts.
func (p *Proxy) ExpectLog(lines int, parts ...string) {
	p.t.Helper()
	found := 0
	for line := range strings.Lines(p.Log()) {
		if containsAll(line, parts) {
			found++
		}
	}
	if found != lines {
		p.t.Fatalf("%d lines of the log contain %q, want %d:\n%s", found, parts, lines, p.Log())
	}
}

func containsAll(line string, parts []string) bool {
	for _, part := range parts {
		if !strings.Contains(line, part) {
			return false
		}
	}
	return true
}

func (p *Proxy) checkLeftovers() {
	p.t.Helper()
	if p.t.Failed() {
		return
	}
	for _, c := range p.conns {
		c.ExpectNothing()
	}
	for _, s := range p.servers {
		s.ExpectNoDial()
	}
	p.Each((*proxy.Worker).CloseAll)
	for _, c := range p.conns {
		c.ExpectClosed()
	}
	for i, w := range p.workers {
		if held := w.core.Buffered(); held != 0 {
			p.t.Errorf("worker %d still counts %d bytes after closing everything", i, held)
		}
	}
}
