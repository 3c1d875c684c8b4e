package daemon

import (
	"fmt"
	"maps"
	"slices"

	"nuthatch/internal/handover"
	"nuthatch/internal/topology"
)

// A new process knows only what its configuration leads it to. One whose seeds,
// sentinels or name servers are gone would replace a proxy that works with one
// that cannot, so the two compare what they have found.

// reached returns the address of each shard that has one, by name.
func reached(table *topology.Table) map[string]string {
	servers := map[string]string{}
	for _, server := range table.Shards {
		if route := &table.Routes[server]; len(route.Addrs) > 0 {
			servers[route.Name] = route.Addrs[0].String()
		}
	}
	return servers
}

// describePools is identify with what the pools have found and counted.
func (p *Proxy) describePools() []handover.Pool {
	pools := identify(p.cfg.Pools)
	counts := p.poolCounts()
	for i, pool := range p.Pools() {
		pools[i].NoSubscribers = counts[pool.Index].Subscriptions == 0
		pools[i].Index, pools[i].LastClientID, pools[i].Servers = pool.Index, pool.Core.LastClientID(), reached(pool.Topology.Table())
	}
	return pools
}

// checkReach returns an error if a pool has not found what the one it continues has.
func (p *Proxy) checkReach(before []handover.Pool) error {
	for i, at := range matchPools(before, identify(p.cfg.Pools)) {
		if at < 0 {
			continue
		}
		table := p.Pools()[at].Topology.Table()
		if err := compareReach(before[i].Servers, table); err != nil {
			return fmt.Errorf("pool %q: %w", table.Config.Name, err)
		}
	}
	return nil
}

func compareReach(before map[string]string, table *topology.Table) error {
	if table.Config.Cluster {
		if len(before) > 0 && len(table.Shards) == 0 {
			return fmt.Errorf("none of its servers leads to the cluster, whose masters are %v", slices.Sorted(maps.Keys(before)))
		}
		return nil
	}
	for _, route := range table.Routes {
		switch address, known := before[route.Name]; {
		case !known:
		case len(route.Addrs) == 0:
			return fmt.Errorf("server %q has no address; it was at %s", route.Name, address)
		case table.Config.HasSentinels() && !slices.ContainsFunc(route.Addrs, func(a topology.Addr) bool { return a.String() == address }):
			return fmt.Errorf("master %q would be %s rather than %s; do the sentinels answer?", route.Name, route.Addrs[0], address)
		}
	}
	return nil
}
