package admin

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"nuthatch/internal/stats"
)

// A family is a metric's name, meaning and labels. Dashboards and alerts depend
// on these, so one may be added but none changed.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("nuthatch_"+name, help, labels, nil)
}

func counter(name, help string, labels ...string) family {
	return family{describe(name, help, labels...), prometheus.CounterValue}
}

func gauge(name, help string, labels ...string) family {
	return family{describe(name, help, labels...), prometheus.GaugeValue}
}

var (
	buildInfo      = gauge("build_info", "Always 1. The labels give the version and the I/O engine.", "version", "engine")
	workers        = gauge("workers", "The most event loops that may be in use.")
	workersInUse   = gauge("workers_in_use", "Event loops that take new clients or still have some.")
	ready          = gauge("ready", "Whether /readyz passes.")
	memoryUsed     = gauge("memory_used_bytes", "Buffered requests and replies.")
	memoryLimit    = gauge("memory_limit_bytes", "The bound on buffered requests and replies.")
	reloads        = counter("config_reloads_total", "Attempts to reload the configuration.", "result")
	lastReload     = gauge("config_last_reload_successful", "0 from a failed reload until one succeeds.")
	loadedAt       = gauge("config_last_reload_success_timestamp_seconds", "When the configuration in use was loaded.")
	failedUpgrades = counter("upgrade_failures_total", "Upgrades that failed. One that succeeds starts a process that counts from 0.")

	poolInfo     = gauge("pool_info", "Always 1. The labels give the pool's protocol and how it finds its servers.", "pool", "protocol", "mode")
	poolUp       = gauge("pool_servers_up", "Servers in use.", "pool")
	requests     = counter("requests_total", "Requests from clients.", "pool", "command")
	errorReplies = counter("errors_total", "Errors that clients were given.", "pool", "reason")
	hits         = counter("key_hits_total", "Keys that were read and found.", "pool")
	misses       = counter("key_misses_total", "Keys that were read and not found.", "pool")
	fragments    = counter("fragments_total", "Parts that multi-key requests were split into.", "pool")
	ejections    = counter("ejections_total", "Times that a server was ejected.", "pool")
	clients      = gauge("client_connections", "Clients connected.", "pool")
	clientLimit  = gauge("client_connections_limit", "The pool's max_clients, if it has one.", "pool")
	clientCloses = counter("client_disconnects_total", "Clients that left.", "pool", "reason")
	gaps         = counter("subscription_gaps_total", "Times that subscribers may have missed messages.", "pool", "reason")

	serverInfo     = gauge("server_info", "Always 1. The labels give the server's address and role.", "pool", "server", "address", "role")
	serverUp       = gauge("server_up", "Whether the server is in use, and not known to be failing.", "pool", "server")
	serverEjected  = gauge("server_ejected", "Whether the server's keys have moved to other servers because it failed.", "pool", "server")
	serverRequests = counter("server_requests_total", "Requests for the server. Each fragment is one.", "pool", "server")
	serverFailures = counter("server_failed_requests_total", "Requests that ended without the server's reply.", "pool", "server")
	serverSent     = counter("server_sent_bytes_total", "Bytes of the requests for the server.", "pool", "server")
	serverReceived = counter("server_received_bytes_total", "Bytes of the server's replies.", "pool", "server")
	backends       = gauge("server_connections", "Connections to the server.", "pool", "server")
	backendCloses  = counter("server_disconnects_total", "Connections to the server that were lost or could not be made.", "pool", "server", "reason")
	queued         = gauge("server_queued_requests", "Requests that wait to be written (unsent) or answered (sent).", "pool", "server", "state")
	queuedBytes    = gauge("server_queued_bytes", "Bytes of the requests that wait.", "pool", "server", "state")
	serverDuration = describe("server_request_duration_seconds", "Time from queueing a request for the server to its reply or failure, blocking commands aside.", "pool", "server")
)

func (s *Server) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// A collector turns a fresh snapshot into metrics, so the request path never meets Prometheus.
type collector struct{ *Server }

