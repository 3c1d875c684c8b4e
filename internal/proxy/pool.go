package proxy

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A Pool is what the workers share of one configured pool.
type Pool struct {
	topology    *topology.Pool
	newProtocol NewProtocol
	clients     atomic.Int64
}

// NewPool returns a pool that speaks protocol to the servers of top.
func NewPool(top *topology.Pool, protocol NewProtocol) *Pool {
	return &Pool{topology: top, newProtocol: protocol}
}

// A Peer is a client's address; the zero value stands for a unix socket.
type Peer struct{ netip.AddrPort }

func (p Peer) String() string {
	if !p.IsValid() {
		return "unix"
	}
	return p.AddrPort.String()
}

// A workerPool is one worker's part of a pool.
type workerPool struct {
	*Pool
	worker   *Worker
	index    int
	config   *config.Pool
	log      *slog.Logger
	protocol Protocol
	stats    stats.Pool

	// table changes only in refresh, so a request is split and sent by one placement.
	table   *topology.Table
	servers []server

	// slots is the number of shared backends per server. A client keeps to one
	// slot, which keeps its commands in order.
	slots    int
	nextSlot int
	shared   []*Backend // by server, then slot; made on first use

	complaint rateLimit
}

// A server is what one worker knows of one server of a pool.
type server struct {
	index     int
	stats     *stats.Server
	nextAddr  int // which of its addresses a dial tries first
	complaint rateLimit
}

// A rateLimit spaces out the log lines about one subject.
type rateLimit struct{ next time.Duration }

func (r *rateLimit) allow(now time.Duration) bool {
	if now < r.next {
		return false
	}
	r.next = now + complaintTime
	return true
}

func newWorkerPool(w *Worker, shared *Pool) *workerPool {
	cfg := shared.topology.Config()
	p := &workerPool{
		Pool:    shared,
		worker:  w,
		index:   len(w.pools),
		config:  cfg,
		log:     w.log.With("pool", cfg.Name),
		table:   shared.topology.Table(),
		servers: make([]server, len(cfg.Servers)),
		slots:   min(cfg.ServerConnections, maxServerConnections),
	}
	p.protocol = shared.newProtocol(Env{Config: cfg, Limits: w.limits, Log: p.log})
	p.shared = make([]*Backend, len(cfg.Servers)*p.slots)
	p.stats.Servers = make([]stats.Server, len(cfg.Servers))
	for i := range p.servers {
		p.servers[i] = server{index: i, stats: &p.stats.Servers[i]}
	}
	return p
}

// refresh picks up the newest routing table.
func (p *workerPool) refresh() {
	if table := p.topology.Table(); table != p.table {
		p.adopt(table)
	}
}

func (p *workerPool) adopt(table *topology.Table) {
	for i := range p.servers {
		if !slices.Equal(p.table.Routes[i].Addrs, table.Routes[i].Addrs) {
			p.servers[i].nextAddr = 0
		}
	}
	p.table = table
	for _, b := range p.worker.backends {
		if b.pool == p && b.conn != nil && !slices.Contains(b.route().Addrs, b.addr) {
			b.retire()
		}
	}
}

func (p *workerPool) backend(server, slot int) *Backend {
	b := &p.shared[server*p.slots+slot]
	if *b == nil {
		*b = newBackend(p, &p.servers[server])
	}
	return *b
}

func (p *workerPool) preconnect() {
	p.refresh()
	for i := range p.servers {
		if b := p.backend(i, 0); b.conn == nil && len(b.route().Addrs) > 0 {
			b.dial()
			// Every worker's attempt is the same one, to count once if it fails.
			b.dialedAt = 0
		}
	}
}

func (p *workerPool) accept(peer Peer) *Client {
	w := p.worker
	c := &Client{pool: p, peer: peer, index: len(w.clients), slot: p.nextSlot, replyBytes: firstReplyBytes}
	c.conn = Conn{worker: w, client: c}
	c.session = p.protocol.NewSession(c)
	c.conn.touch()
	w.clients = append(w.clients, c)
	w.clientCount.Add(1)
	p.nextSlot = (p.nextSlot + 1) % p.slots
	p.stats.ClientConnections++
	p.stats.TotalConnections++
	p.admit(c)
	if w.draining {
		c.endInput()
	}
	return c
}

// admit counts c among the pool's clients, or turns it away.
func (p *workerPool) admit(c *Client) {
	clients := p.clients.Add(1)
	if limit := p.config.MaxClients; limit > 0 && clients > int64(limit) {
		p.clients.Add(-1)
		c.ReplyError("max number of clients reached")
		c.Abandon()
		if p.complaint.allow(p.worker.now) {
			p.log.Warn("refusing clients", "reason", "max_clients", "max_clients", limit)
		}
		return
	}
	c.admitted = true
	if limit := p.config.ClientConnections; limit > 0 && clients > int64(limit) && p.complaint.allow(p.worker.now) {
		p.log.Warn("more clients than client_connections, which is not enforced; max_clients is",
			"clients", clients, "client_connections", limit)
	}
}
