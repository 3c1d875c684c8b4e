package daemon

import (
	"slices"
	"sync"

	"nuthatch/internal/handover"
	"nuthatch/internal/proxy"
	"nuthatch/internal/stats"
)

// Nobody scrapes a process, or a pool, after it has handed its clients over. So
// the gaps in their messages that it counts meanwhile go with them.

// poolCounts returns the counters of the pools by Index: the configured ones, and those given.
func (p *Proxy) poolCounts(indexes ...int) []stats.Pool {
	for _, pool := range p.Pools() {
		indexes = append(indexes, pool.Index)
	}
	sums := make([]stats.Pool, slices.Max(append(indexes, 0))+1)
	p.group.Each(func(w *proxy.Worker) { w.AddStats(sums) })
	return sums
}

func gapsSince(before, after *stats.Pool) stats.Gaps {
	gaps := after.Gaps
	for kind, count := range before.Gaps {
		gaps[kind] = max(gaps[kind]-count, 0)
	}
	return gaps
}

func (p *Proxy) inheritGaps(heir Pool, gaps stats.Gaps) {
	var once sync.Once
	p.group.Each(func(w *proxy.Worker) { once.Do(func() { w.InheritGaps(heir.Index, gaps) }) })
}

func (u *upgrade) sendGaps() {
	now := u.proxy.poolCounts()
	for _, pool := range u.proxy.Pools() {
		m := handover.Message{Type: handover.Gaps, Pool: pool.Index, Gaps: map[string]int64{}}
		for kind, count := range gapsSince(&u.counts[pool.Index], &now[pool.Index]) {
			if count > 0 {
				m.Gaps[stats.Gap(kind).String()] = count
			}
		}
		if len(m.Gaps) > 0 {
			u.send(m, handover.NoSocket)
		}
	}
}

func (a *arrivals) inheritGaps(m handover.Message) {
	var gaps stats.Gaps
	for kind := range stats.GapKinds {
		gaps[kind] = max(m.Gaps[kind.String()], 0)
	}
	if heir, ok := a.poolFor(m.Pool); ok {
		a.proxy.inheritGaps(heir, gaps)
	}
}
