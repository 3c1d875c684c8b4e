package main

import (
	"fmt"

	"nuthatch/internal/testbed"
)

// clusterOverheadPercent is how much more CPU a request may take in a cluster pool.
const clusterOverheadPercent = 15

func clusterPool(listen testbed.Addr, seeds ...testbed.Addr) testbed.Pool {
	return testbed.Pool{Name: "bench", Listen: listen, Redis: true, Servers: testbed.ServerLines(seeds...), Settings: []string{"cluster: true"}}
}

func nuthatchOverCluster(binary, engine string) contender {
	return contender{name: "nuthatch " + engine, start: func(t testbed.T, l layout) *testbed.Process {
		p := testbed.StartNuthatch(t, testbed.ProxyOptions{
			Binary: binary, Engine: engine, Workers: 1, Wrapper: l.pin, Pools: []testbed.Pool{clusterPool(l.listen, l.servers...)},
		})
		p.AwaitLog("cluster ok")
		return p.Process
	}}
}

// compareCluster follows a GET row. It runs the row on a cluster with as many
// masters, in turns with the static servers.
func compareCluster(t testbed.T, o options, static *rig) {
	if static.command != get {
		return
	}
	clustered := &rig{scenario: static.scenario, pin: static.pin}
	for _, node := range testbed.StartCluster(t, testbed.ClusterOptions{Masters: static.shards, NodeTimeout: testbed.Patience, Wrapper: static.pin}).Nodes {
		clustered.servers = append(clustered.servers, node.Server)
	}
	for _, engine := range o.engines {
		rigs := [2]*rig{static, clustered}
		proxies := [2]contender{nuthatch(o.nuthatch, engine), nuthatchOverCluster(o.nuthatch, engine)}
		var samples [2][]sample
		for turn := range 2 * o.runs {
			i := (turn + turn/2) % 2 // each round begins with the other
			samples[i] = append(samples[i], rigs[i].compare(t, proxies[i:i+1], 1, static.requests(o.requests))[0]...)
		}
		base, _ := summarize(samples[0])
		mid, spread := summarize(samples[1])
		fmt.Println(" ", figure{
			name: "Cluster pool, " + engine, value: 100 * (mid.cpuMicros/base.cpuMicros - 1), limit: clusterOverheadPercent, unit: "%",
			note: fmt.Sprintf("more CPU: %.2f µs a request (spread %.0f%%), against %.2f in a static pool", mid.cpuMicros, 100*spread, base.cpuMicros),
		})
	}
}
