package main

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A rig is a running contender, with its keys stored and its clients connected.
type rig struct {
	site
	perSecond int // 0 for a closed loop
	proxy     *testbed.Process
	fleet     fleet // the quiet pool's server too
	target    load.Target
	workload  *load.Workload
	crowd     *load.Crowd
	loner     *load.Crowd // the quiet pool's client, or nil
}

func newRig(t testbed.T, c contender, servers *yard, rate int) *rig {
	g := &rig{perSecond: int(c.setup.pace * float64(rate)), fleet: servers.fleet(t, c.setup), workload: load.Prepare(c.setup.Spec)}
	g.site = site{
		setup: c.setup, listen: testbed.TCP(t), adminAddr: testbed.TCP(t),
		servers: testbed.Addrs(g.fleet), tls: servers.tls, pin: servers.cpus.proxy.wrapper(),
	}
	if g.unix {
		g.listen = testbed.Unix(t)
	}
	if g.quietPool {
		own := servers.fleet(t, setup{shards: 1})
		g.quietListen, g.quietServer, g.fleet = testbed.TCP(t), own[0].Addr, slices.Concat(g.fleet, own)
	}
	g.proxy = c.start(t, g.site)
	g.target.Addr = g.listen
	if g.clientTLS {
		g.target.TLS = g.tls.CA.Client(nil)
	}
	// Keys are stored through the proxy, since each has its own idea of where they belong.
	testbed.Check(t, load.Fill(g.target, g.Spec))
	if g.idleClients > 0 {
		g.connect(t, g.target, g.idleClients)
	}
	g.crowd = g.connect(t, g.target, g.clients)
	if g.quietPool {
		quiet := load.Target{Addr: g.quietListen}
		testbed.Check(t, load.Fill(quiet, g.Spec))
		g.loner = g.connect(t, quiet, 1)
	}
	return g
}

// connect returns clients that have all been answered, and that stay connected until t ends.
func (g *rig) connect(t testbed.T, to load.Target, clients int) *load.Crowd {
	crowd, err := g.workload.Connect(to, clients)
	testbed.Check(t, err)
	t.Cleanup(crowd.Close)
	_, err = crowd.Run(0)
	testbed.Check(t, err)
	return crowd
}

// run warms up and measures. The servers' counters must show that they did the work.
func (g *rig) run(t testbed.T, length time.Duration) sample {
	t.Cleanup(func() {
		if !g.proxy.Running() {
			t.Errorf("the proxy has exited: %.4000s", g.proxy.Stderr())
		}
	})
	runtime.GC() // or the clients might collect during the run
	served := g.fleet.served(t, g.setup)
	warmup := g.drive(t, max(length/10, g.warmup))
	serverCPU, proxyCPU := g.fleet.cpuTime(t), cpuTime(t, g.proxy)
	result := g.drive(t, length)
	proxyCPU, serverCPU = cpuTime(t, g.proxy)-proxyCPU, g.fleet.cpuTime(t)-serverCPU
	sent := (warmup.Requests + result.Requests) * g.PerRequest
	if served = g.fleet.served(t, g.setup) - served; served != sent {
		t.Fatalf("%d keys were sent, but the servers counted %d", sent, served)
	}
	return newSample(result, proxyCPU, serverCPU)
}

func (g *rig) drive(t testbed.T, length time.Duration) load.Result {
	var result, lone load.Result
	var err, loneErr error
	var beside sync.WaitGroup
	if g.loner != nil {
		beside.Go(func() { lone, loneErr = g.loner.Run(length) })
	}
	if g.perSecond > 0 {
		result, err = g.crowd.RunPaced(length, g.perSecond)
	} else {
		result, err = g.crowd.Run(length)
	}
	beside.Wait()
	testbed.Check(t, errors.Join(err, loneErr))
	if g.loner != nil {
		result.Requests, result.P50, result.P99 = result.Requests+lone.Requests, lone.P50, lone.P99
	}
	return result
}
