package daemon

import (
	"slices"
	"sync"

	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
)

// Reload serves cfg in place of the current configuration. If it fails, it has
// changed nothing.
func (p *Proxy) Reload(cfg *config.Config) error {
	// Nothing after binding can fail.
	listeners, err := bindPools(cfg, p.listeners)
	if err != nil {
		return err
	}
	before := p.Pools()
	change := p.planPools(cfg)
	p.installPools(cfg, change)

	for _, l := range without(p.listeners, listeners) {
		p.retire(l)
	}
	if len(change.heirs) > 0 {
		p.stopAccepting()
		for _, old := range before {
			if heir, ok := change.heirs[old.Index]; ok {
				heir.Core.SkipClientIDs(old.Core.LastClientID())
			}
		}
	}
	for i, l := range listeners {
		change.pools[i].Address = l.address
		if !slices.Contains(p.listeners, l) {
			p.log.Info("listening", "pool", cfg.Pools[i].Name, "address", l.address, "servers", len(cfg.Pools[i].Servers))
		}
	}
	p.cfg, p.listeners = cfg, listeners
	p.pools.Store(&change.pools)
	p.open()

	p.moveToHeirs(change.heirs)
	for _, old := range change.removed {
		p.group.Each(func(w *proxy.Worker) { w.RemovePool(old.Index) })
		p.monitor.Remove(old.Topology)
	}
	return nil
}

// A poolChange is what a reload does to the pools.
type poolChange struct {
	pools          []Pool // indexed like the new configuration's
	added, removed []Pool
	heirs          map[int]Pool // by the Index of a removed pool, the added one that gets its clients
}

// planPools keeps every pool that can be reconfigured. One that finds its
// servers in another way than before gets an heir.
func (p *Proxy) planPools(cfg *config.Config) poolChange {
	before := p.Pools()
	change := poolChange{pools: make([]Pool, len(cfg.Pools)), heirs: map[int]Pool{}}
	successors := matchPools(identify(p.cfg.Pools), identify(cfg.Pools))
	kept := make([]bool, len(before))
	for i, pool := range cfg.Pools {
		was := slices.Index(successors, i)
		if was >= 0 && sameDiscovery(p.cfg.Pools[was], pool) {
			change.pools[i], kept[was] = before[was], true
			continue
		}
		change.pools[i] = p.newPool(pool)
		change.added = append(change.added, change.pools[i])
		if was >= 0 {
			change.heirs[before[was].Index] = change.pools[i]
		}
	}
	for i, old := range before {
		if !kept[i] {
			change.removed = append(change.removed, old)
		}
	}
	return change
}

// installPools has the workers serve the new pools beside those that will go.
func (p *Proxy) installPools(cfg *config.Config, change poolChange) {
	var lookups sync.WaitGroup
	for i, pool := range change.pools {
		if slices.Contains(change.added, pool) {
			lookups.Go(func() { p.monitor.Add(pool.Topology) })
		} else {
			lookups.Go(func() { p.monitor.Reconfigure(pool.Topology, cfg.Pools[i]) })
		}
	}
	lookups.Wait()
	p.group.Each(func(w *proxy.Worker) {
		for _, pool := range change.added {
			w.AddPool(pool.Core)
		}
		w.Refresh()
	})
}
