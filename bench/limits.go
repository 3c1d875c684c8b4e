package main

import (
	"fmt"
	"time"

	"nuthatch/internal/testbed"
)

const (
	mib = 1 << 20

	budgetFlag   = "--max-memory=64MiB"
	peakLimitMiB = 128
	// What a burst may leave behind: stacks, tables and the runtime's own slack.
	residueLimitMiB = 24

	// settleTime lets the proxy give back what it no longer uses.
	settleTime = 3 * time.Second
)

var limitTrials = []trial{
	{"stalled backend, 1 client, 100 B values", stalledBackend(1, 100)},
	{"stalled backend, 200 clients, 100 B values", stalledBackend(200, 100)},
	{"stalled backend, 1 client, 1 MiB values", stalledBackend(1, mib)},
	{"stalled backend, 200 clients, 1 MiB values", stalledBackend(200, mib)},
	{"client that never reads, 100 B values", deafClient(100)},
	{"client that never reads, 1 MiB values", deafClient(mib)},
	{"200 clients holding partial requests", partialRequests(200)},
	{"backend sending a huge reply", hugeReply},
	{"10,000 idle clients", idleClients(10_000)},
	{"MGET of 10,000 and 100,000 keys", tenfold(10_000, multiGet)},
	{"values of 10 and 100 MB", tenfold(10_000_000, largeValue)},
	{"pipelines of 100,000 and 1,000,000", tenfold(100_000, longPipeline)},
}

func measureLimits(t testbed.T, o options) string {
	method := fmt.Sprintf("Default workers. Bursts are %d MiB against `%s`; the other rows have the default budget.", o.floodMiB, budgetFlag)
	return runTrials(t, o, method, limitTrials, o.engines)
}

// A subject is a proxy under measurement.
type subject struct {
	*testbed.Proxy
	t        testbed.T
	addr     testbed.Addr
	startMiB float64
}

func (l lab) redis(count int) []*testbed.Server {
	servers := make([]*testbed.Server, count)
	for i := range servers {
		servers[i] = testbed.StartRedis(l.t, testbed.ServerOptions{})
	}
	return servers
}

func (l lab) proxy(servers []testbed.Addr, args ...string) subject {
	pool := testbed.Pool{Name: "limits", Listen: testbed.TCP(l.t), Redis: true, Servers: testbed.ServerLines(servers...)}
	p := testbed.StartNuthatch(l.t, testbed.ProxyOptions{Binary: l.binary, Engine: l.engine, Pools: []testbed.Pool{pool}, Args: args})
	return subject{Proxy: p, t: l.t, addr: pool.Listen, startMiB: rssMiB(l.t, p.Process)}
}

func (s subject) dial() *testbed.Conn { return testbed.Dial(s.t, s.addr) }

// afterBurst reports the peak, and how far RSS falls again.
func (s subject) afterBurst(note string) []figure {
	s.dial().Want(testbed.Pong, "PING")
	began, limit := time.Now(), s.startMiB+residueLimitMiB
	time.Sleep(settleTime)
	for rssMiB(s.t, s.Process) >= limit && time.Since(began) < testbed.Patience {
		time.Sleep(100 * time.Millisecond)
	}
	return []figure{
		{name: "peak RSS", value: peakRSSMiB(s.t, s.Process), limit: peakLimitMiB, unit: "MiB", note: note},
		{
			name: "RSS after the burst", value: rssMiB(s.t, s.Process), limit: limit, unit: "MiB",
			note: fmt.Sprintf("%.1f s later; %.1f MiB at start", time.Since(began).Seconds(), s.startMiB),
		},
	}
}
