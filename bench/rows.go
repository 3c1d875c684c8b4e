package main

import (
	"time"

	"nuthatch/bench/load"
)

// A setup is the traffic, the servers and the proxy's settings in one run.
type setup struct {
	load.Spec
	clients, idleClients int
	shards, workers      int
	proxies              int // processes, which share the clients evenly
	cluster, admin       bool
	clientTLS, serverTLS bool
}

var baseSetup = setup{
	Spec:    load.Spec{Protocol: load.RESP, PerRequest: 1, Pipeline: 1, Keys: 10_000, ValueBytes: 100},
	clients: 50, shards: 4, workers: 1, proxies: 1,
}

// A change turns one setup into another.
type change func(*setup)

func (s setup) with(changes ...change) setup {
	for _, apply := range changes {
		apply(&s)
	}
	return s
}

func pipelined(s *setup)     { s.Pipeline = 16 }
func writes(s *setup)        { s.Writes = true }
func twentyKeys(s *setup)    { s.PerRequest = 20 }
func manyShards(s *setup)    { s.shards = 64 }
func idleCrowd(s *setup)     { s.idleClients = 5000 }
func clustered(s *setup)     { s.cluster = true }
func adminPort(s *setup)     { s.admin = true }
func tlsToClients(s *setup)  { s.clientTLS = true }
func tlsToBackends(s *setup) { s.serverTLS = true }

// twoWorkers gives each worker as many clients as one had, since smaller batches are not contention.
func twoWorkers(s *setup) { s.workers, s.clients = 2, 2*s.clients }

// Two processes share nothing, so whatever two workers cost beyond them is contention.
func twoProcesses(s *setup) { s.proxies, s.clients = 2, 2*s.clients }
func inOneProcess(s *setup) { s.proxies, s.workers = 1, s.proxies }

func clients(n int) change            { return func(s *setup) { s.clients = n } }
func speaking(p load.Protocol) change { return func(s *setup) { s.Protocol = p } }

func values(bytes int) change {
	return func(s *setup) { s.ValueBytes, s.Keys = bytes, min(s.Keys, 32*mib/bytes) }
}

// A row is one comparison.
type row struct {
	name    string
	changes []change // from baseSetup
	layout  layout
	pace    float64 // if not 0, an open loop at this many times -rate
	stock   bool    // redis-benchmark sends the load, as when the ratios were set
	long    bool    // its target is narrow, so its runs take twice -time

	// feature is a last change. nuthatch runs without it too, under the name of control.
	feature change
	control string

	ratios       map[string]float64 // by engine: how many times less CPU than nutcracker
	overheadMax  float64            // percent more CPU than the control; 0: only reported
	againstPeers []metric           // must be no worse than any peer's
}

const (
	unpipelinedRow = "GET"
	pipelinedRow   = "GET pipeline 16"

	// noisePercent is the limit where a target says that cost must not grow.
	noisePercent = 5
)

var (
	lessCPU   = []metric{cpuMetric}
	saturated = []metric{rateMetric, p99Metric}
	memcached = speaking(load.Text)
)

var speedRows = []row{
	{name: unpipelinedRow, stock: true, long: true, ratios: map[string]float64{"uring": 2, "epoll": 1.6}, againstPeers: lessCPU},
	{name: pipelinedRow, changes: []change{pipelined}, stock: true, long: true, ratios: map[string]float64{"uring": 7.5, "epoll": 5}, againstPeers: lessCPU},
	plainRow("SET", writes),
	plainRow("SET pipeline 16", writes, pipelined),
	plainRow("1 client", clients(1)),
	plainRow("5,000 clients", clients(5000)),
	plainRow("GET 16 KiB", values(16<<10)),
	plainRow("SET 16 KiB", writes, values(16<<10)),
	plainRow("GET 1 MiB", values(mib)),
	plainRow("SET 1 MiB", writes, values(mib)),
	plainRow("MGET 20 keys", twentyKeys),
	plainRow("64 shards", manyShards),
	memcachedRow("memcached get", memcached),
	memcachedRow("memcached get pipeline 16", memcached, pipelined),
	memcachedRow("memcached set", memcached, writes),
	memcachedRow("memcached get 20 keys", memcached, twentyKeys),
	{name: "memcached meta", changes: []change{memcached}, feature: speaking(load.Meta), control: "text", overheadMax: 15},
	{name: "memcached binary", changes: []change{memcached}, feature: speaking(load.Binary), control: "text", overheadMax: 15},
	{name: "Cluster", feature: clustered, control: "static pool", overheadMax: 15, againstPeers: lessCPU},
	{name: "Cluster pipeline 16", changes: []change{pipelined}, feature: clustered, control: "static pool", overheadMax: 15, againstPeers: lessCPU},
	{name: "5,000 idle clients", feature: idleCrowd, control: "none idle", overheadMax: noisePercent, againstPeers: lessCPU},
	{name: "admin port", long: true, feature: adminPort, control: "port off", overheadMax: 3},
	{name: "admin port pipeline 16", changes: []change{pipelined}, long: true, feature: adminPort, control: "port off", overheadMax: 3},
	{name: "TLS to clients", feature: tlsToClients, control: "plain"},
	{name: "TLS to backends", feature: tlsToBackends, control: "plain"},
	{name: "two workers", layout: twoCores, feature: twoWorkers, control: "one worker"},
	{name: "contention", layout: twoCores, changes: []change{twoProcesses}, feature: inOneProcess, control: "two processes", overheadMax: noisePercent},
	{name: "contention pipeline 16", layout: twoCores, changes: []change{twoProcesses, pipelined}, feature: inOneProcess, control: "two processes", overheadMax: noisePercent},

	{name: "own core: GET", layout: ownCore, againstPeers: saturated},
	{name: "own core: GET pipeline 16", layout: ownCore, changes: []change{pipelined}, againstPeers: saturated},
	{name: "own core: SET", layout: ownCore, changes: []change{writes}, againstPeers: saturated},
	{name: "own core: SET pipeline 16", layout: ownCore, changes: []change{writes, pipelined}, againstPeers: saturated},
	{name: "own core: lone client", layout: ownCore, changes: []change{clients(1)}, againstPeers: []metric{p50Metric, p99Metric}},
	{name: "own core: fixed rate", layout: ownCore, pace: 1, long: true, againstPeers: []metric{p99Metric}},
	{name: "own core: 2.5 times that rate", layout: ownCore, pace: 2.5, long: true, againstPeers: []metric{p99Metric}},
}

// schedule returns the number and length of r's runs. Where cores wake each other,
// speed drifts from one second to the next, and many short runs even that out.
func (r row) schedule(o options) (runs int, length time.Duration) {
	runs, length = o.runs, o.length
	if r.long {
		length *= 2
	}
	if r.layout != oneCore {
		return 4 * runs, length / 2
	}
	return runs, length
}

func plainRow(name string, changes ...change) row {
	return row{name: name, changes: changes, againstPeers: lessCPU}
}

func memcachedRow(name string, changes ...change) row {
	return row{name: name, changes: changes, ratios: map[string]float64{"uring": 1.7, "epoll": 1.7}, againstPeers: lessCPU}
}
