package main

import (
	"io"
	"net/http"
	"runtime"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A rig is a running contender, with its keys stored.
type rig struct {
	site
	row      row
	rate     int
	running  []*testbed.Process // none for a direct connection
	fleet    fleet
	target   load.Target
	workload *load.Workload
}

func newRig(t testbed.T, r row, c contender, cpus cpuPlan, servers *yard, rate int) *rig {
	g := &rig{row: r, rate: rate, fleet: servers.fleet(t, c.setup, cpus.load), workload: load.Prepare(c.setup.Spec)}
	g.site = site{setup: c.setup, listen: g.fleet[0].Addr, servers: testbed.Addrs(g.fleet), tls: servers.tls, pin: cpus.proxy.wrapper()}
	for range g.proxies {
		if c.start != nil {
			g.listen, g.adminAddr = testbed.TCP(t), testbed.TCP(t)
			g.running = append(g.running, c.start(t, g.site))
		}
		g.target.Addrs = append(g.target.Addrs, g.listen.String())
	}
	if g.clientTLS {
		g.target.TLS = g.tls.CA.Client(nil)
	}
	// Through the proxy, since each has its own idea of where keys belong.
	testbed.Check(t, load.Fill(g.target, g.Spec))
	return g
}

// run connects, warms up, calls ready if it is not nil, and measures. The
// servers' counters must show that they did the work.
func (g *rig) run(t testbed.T, length time.Duration, ready func()) sample {
	t.Cleanup(func() {
		for _, p := range g.running {
			if !p.Running() {
				t.Errorf("the proxy has exited: %.4000s", p.Stderr())
			}
		}
	})
	if g.idleClients > 0 {
		g.warm(t, g.idleClients, 0)
	}
	if g.admin {
		g.scrape(t) // the first one has costs of its own
	}
	runtime.GC() // or the clients might collect during the run
	drive := g.driver(t, length)
	if ready != nil {
		ready()
	}
	served, cpu := g.fleet.served(t, g.setup), g.cpuTime(t)
	if g.admin {
		g.scrape(t)
	}
	result, err := drive()
	testbed.Check(t, err)
	cpu = g.cpuTime(t) - cpu
	if served = g.fleet.served(t, g.setup) - served; served != result.Requests*g.PerRequest {
		t.Fatalf("%d keys were sent, but the servers counted %d", result.Requests*g.PerRequest, served)
	}
	return newSample(result, cpu)
}

// driver warms up, and returns the part to measure.
func (g *rig) driver(t testbed.T, length time.Duration) func() (load.Result, error) {
	crowd, warmup := g.warm(t, g.clients, min(length/8, 100*time.Millisecond))
	switch {
	case g.row.stock:
		crowd.Close()
		requests := int(float64(warmup.Requests) * length.Seconds() / warmup.Took.Seconds())
		return func() (load.Result, error) { return runRedisBenchmark(t, g.site, requests) }
	case g.row.pace > 0:
		return func() (load.Result, error) { return crowd.RunPaced(length, int(g.row.pace*float64(g.rate))) }
	default:
		return func() (load.Result, error) { return crowd.Run(length) }
	}
}

// warm returns clients that have all been answered, and that stay connected until t ends.
func (g *rig) warm(t testbed.T, clients int, length time.Duration) (*load.Crowd, load.Result) {
	crowd, err := g.workload.Connect(g.target, clients)
	testbed.Check(t, err)
	t.Cleanup(crowd.Close)
	result, err := crowd.Run(length)
	testbed.Check(t, err)
	return crowd, result
}

func (g *rig) cpuTime(t testbed.T) (sum time.Duration) {
	for _, p := range g.running {
		sum += cpuTime(t, p)
	}
	return sum
}

// scraper keeps its connections and asks for gzip, as Prometheus does.
var scraper = http.Client{Transport: &http.Transport{}, Timeout: testbed.Patience}

func (g *rig) scrape(t testbed.T) {
	response, err := scraper.Get("http://" + g.adminAddr.String() + "/metrics")
	testbed.Check(t, err)
	defer response.Body.Close()
	if _, err = io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("scraping /metrics: %s (read error: %v)", response.Status, err)
	}
}
