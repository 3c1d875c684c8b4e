package main

import (
	"encoding/csv"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/testbed"
)

// A sample is the outcome of one run.
type sample struct {
	cpuMicros float64 // of the proxy, per request
	perSecond float64
	p50Millis float64
	p99Millis float64
}

// measureSpeed runs every process on one CPU. That leaves out the cost of
// waking another one, which on a virtual machine would drown the proxy's own.
func measureSpeed(t testbed.T, o options) {
	cpu := lastCPU(t)
	rows := selectRows(t, o, scenarios, func(s scenario) string { return s.name })
	proxies := contenders(o)
	fmt.Printf("One worker; proxy, servers and redis-benchmark all on CPU %d. Medians of %d interleaved runs.\n", cpu, o.runs)
	fmt.Println("Ratios are to nutcracker, and higher is better. Spread is (max-min)/median of CPU per request.")
	for _, s := range rows {
		testbed.Check(t, testbed.Run(func(t testbed.T) {
			if s.command.memcached {
				measureMemcached(t, o, s, testbed.OnCPU(cpu))
				return
			}
			r := newRig(t, s, testbed.OnCPU(cpu))
			requests := s.requests(o.requests)
			printSpeed(os.Stdout, s, requests, proxies, r.compare(t, proxies, o.runs, requests))
			compareCluster(t, o, r)
		}))
	}
}

// A rig is a scenario's servers, which all contenders use in turn.
type rig struct {
	scenario
	servers []*testbed.Server
	pin     testbed.Wrapper
}

func newRig(t testbed.T, s scenario, pin testbed.Wrapper) *rig {
	r := &rig{scenario: s, pin: pin}
	for range s.shards {
		r.servers = append(r.servers, testbed.StartRedis(t, testbed.ServerOptions{Wrapper: pin}))
	}
	return r
}

// compare interleaves the runs, and starts each round with another proxy, so
// that a machine whose speed drifts favours none.
func (r *rig) compare(t testbed.T, proxies []contender, runs, requests int) [][]sample {
	samples := make([][]sample, len(proxies))
	for round := range runs {
		for turn := range proxies {
			i := (round + turn) % len(proxies)
			err := testbed.Run(func(t testbed.T) { samples[i] = append(samples[i], r.run(t, proxies[i], requests)) })
			if err != nil {
				t.Fatalf("%s, %s: %v", r.name, proxies[i].name, err)
			}
		}
	}
	return samples
}

// run measures a fresh, warmed-up process, and checks that it did the work.
func (r *rig) run(t testbed.T, c contender, requests int) sample {
	listen := testbed.TCP(t)
	proxy := c.start(t, layout{listen: listen, servers: testbed.Addrs(r.servers), pin: r.pin})
	for _, server := range r.servers {
		server.Do("FLUSHALL")
	}
	r.load(t, listen)
	r.drive(t, listen, max(1, requests/20/r.pipeline)*r.pipeline)

	counted, cpu := r.count(), cpuTime(t, proxy)
	result := r.drive(t, listen, requests)
	cpu = cpuTime(t, proxy) - cpu
	if counted = r.count() - counted; counted != requests {
		t.Fatalf("%d requests were sent, but the servers' %s rose by %d", requests, r.command.counter, counted)
	}
	r.verify(t, listen)
	result.cpuMicros = cpu.Seconds() * 1e6 / float64(requests)
	return result
}

func (r *rig) count() int {
	sum := 0
	for _, server := range r.servers {
		sum += server.Info(r.command.counter)
	}
	return sum
}

// eachKey pipelines one request for every key and passes each reply to check.
func (r *rig) eachKey(t testbed.T, proxy testbed.Addr, request func(i int) string, check func(i int, reply string)) {
	const batch = 50
	c := testbed.Dial(t, proxy)
	defer c.Close()
	for first := 0; first < r.keys; first += batch {
		end := min(first+batch, r.keys)
		var requests strings.Builder
		for i := first; i < end; i++ {
			requests.WriteString(request(i))
		}
		c.Send(requests.String())
		for i := first; i < end; i++ {
			check(i, c.Value().Wire)
		}
	}
}

// load goes through the proxy, since each has its own idea of where keys belong.
func (r *rig) load(t testbed.T, proxy testbed.Addr) {
	request := func(i int) string { return testbed.Request("SET", key(i), r.loadedValue(i)) }
	r.eachKey(t, proxy, request, func(i int, reply string) {
		if reply != testbed.OK {
			t.Fatalf("SET %s: %s", key(i), testbed.Brief(reply))
		}
	})
}

func (r *rig) verify(t testbed.T, proxy testbed.Addr) {
	written, overwritten := testbed.Bulk(r.writtenValue()), 0
	request := func(i int) string { return testbed.Request("GET", key(i)) }
	r.eachKey(t, proxy, request, func(i int, reply string) {
		if r.command.writes && reply == written {
			overwritten++
		} else if reply != testbed.Bulk(r.loadedValue(i)) {
			t.Fatalf("GET %s: wrong reply %s", key(i), testbed.Brief(reply))
		}
	})
	if r.command.writes && overwritten == 0 {
		t.Fatalf("no key holds the value that was written")
	}
}

// drive runs redis-benchmark, which exits 1 at the first error reply.
func (r *rig) drive(t testbed.T, proxy testbed.Addr, requests int) sample {
	args := append(proxy.RedisFlags(), "--csv",
		"-c", strconv.Itoa(r.clients), "-P", strconv.Itoa(r.pipeline),
		"-n", strconv.Itoa(requests), "-r", strconv.Itoa(r.keys),
		r.command.name, randomKey)
	if r.command.writes {
		args = append(args, r.writtenValue())
	}
	p := testbed.Start(t, testbed.Command{Program: "redis-benchmark", Args: args, Wrapper: r.pin})
	if status := p.WaitFor(testbed.Patience + time.Duration(requests)*time.Millisecond); status != 0 {
		t.Fatalf("redis-benchmark exited %d: %s", status, p.Stderr())
	}
	result, err := parseBenchmark(p.Stdout())
	testbed.Check(t, err)
	return result
}

func parseBenchmark(output string) (sample, error) {
	var s sample
	records, err := csv.NewReader(strings.NewReader(output)).ReadAll()
	if err != nil || len(records) != 2 {
		return s, fmt.Errorf("redis-benchmark printed %q, want a CSV header and one row", output)
	}
	row := map[string]string{}
	for i, column := range records[0] {
		row[column] = records[1][i]
	}
	for column, figure := range map[string]*float64{"rps": &s.perSecond, "p50_latency_ms": &s.p50Millis, "p99_latency_ms": &s.p99Millis} {
		if *figure, err = strconv.ParseFloat(row[column], 64); err != nil {
			return s, fmt.Errorf("redis-benchmark's column %s: %w", column, err)
		}
	}
	return s, nil
}
