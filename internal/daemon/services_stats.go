package daemon

import (
	"net"
	"os"
	"time"

	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A reporter gathers what the stats port shows from the workers and the topology.
type reporter struct {
	proxy  *Proxy
	source string
	origin time.Time // when topology.Now was zero; read once, so that an ejection's time never wavers
}

func (p *Proxy) serveStats(l net.Listener) (stop func()) {
	source, err := os.Hostname()
	if err != nil {
		source = "unknown"
	}
	r := &reporter{proxy: p, source: source, origin: time.Now().Add(-topology.Now())}
	return stats.Serve(l, r.report).Close
}

func (r *reporter) report() *stats.Report {
	pools, sums := r.proxy.Stats()
	report := &stats.Report{Source: r.source, Version: r.proxy.opts.Version, Started: r.proxy.started, Now: time.Now()}
	for i, pool := range pools {
		report.Pools = append(report.Pools, r.poolReport(pool.Topology, sums[i]))
	}
	return report
}

func (r *reporter) poolReport(pool *topology.Pool, sum stats.Pool) stats.PoolReport {
	ejections, lastAt := pool.Ejections()
	table := pool.Table()
	report := stats.PoolReport{Pool: sum, Name: table.Config.Name, Ejections: int64(ejections)}
	report.Servers = nil
	for _, i := range table.Listed() {
		report.Servers = append(report.Servers, *sum.Server(i))
		var ejectedAt time.Time
		if i < len(lastAt) && lastAt[i] != 0 {
			ejectedAt = r.origin.Add(lastAt[i])
		}
		report.ServerNames = append(report.ServerNames, table.Routes[i].Name)
		report.EjectedAt = append(report.EjectedAt, ejectedAt)
	}
	return report
}
