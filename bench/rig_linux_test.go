package main

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

func runSmall(t testbed.T, r row, start func(testbed.T, site) *testbed.Process) sample {
	s := baseSetup.with(r.changes...)
	s.clients, s.shards, s.Keys = 5, 2, 100
	return newRig(t, r, contender{setup: s, start: start}, cpuPlan{}.withDefaults(t), newYard(t), 1000).run(t, 20*time.Millisecond, nil)
}

func TestRunYieldsEveryFigure(t *testing.T) {
	for _, name := range []string{pipelinedRow, "SET", "memcached get 20 keys", "memcached set", "own core: fixed rate"} {
		s := runSmall(t, rowNamed(name), startNutcracker)
		if s[cpuMetric] <= 0 || s[rateMetric] <= 0 || s[p50Metric] <= 0 || s[p99Metric] < s[p50Metric] {
			t.Errorf("%s: %v", name, s)
		}
	}
}

func TestStolenTimeIsRead(t *testing.T) {
	if all, stolen := cpuTicks("cpu  100 1 20 300 4 0 5 70 9 9\ncpu0 1 1 1 1 1 1 1 1 1 1\n"); all != 500 || stolen != 70 {
		t.Errorf("got %d ticks of which %d stolen, want 500 and 70", all, stolen)
	}
}

func TestRunRejectsProxyThatSkipsTheServers(t *testing.T) {
	cache := func(t testbed.T, s site) *testbed.Process {
		return testbed.StartRedis(t, testbed.ServerOptions{Addr: s.listen}).Process
	}
	err := testbed.Run(func(t testbed.T) { runSmall(t, rowNamed(unpipelinedRow), cache) })
	if err == nil || !strings.Contains(err.Error(), "the servers counted 0") {
		t.Fatalf("got %v, want a complaint about the servers' hits", err)
	}
}