// Describe sends nothing, which tells the registry to check metrics as they come.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	snapshot, err := c.snapshot(context.Background(), false)
	if err != nil {
		metrics <- prometheus.NewInvalidMetric(ready.desc, err)
		return
	}
	out := scrape(metrics)
	out.add(buildInfo, 1, label(c.settings.Version), c.settings.Engine)
	out.add(workers, int64(c.settings.Workers))
	out.add(workersInUse, int64(snapshot.WorkersInUse))
	out.add(ready, oneIf(c.unready() == nil))
	out.add(memoryUsed, snapshot.MemoryUsed)
	out.add(memoryLimit, snapshot.MemoryLimit)
	out.add(reloads, snapshot.Reloads.Succeeded, "success")
	out.add(reloads, snapshot.Reloads.Failed, "failure")
	out.add(lastReload, oneIf(!snapshot.Reloads.LastFailed))
	out.add(loadedAt, snapshot.Reloads.LoadedAt.Unix())
	out.add(failedUpgrades, snapshot.FailedUpgrades)
	for i := range snapshot.Pools {
		out.addPool(&snapshot.Pools[i])
	}
}

type scrape chan<- prometheus.Metric

func (out scrape) add(f family, value int64, labels ...string) {
	out <- prometheus.MustNewConstMetric(f.desc, f.kind, float64(value), labels...)
}

func (out scrape) addPool(p *Pool) {
	cfg, sum := p.Table.Config, &p.Counters
	pool := label(cfg.Name)
	out.add(poolInfo, 1, pool, protocolOf(cfg), modeOf(cfg))
	for command, count := range sum.Requests {
		out.add(requests, count, pool, label(command))
	}
	for reason, count := range sum.Errors {
		out.add(errorReplies, count, pool, stats.Reason(reason).String())
	}
	out.add(hits, sum.Hits, pool)
	out.add(misses, sum.Misses, pool)
	out.add(fragments, sum.Fragments, pool)
	out.add(ejections, int64(p.Ejections), pool)
	out.add(clients, sum.ClientConnections, pool)
	out.add(clientCloses, sum.ClientEOF, pool, "closed")
	out.add(clientCloses, sum.ClientErr, pool, "error")
	if cfg.Redis {
		for kind, count := range sum.Gaps {
			out.add(gaps, count, pool, stats.Gap(kind).String())
		}
	}
	if cfg.MaxClients > 0 {
		out.add(clientLimit, int64(cfg.MaxClients), pool)
	}
	var up int64
	for _, m := range members(p.Table) {
		out.addServer(pool, m, p.counters(m.index))
		up += oneIf(m.state == stateUp)
	}
	out.add(poolUp, up, pool)
}

func (out scrape) addServer(pool string, m member, sum *stats.Server) {
	server := m.label
	out.add(serverInfo, 1, pool, server, m.address(), m.role())
	out.add(serverUp, oneIf(m.state == stateUp), pool, server)
	out.add(serverEjected, oneIf(m.state == stateEjected), pool, server)
	out.add(serverRequests, sum.Requests, pool, server)
	out.add(serverFailures, sum.Failed, pool, server)
	out.add(serverSent, sum.RequestBytes, pool, server)
	out.add(serverReceived, sum.ResponseBytes, pool, server)
	out.add(backends, sum.Connections, pool, server)
	out.add(backendCloses, sum.EOF, pool, server, "closed")
	out.add(backendCloses, sum.Err, pool, server, "error")
	out.add(backendCloses, sum.TimedOut, pool, server, "timeout")
	out.add(queued, sum.InQueue, pool, server, "unsent")
	out.add(queued, sum.OutQueue, pool, server, "sent")
	out.add(queuedBytes, sum.InQueueBytes, pool, server, "unsent")
	out.add(queuedBytes, sum.OutQueueBytes, pool, server, "sent")

	buckets := make(map[float64]uint64, stats.Buckets)
	var count uint64
	for i, n := range sum.Latency.Counts {
		if count += uint64(n); i < stats.Buckets-1 {
			// One division gives the float nearest to the bound, which prints short.
			buckets[float64(stats.BucketBound(i))/1e9] = count
		}
	}
	out <- prometheus.MustNewConstHistogram(serverDuration, count, sum.Latency.Sum.Seconds(), buckets, pool, server)
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
