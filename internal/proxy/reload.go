package proxy

import (
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/insight"
)

// AddPool starts to serve a pool, under the next index.
func (w *Worker) AddPool(pool *Pool) {
	if p := w.addPool(pool); p.config.Preconnect {
		p.preconnect()
	}
}

func (w *Worker) addPool(pool *Pool) *LocalPool {
	p := newLocalPool(w, pool, w.poolsAdded)
	w.pools = append(w.pools, p)
	w.poolsAdded++
	return p
}

// pool returns nil for a pool that was removed.
func (w *Worker) pool(index int) *LocalPool {
	if at, found := slices.BinarySearchFunc(w.pools, index, func(p *LocalPool, index int) int { return p.index - index }); found {
		return w.pools[at]
	}
	return nil
}

// RemovePool drains a pool's clients, and then closes its backends.
func (w *Worker) RemovePool(index int) {
	p := w.pool(index)
	if p == nil {
		return
	}
	p.removed, w.hasRemoved = true, true
	p.EachClient((*Client).endInput)
}

// forgetRemoved lets go of the removed pools that have no client left.
func (w *Worker) forgetRemoved() {
	unused := func(p *LocalPool) bool { return p.removed && p.stats.ClientConnections == 0 }
	for _, b := range w.backends {
		if unused(b.pool) {
			b.Close()
		}
	}
	w.pools = slices.DeleteFunc(w.pools, unused)
	w.hasRemoved = false
}

// Refresh picks up every pool's newest table.
func (w *Worker) Refresh() {
	for _, p := range w.pools {
		p.refresh()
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

// Session is the client's.
func (c *Client) Session() Session { return c.session }

// followConfig replaces the connections that were made in a way that no longer applies.
func (p *LocalPool) followConfig(old *config.Pool) {
	cfg := p.config
	*p.log = *p.worker.log.With("pool", cfg.Name) // in place, since the protocol has it too
	if cfg.HideKeyNames && !old.HideKeyNames {
		if p.shared.slowLog.Reset(); p.sampler != nil {
			*p.sampler = insight.Sampler{}
		}
	}
	// New credentials or certificates are no reason to cost a client its state.
	otherData := old.RedisDB != cfg.RedisDB || old.RedisDBStrict != cfg.RedisDBStrict ||
		old.RedisUser != cfg.RedisUser || (old.ServerTLS == nil) != (cfg.ServerTLS == nil)
	otherGreeting := old.RedisAuth != cfg.RedisAuth || old.ServerTLSID != cfg.ServerTLSID || old.ReadFrom != cfg.ReadFrom
	for _, b := range p.worker.backends {
		if b.pool != p || b.conn == nil {
			continue
		}
		if otherData || (otherGreeting && b.owner == nil) {
			b.displaced = b.displaced || otherData
			b.retire()
		}
		if b.slot >= cfg.ServerConnections {
			b.leave()
		}
		b.watchDeadline() // the timeout may be shorter, or new
	}
}
