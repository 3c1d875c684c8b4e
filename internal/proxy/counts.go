package proxy

import "nuthatch/internal/stats"

// CountError counts an error that the session has answered with.
func (c *Client) CountError(reason stats.Reason) { c.pool.stats.Errors[reason]++ }

// CountLookups counts keys that were read, by whether they were there.
func (p *LocalPool) CountLookups(hits, misses int) {
	p.stats.Hits += int64(hits)
	p.stats.Misses += int64(misses)
}

// CountSubscriptions follows the number of topics that clients are subscribed to.
func (p *LocalPool) CountSubscriptions(change int64) { p.stats.Subscriptions += change }

// CountGap counts a time that subscribers may have missed messages.
func (p *LocalPool) CountGap(kind stats.Gap) { p.stats.Gaps[kind]++ }

// InheritGaps adds to a pool's gaps those of one that it continues.
func (w *Worker) InheritGaps(pool int, gaps stats.Gaps) {
	if p := w.pool(pool); p != nil {
		p.stats.Gaps.Add(gaps)
	}
}

// AddStats adds the worker's counters to sums, which is indexed like the pools.
func (w *Worker) AddStats(sums []stats.Pool) {
	for _, p := range w.pools {
		if p.index < len(sums) {
			p.addStats(&sums[p.index])
		}
	}
	for _, b := range w.backends {
		if b.pool.index < len(sums) {
			s := sums[b.pool.index].Server(b.server.index)
			s.InQueue += int64(b.unsent.count)
			s.InQueueBytes += int64(b.unsent.bytes)
			s.OutQueue += int64(b.sent.count)
			s.OutQueueBytes += int64(b.sent.bytes)
		}
	}
}

func (p *LocalPool) addStats(sum *stats.Pool) {
	sum.Add(&p.stats)
	for _, s := range p.servers {
		sum.Server(s.index).Add(&s.stats)
	}
	for i, count := range p.commandCounts {
		if count > 0 {
			sum.AddRequests(p.commands[i], count)
		}
	}
}
