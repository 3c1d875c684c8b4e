package explain

import (
	"slices"

	"nuthatch/internal/config"
)

// A Comparison is what replacing one configuration with another does to keys.
type Comparison struct {
	Pools   []Movement `json:"pools"`
	Added   []string   `json:"added_pools"`
	Removed []string   `json:"removed_pools"`
}

// Compare plans each pool that both configurations have. A pool that was renamed
// is known by its listen address, which is all that its clients know.
func Compare(before, after *config.Config) Comparison {
	c := Comparison{Pools: []Movement{}, Added: []string{}, Removed: []string{}}
	succeeded := map[*config.Pool]bool{}
	for _, pool := range after.Pools {
		old := predecessor(before, after, pool)
		if old == nil {
			c.Added = append(c.Added, pool.Name)
			continue
		}
		succeeded[old] = true
		m := Plan(old, pool)
		if old.Name != pool.Name {
			m.note("the pool at this listen address was called %s", Printable(old.Name))
		}
		c.Pools = append(c.Pools, m)
	}
	for _, pool := range before.Pools {
		if !succeeded[pool] {
			c.Removed = append(c.Removed, pool.Name)
		}
	}
	return c
}

func predecessor(before, after *config.Config, pool *config.Pool) (renamed *config.Pool) {
	for _, old := range before.Pools {
		if old.Name == pool.Name {
			return old
		}
		if old.Listen.Address == pool.Listen.Address && !slices.ContainsFunc(after.Pools, func(p *config.Pool) bool { return p.Name == old.Name }) {
			renamed = old
		}
	}
	return renamed
}
