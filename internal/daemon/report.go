package daemon

import (
	"os"
	"time"

	"nuthatch/internal/engine"
	"nuthatch/internal/proxy"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A reporter gathers what the stats port shows from the workers and the topology.
type reporter struct {
	group   *engine.Group
	pools   []*topology.Pool
	source  string
	version string
	started time.Time
	origin  time.Time // when topology.Now was zero
}

func newReporter(group *engine.Group, pools []*topology.Pool, version string) *reporter {
	source, err := os.Hostname()
	if err != nil {
		source = "unknown"
	}
	now := time.Now()
	return &reporter{group: group, pools: pools, source: source, version: version, started: now, origin: now.Add(-topology.Now())}
}

func (r *reporter) report() *stats.Report {
	sums := make([]stats.Pool, len(r.pools))
	for i, pool := range r.pools {
		sums[i].Servers = make([]stats.Server, len(pool.Config().Servers))
	}
	r.group.Each(func(w *proxy.Worker) { w.AddStats(sums) })

	report := &stats.Report{Source: r.source, Version: r.version, Started: r.started, Now: time.Now()}
	for i, pool := range r.pools {
		report.Pools = append(report.Pools, r.poolReport(pool, sums[i]))
	}
	return report
}

func (r *reporter) poolReport(pool *topology.Pool, sum stats.Pool) stats.PoolReport {
	ejections, lastAt := pool.Ejections()
	report := stats.PoolReport{Pool: sum, Name: pool.Config().Name, Ejections: int64(ejections)}
	for i, server := range pool.Config().Servers {
		var ejectedAt time.Time
		if lastAt[i] != 0 {
			ejectedAt = r.origin.Add(lastAt[i])
		}
		report.ServerNames = append(report.ServerNames, server.Name)
		report.EjectedAt = append(report.EjectedAt, ejectedAt)
	}
	return report
}
