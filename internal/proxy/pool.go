package proxy

import (
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/config"
	"nuthatch/internal/insight"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A Pool is what the workers share of one configured pool.
type Pool struct {
	topology     *topology.Pool
	newProtocol  NewProtocol
	clients      atomic.Int64
	lastClientID atomic.Int64
	slowLog      insight.SlowLog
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

// A LocalPool is one worker's part of a pool.
type LocalPool struct {
	shared   *Pool
	topology *topology.Pool
	worker   *Worker
	index    int
	log      *slog.Logger
	protocol Protocol
	stats    stats.Pool // its Servers are unused: each server has its own

	// table changes only in refresh, so a request is split and sent by one placement.
	table   *topology.Table
	config  *config.Pool // the table's
	servers []*server    // indexed like the table's routes
	lanes   []*lane      // the first is of the zero Dialect

	commands      []string
	commandCounts []int64
	sampler       *insight.Sampler // nil unless Options.Sample

	pace pace

	removed   bool
	accepted  uint32
	complaint rateLimit
}

// A server is what one worker knows of one server of a pool.
type server struct {
	index     int
	stats     stats.Server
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

func newLocalPool(w *Worker, shared *Pool, index int) *LocalPool {
	p := &LocalPool{shared: shared, topology: shared.topology, worker: w, index: index}
	p.setTable(shared.topology.Table())
	p.log = w.log.With("pool", p.config.Name)
	p.lane(Dialect{})
	p.protocol = shared.newProtocol(Env{Pool: p, Limits: w.limits, Log: p.log})
	p.commands = p.protocol.Commands()
	p.commandCounts = make([]int64, len(p.commands))
	if w.sample {
		p.sampler = new(insight.Sampler)
	}
	return p
}

// Table is the routing table in use on this worker.
func (p *LocalPool) Table() *topology.Table { return p.table }

// Topology is where the table comes from.
func (p *LocalPool) Topology() *topology.Pool { return p.topology }

// Now is the time of the current turn.
func (p *LocalPool) Now() time.Duration { return p.worker.now }

// Clients is the number of the pool's clients on all workers.
func (p *LocalPool) Clients() int64 { return p.shared.clients.Load() }

// Budget is the memory budget of the process.
func (p *LocalPool) Budget() *buffer.Budget { return p.worker.budget }

func (p *LocalPool) preconnect() {
	p.refresh()
	for i := range p.servers {
		if b := p.lanes[0].backend(i, 0); b.conn == nil && !b.route().Replica && b.route().Down == "" && len(b.route().Addrs) > 0 {
			b.dial()
			// Every worker's attempt is the same one, to count once if it fails.
			b.dialedAt = 0
		}
	}
}

func (p *LocalPool) newClient(peer Peer) *Client {
	c := p.addClient(peer, p.accepted)
	c.session = p.protocol.NewSession(c)
	p.accepted++
	p.stats.TotalConnections++
	return c
}

// addClient returns a client that has no session yet.
func (p *LocalPool) addClient(peer Peer, serial uint32) *Client {
	w := p.worker
	c := &Client{pool: p, peer: peer, index: int32(len(w.clients)), serial: serial, lane: p.lanes[0], replyBytes: firstReplyBytes}
	p.refresh()
	c.conn = Conn{worker: w, client: c, tls: p.config.TLS}
	c.followTable()
	c.conn.touch()
	w.clients = append(w.clients, c)
	w.clientCount.Add(1)
	if p.stats.ClientConnections++; p.stats.ClientConnections == 1 {
		w.poolsWithClients++
	}
	if w.draining || p.removed {
		c.endInput()
	}
	return c
}

// admit counts c among the pool's clients, or turns it away.
func (p *LocalPool) admit(c *Client) {
	clients := p.shared.clients.Add(1)
	if limit := p.config.MaxClients; limit > 0 && clients > int64(limit) {
		p.shared.clients.Add(-1)
		c.CountError(stats.Limit)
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

// NewClientID returns a number that no other client of the pool has had.
func (p *LocalPool) NewClientID() int64 { return p.shared.lastClientID.Add(1) }

// LastClientID is the highest number that a client of the pool was given.
func (p *Pool) LastClientID() int64 { return p.lastClientID.Load() }

// SkipClientIDs has the pool's further clients numbered above last.
func (p *Pool) SkipClientIDs(last int64) {
	for old := p.lastClientID.Load(); old < last && !p.lastClientID.CompareAndSwap(old, last); {
		old = p.lastClientID.Load()
	}
}

// EachClient visits the pool's clients on this worker. None is closed meanwhile.
func (p *LocalPool) EachClient(visit func(*Client)) {
	for _, c := range p.worker.clients {
		if c.pool == p {
			visit(c)
		}
	}
}
