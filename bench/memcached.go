package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/testbed"
)

// A memcachedContender is a proxy and the protocol that its clients speak.
type memcachedContender struct {
	contender
	protocol string
}

// memcachedContenders lists nutcracker first. It speaks only text.
func memcachedContenders(o options) []memcachedContender {
	proxyOptions := func(l layout) testbed.ProxyOptions {
		po := l.proxyOptions()
		po.Pools[0].Redis = false
		return po
	}
	list := []memcachedContender{{protocol: "text", contender: contender{name: "nutcracker", start: func(t testbed.T, l layout) *testbed.Process {
		return testbed.StartNutcracker(t, proxyOptions(l)).Process
	}}}}
	for _, engine := range o.engines {
		start := func(t testbed.T, l layout) *testbed.Process {
			po := proxyOptions(l)
			po.Binary, po.Engine, po.Workers = o.nuthatch, engine, 1
			return testbed.StartNuthatch(t, po).Process
		}
		list = append(list,
			memcachedContender{contender{"nuthatch " + engine, start}, "text"},
			memcachedContender{contender{"  meta", start}, "meta"},
			memcachedContender{contender{"  binary", start}, "binary"})
	}
	return list
}

// measureMemcached prints one row. Its runs are interleaved as in rig.compare.
func measureMemcached(t testbed.T, o options, s scenario, pin testbed.Wrapper) {
	r, entries, requests := newMemcachedRig(t, s, pin), memcachedContenders(o), s.requests(o.requests)
	proxies, samples := make([]contender, len(entries)), make([][]sample, len(entries))
	for round := range o.runs {
		for turn := range entries {
			i := (round + turn) % len(entries)
			proxies[i] = entries[i].contender
			if err := testbed.Run(func(t testbed.T) { samples[i] = append(samples[i], r.run(t, entries[i], requests)) }); err != nil {
				t.Fatalf("%s, %s: %v", s.name, strings.TrimSpace(entries[i].name), err)
			}
		}
	}
	printSpeed(os.Stdout, s, requests, proxies, samples)
}

// A memcachedRig is a scenario's servers and load generator.
type memcachedRig struct {
	scenario
	servers []*testbed.Server
	pin     testbed.Wrapper
	mcload  string
}

func newMemcachedRig(t testbed.T, s scenario, pin testbed.Wrapper) *memcachedRig {
	r := &memcachedRig{scenario: s, pin: pin, mcload: filepath.Join(testbed.Dir(t), "mcload")}
	if output, err := exec.Command("go", "build", "-o", r.mcload, "nuthatch/bench/mcload").CombinedOutput(); err != nil {
		t.Fatalf("building mcload: %v\n%s", err, output)
	}
	for range s.shards {
		r.servers = append(r.servers, testbed.StartMemcached(t, testbed.ServerOptions{Wrapper: pin}))
	}
	return r
}

// run measures a fresh, warmed-up process. mcload checks every reply, and the
// servers' counters show that they did the work.
func (r *memcachedRig) run(t testbed.T, c memcachedContender, requests int) sample {
	listen := testbed.TCP(t)
	proxy := c.start(t, layout{listen: listen, servers: testbed.Addrs(r.servers), pin: r.pin})
	r.askServers("flush_all\r\n")
	if !r.command.writes {
		r.drive(t, listen, c.protocol, "fill", r.keys)
	}
	r.drive(t, listen, c.protocol, r.command.name, max(1, requests/20/r.pipeline)*r.pipeline)

	counted, cpu := r.count(t), cpuTime(t, proxy)
	result := r.drive(t, listen, c.protocol, r.command.name, requests)
	cpu = cpuTime(t, proxy) - cpu
	if counted = r.count(t) - counted; counted != requests*max(1, r.gets) {
		t.Fatalf("%d requests were sent, but the servers' %s rose by %d", requests, r.command.counter, counted)
	}
	if r.command.writes {
		// The same seed picks the same keys, so this reads back what was written.
		r.drive(t, listen, c.protocol, "get", min(requests, max(1, r.keys/r.pipeline)*r.pipeline))
	}
	result.cpuMicros = cpu.Seconds() * 1e6 / float64(requests)
	return result
}

func (r *memcachedRig) askServers(request string) (replies []string) {
	for _, server := range r.servers {
		c := server.Dial()
		replies = append(replies, c.Ask(request))
		c.Close()
	}
	return replies
}

func (r *memcachedRig) count(t testbed.T) int {
	sum := 0
	for _, report := range r.askServers("stats\r\n") {
		_, rest, _ := strings.Cut(report, "STAT "+r.command.counter+" ")
		var n int
		_, err := fmt.Sscan(rest, &n)
		testbed.Check(t, err)
		sum += n
	}
	return sum
}

func (r *memcachedRig) drive(t testbed.T, proxy testbed.Addr, protocol, command string, requests int) sample {
	p := testbed.Start(t, testbed.Command{Program: r.mcload, Wrapper: r.pin, Args: []string{
		"-addr", proxy.String(), "-protocol", protocol, "-command", command, "-requests", strconv.Itoa(requests),
		"-clients", strconv.Itoa(r.clients), "-pipeline", strconv.Itoa(r.pipeline), "-gets", strconv.Itoa(max(1, r.gets)),
		"-keys", strconv.Itoa(r.keys), "-value", strconv.Itoa(r.valueBytes),
	}})
	if status := p.WaitFor(testbed.Patience + time.Duration(requests)*time.Millisecond); status != 0 {
		t.Fatalf("mcload exited %d: %s", status, p.Stderr())
	}
	result, err := parseBenchmark(p.Stdout())
	testbed.Check(t, err)
	return result
}
