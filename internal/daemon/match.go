package daemon

import (
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/handover"
)

// identify returns what reloads and upgrades know each pool by.
func identify(pools []*config.Pool) []handover.Pool {
	ids := make([]handover.Pool, len(pools))
	for i, pool := range pools {
		ids[i] = handover.Pool{Name: pool.Name, Protocol: "memcached", Network: pool.Listen.Network, Address: pool.Listen.Address}
		if pool.Redis {
			ids[i].Protocol = "redis"
		}
	}
	return ids
}

// matchPools returns, for each pool before, the position of the pool after that
// continues it, or -1. That is the one with its name or, among those left, the
// one with its address, provided that it speaks the same protocol.
func matchPools(before, after []handover.Pool) []int {
	successors := slices.Repeat([]int{-1}, len(before))
	taken := make([]bool, len(after))
	for _, same := range []func(a, b handover.Pool) bool{
		func(a, b handover.Pool) bool { return a.Name == b.Name },
		func(a, b handover.Pool) bool { return a.Network == b.Network && a.Address == b.Address },
	} {
		for i, old := range before {
			for j, pool := range after {
				if successors[i] < 0 && !taken[j] && old.Protocol == pool.Protocol && same(old, pool) {
					successors[i], taken[j] = j, true
				}
			}
		}
	}
	return successors
}

// sameDiscovery reports whether two pools find their servers in the same way.
func sameDiscovery(a, b *config.Pool) bool {
	return a.Cluster == b.Cluster && a.HasSentinels() == b.HasSentinels()
}
