package proxy

import (
	"nuthatch/internal/insight"
)

// serving describes the request that a session is acting on.
type serving struct {
	command int // see Count; -1 if it is none
	keys    int
	key     []byte // the first that was located, borrowed from the request
}

// A label says what a request was, once its bytes are gone.
type label struct {
	command uint16
	oneKey  bool
	key     insight.Key
}

func (l *label) clear() {
	l.command, l.oneKey = 0, false
	l.key.Clear()
}

// Count names the current request's command, by its index in Protocol.Commands.
// The last call counts.
func (c *Client) Count(command int) { c.conn.worker.serving.command = command }

// SlowLog is that of the whole pool.
func (p *Pool) SlowLog() *insight.SlowLog { return &p.slowLog }

// SlowLog is that of the whole pool.
func (p *LocalPool) SlowLog() *insight.SlowLog { return p.shared.SlowLog() }

// serveOne has the session act on a request, and counts it unless it is postponed.
func (c *Client) serveOne(request []byte) {
	c.requests++
	c.beginServing()
	c.session.Serve(request)
	c.endServing()
}

// Serving runs act as the handling of one request. A session calls it for a
// request that it refuses in Scan, and that so never comes to Serve.
func (c *Client) Serving(act func()) {
	c.beginServing()
	act()
	c.endServing()
}

func (c *Client) beginServing() {
	s := &c.conn.worker.serving
	s.command, s.keys = -1, 0
}

func (c *Client) endServing() {
	s := &c.conn.worker.serving
	if s.command >= 0 && c.postponed == notPostponed {
		c.pool.commandCounts[s.command]++
	}
	*s = serving{}
}

// located notes a use of key.
func (c *Client) located(key []byte, server int) {
	p, s := c.pool, &c.conn.worker.serving
	if s.keys++; s.keys == 1 {
		s.key = key
	}
	if p.sampler != nil && p.sampler.Due() && server != NoServer {
		p.sampler.Sample(key, p.config.HideKeyNames, server, p.worker.now)
	}
}

// setLabel describes r as the request being served.
func (r *Request) setLabel() {
	s := &r.client.conn.worker.serving
	r.label.command, r.label.oneKey = uint16(max(s.command, 0)), s.keys == 1
	if s.keys > 0 {
		r.label.key.Set(s.key, r.client.pool.config.HideKeyNames)
	}
}

// observe records how r went, now that b is done with it.
func (b *Backend) observe(r *Request, replyBytes int) {
	p := b.pool
	if r.manner&Blocks == 0 {
		took := p.worker.now - r.queuedAt
		b.server.stats.Latency.Observe(took)
		if threshold := p.config.SlowlogThreshold; took >= threshold && threshold > 0 {
			b.logSlow(r)
		}
	}
	if size := max(r.bytes, replyBytes); size >= insight.MinBigBytes && p.sampler != nil && r.label.oneKey {
		p.sampler.Weigh(&insight.BigKey{
			Key: r.label.key, Server: b.server.index, Bytes: size, Command: p.commands[r.label.command], At: p.worker.now,
		})
	}
}

func (b *Backend) logSlow(r *Request) {
	p, l := b.pool, &r.label
	if r.parent != nil {
		l = &r.parent.label
	}
	entry := insight.SlowEntry{
		At: p.worker.now, Took: p.worker.now - r.queuedAt, Command: p.commands[l.command], Key: l.key, Server: b.route().Name,
	}
	if r.client != nil {
		entry.Client = r.client.peer.AddrPort
	}
	p.shared.slowLog.Add(&entry)
}

// AddKeys adds the hot and big keys that the worker has seen in a pool.
func (w *Worker) AddKeys(pool int, into *insight.Keys) {
	if p := w.pool(pool); p != nil && p.sampler != nil {
		into.Add(p.sampler, w.now)
	}
}
