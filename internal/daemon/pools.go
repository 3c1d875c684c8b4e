package daemon

import (
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/memcached"
	"nuthatch/internal/proxy/redis"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A Pool is one of the pools that a proxy serves.
type Pool struct {
	Index    int // what the workers know it by: kept over reloads, and never reused
	Topology *topology.Pool
	Core     *proxy.Pool
	Address  string // where it listens: an IP address and port, or a path
}

// Pools returns the current pools in the configuration's order. Any goroutine
// may call it, and none may change the result.
func (p *Proxy) Pools() []Pool { return *p.pools.Load() }

// Stats returns the current pools and, in the same order, their counters summed
// over the workers. Any goroutine may call it.
func (p *Proxy) Stats() ([]Pool, []stats.Pool) {
	pools := p.Pools()
	var byIndex []stats.Pool
	// A reload can add a pool between one worker and the next.
	grow := func() { byIndex = append(byIndex, make([]stats.Pool, int(p.indexes.Load())-len(byIndex))...) }
	grow()
	p.group.Each(func(w *proxy.Worker) {
		grow()
		w.AddStats(byIndex)
	})
	sums := make([]stats.Pool, len(pools))
	for i, pool := range pools {
		sums[i] = byIndex[pool.Index]
	}
	return pools, sums
}

// newPool takes the next index, so the workers must be given the pool next.
func (p *Proxy) newPool(cfg *config.Pool) Pool {
	top := topology.NewPool(cfg, p.log)
	return Pool{Index: int(p.indexes.Add(1) - 1), Topology: top, Core: proxy.NewPool(top, protocolOf(cfg))}
}

func protocolOf(pool *config.Pool) proxy.NewProtocol {
	if pool.Redis {
		return redis.New()
	}
	return memcached.New
}
