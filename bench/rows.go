package main

import (
	"runtime"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A setup is the traffic, the servers and the proxy's settings in one run.
type setup struct {
	load.Spec
	clients, idleClients int
	pace                 float64       // if not 0, an open loop at this many times -rate
	warmup               time.Duration // the least before each run
	shards               int
	cluster, unix        bool
	clientTLS, serverTLS bool
	// quietPool adds a second pool, with a server of its own and one client. Latency is then that client's.
	quietPool bool

	// These become nuthatch's flags. The zero values pass none.
	workers, minWorkers int
	admin, busyPoll     bool
}

var baseSetup = setup{
	Spec:    load.Spec{Protocol: load.RESP, PerRequest: 1, Pipeline: 1, Keys: 10_000, ValueBytes: 100},
	clients: 50, shards: 4,
}

// A change turns one setup into another.
type change func(*setup)

func (s setup) with(changes ...change) setup {
	for _, apply := range changes {
		apply(&s)
	}
	return s
}

func pipelined(s *setup)    { s.Pipeline = 16 }
func writes(s *setup)       { s.Writes = true }
func twentyKeys(s *setup)   { s.PerRequest = 20 }
func reconnecting(s *setup) { s.Reconnect = true }
func manyShards(s *setup)   { s.shards = 64 }
func idleCrowd(s *setup)    { s.idleClients = crowdSize }
func clustered(s *setup)    { s.cluster = true }
func unixSocket(s *setup)   { s.unix = true }
func tlsToClients(s *setup) { s.clientTLS = true }
func tlsToServers(s *setup) { s.serverTLS = true }
func quietPool(s *setup)    { s.quietPool = true }
func adminPort(s *setup)    { s.admin = true }
func busyPoll(s *setup)     { s.busyPoll = true }
func evenSpread(s *setup)   { s.minWorkers, s.warmup = s.workers, 0 }

// saturating makes the proxy the bottleneck. A GET costs the clients and servers more than it
// costs the proxy, so on a small machine GETs alone cannot. PINGs are answered by the proxy itself.
// The warm-up is the time that it has to spread its clients, which it may have gathered while others ran.
func saturating(s *setup) {
	s.Pings, s.workers, s.warmup = 500, min(max(runtime.NumCPU(), 2), 8), time.Second
}

func clients(n int) change            { return func(s *setup) { s.clients = n } }
func workers(n int) change            { return func(s *setup) { s.workers = n } }
func paced(times float64) change      { return func(s *setup) { s.pace = times } }
func speaking(p load.Protocol) change { return func(s *setup) { s.Protocol = p } }

func values(bytes int) change {
	return func(s *setup) { s.ValueBytes, s.Keys = bytes, min(s.Keys, 32*mib/bytes) }
}

// A row is one comparison.
type row struct {
	name    string
	layout  layout
	changes []change // from baseSetup
	figures figures

	// share is the part of -time that the row gets in a run of all rows. The quick form has those with 1 or more.
	share float64

	peers, floor bool

	// control, if not empty, names a run of the same binary with one more change, the contrast.
	control  string
	contrast change

	// probe, if not nil, takes the place of a timed run, and has a new process in each round.
	probe func(testbed.T, *rig) sample

	targets []target
}

// figures are the metrics that the manual shows for a row. Ratios are of the first.
type figures struct {
	heading string
	metrics []metric
}

var (
	cpuFigures     = figures{"CPU µs, proxy / servers", []metric{cpuMetric, serverCPUMetric}}
	latencyFigures = figures{"latency µs, p50 / p99", []metric{p50Metric, p99Metric}}
)

const (
	unpipelinedRow = "no flags"
	pipelinedRow   = "no flags, pipeline 16"

	minorShare = 0.5

	// crowdSize lets the clients of six contenders stay connected within 20,000 open files.
	crowdSize = 3000
)

var (
	memcached = speaking(load.Text)

	lessCPUThanPeers = target{metric: cpuMetric, against: betterPeer, limit: 1}
	medianNoWorse    = target{metric: p50Metric, against: betterPeer, limit: 1, withinInterval: true}
	tailNoWorse      = target{metric: p99Metric, against: betterPeer, limit: 1, withinInterval: true}
)

var speedRows = []row{
	{name: unpipelinedRow, layout: unpinned, figures: cpuFigures, share: 2, peers: true, targets: []target{
		{metric: cpuMetric, against: nutcracker, limit: 0.7, engine: "uring"},
		{metric: cpuMetric, against: predixy, limit: 1},
		{metric: serverCPUMetric, against: nutcracker, limit: 1.1},
	}},
	peerRow(pipelinedRow, unpinned, 1, pipelined),
	{
		name: "connection per request", layout: unpinned, changes: []change{reconnecting}, figures: cpuFigures, share: 1, peers: true,
		targets: []target{{metric: cpuMetric, against: nutcracker, limit: 0.9}},
	},
	peerRow("unix socket", unpinned, 1, unixSocket),
	{
		name: "8 workers", layout: unpinned, changes: []change{workers(8)}, figures: cpuFigures, share: 1,
		control: "1 worker", contrast: workers(1),
		targets: []target{{metric: cpuMetric, against: control, limit: 1.1}},
	},
	{
		name: "saturation, second worker", layout: unpinned, changes: []change{saturating, adminPort}, share: 1, probe: timeSecondWorker,
		figures: figures{"ms until it is in use", []metric{secondWorkerMetric}},
		targets: []target{{metric: secondWorkerMetric, limit: 1000}},
	},
	{
		name: "saturation, throughput", layout: unpinned, changes: []change{saturating}, share: 2,
		control: "even spread", contrast: evenSpread,
		figures: figures{"pipelines a second", []metric{rateMetric}},
		targets: []target{{metric: rateMetric, against: control, limit: 0.95}},
	},

	latencyRow("lone client", 1, []target{medianNoWorse}, clients(1)),
	latencyRow("lone client, busy poll", 1, []target{{metric: p50Metric, against: nutcracker, limit: 0.6}}, clients(1), busyPoll),
	latencyRow("lone client beside a busy pool", 1, []target{medianNoWorse}, paced(2.5), quietPool),
	latencyRow("fixed rate, low", 1.5, []target{medianNoWorse, tailNoWorse}, paced(1)),
	latencyRow("fixed rate, high", 1.5, []target{medianNoWorse, tailNoWorse}, paced(2.5)),

	floorRow("one worker", 1.08),
	floorRow("one worker, pipeline 16", 1.15, pipelined),
	featureRow("TLS to clients", 1, 1.3, tlsToClients, "plain", func(s *setup) { s.clientTLS = false }),
	featureRow("TLS to servers", 1, 1.3, tlsToServers, "plain", func(s *setup) { s.serverTLS = false }),
	{
		name: "idle TLS client", layout: oneCore, changes: []change{tlsToClients, adminPort}, share: 1, probe: countGoroutines,
		figures: figures{"goroutines for each", []metric{goroutineMetric}},
		// The runtime and the admin port may start a few of their own meanwhile.
		targets: []target{{metric: goroutineMetric, limit: 0.05}},
	},
	clusterRow("Cluster, pipeline 16", 1.5, pipelined),

	clusterRow("Cluster", minorShare),
	peerRow("SET", oneCore, minorShare, writes),
	peerRow("MGET of 20 keys", oneCore, minorShare, twentyKeys),
	peerRow("GET 16 KiB", oneCore, minorShare, values(16<<10)),
	peerRow("GET 1 MiB", oneCore, minorShare, values(mib)),
	peerRow("SET 1 MiB", oneCore, minorShare, writes, values(mib)),
	peerRow("3,000 clients", oneCore, minorShare, clients(crowdSize)),
	peerRow("64 shards", oneCore, minorShare, manyShards),
	featureRow("3,000 idle clients", minorShare, 1.05, idleCrowd, "none idle", func(s *setup) { s.idleClients = 0 }),
	featureRow("admin port on", minorShare, 1.03, adminPort, "port off", func(s *setup) { s.admin = false }),
	peerRow("memcached get", oneCore, minorShare, memcached),
	peerRow("memcached get, pipeline 16", oneCore, minorShare, memcached, pipelined),
	featureRow("memcached meta", minorShare, 1.15, speaking(load.Meta), "text", memcached),
	featureRow("memcached binary", minorShare, 1.15, speaking(load.Binary), "text", memcached),
}

func peerRow(name string, l layout, share float64, changes ...change) row {
	return row{name: name, layout: l, changes: changes, figures: cpuFigures, share: share, peers: true, targets: []target{lessCPUThanPeers}}
}

func latencyRow(name string, share float64, targets []target, changes ...change) row {
	return row{name: name, layout: ownCore, changes: changes, figures: latencyFigures, share: share, peers: true, targets: targets}
}

func floorRow(name string, limit float64, changes ...change) row {
	r := peerRow(name, oneCore, 2, changes...)
	r.floor, r.targets = true, append(r.targets, target{metric: cpuMetric, against: floor, limit: limit})
	return r
}

// featureRow measures the CPU that a feature costs, against a control in which it is undone.
func featureRow(name string, share, limit float64, feature change, controlName string, undo change) row {
	return row{
		name: name, layout: oneCore, changes: []change{feature}, figures: cpuFigures, share: share,
		control: controlName, contrast: undo,
		targets: []target{{metric: cpuMetric, against: control, limit: limit}},
	}
}

func clusterRow(name string, share float64, changes ...change) row {
	r := featureRow(name, share, 1.15, clustered, "static pool", func(s *setup) { s.cluster = false })
	r.changes, r.peers, r.targets = append(r.changes, changes...), true, append(r.targets, lessCPUThanPeers)
	return r
}
