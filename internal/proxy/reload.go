package proxy

import (
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/insight"
	"nuthatch/internal/topology"
)

// AddPool starts to serve a pool, under the next index.
func (w *Worker) AddPool(pool *Pool) {
	if p := w.addPool(pool); p.config.Preconnect && !w.resting {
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
		if b.strand >= cfg.ServerConnections {
			b.leave()
		}
		b.watchDeadline() // the timeout may be shorter, or new
	}
}

// refresh picks up the newest routing table.
func (p *LocalPool) refresh() {
	if table := p.topology.Table(); table != p.table {
		p.adopt(table)
	}
}

func (p *LocalPool) setTable(table *topology.Table) {
	p.table, p.config = table, table.Config
	for len(p.servers) < len(table.Routes) {
		p.servers = append(p.servers, &server{index: len(p.servers)})
	}
}

func (p *LocalPool) adopt(table *topology.Table) {
	old := p.table
	p.setTable(table)
	for i := range old.Routes {
		if !slices.Equal(old.Routes[i].Addrs, table.Routes[i].Addrs) {
			p.servers[i].nextAddr = 0
		}
		if old.Routes[i].Down != "" && table.Routes[i].Down == "" {
			p.endPauses()
		}
	}
	if old.Config != p.config {
		p.followConfig(old.Config)
	}
	p.protocol.TableChanged()

	var borrowers []*Client
	for _, b := range p.worker.backends {
		if b.pool != p || b.discarded || b.lingers() {
			continue
		}
		if c := b.client; c != nil && table.Epoch != old.Epoch && !c.rerouting {
			c.rerouting = true
			borrowers = append(borrowers, c)
		}
		b.followRoute()
	}
	for _, c := range borrowers {
		c.rerouting = false
		c.session.(Borrower).Rerouted() //nolint:errcheck // Borrow's condition
	}
}
