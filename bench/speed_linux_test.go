package main

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func smallRig(t testbed.T, c command) *rig {
	s := scenario{name: c.name, command: c, clients: 5, pipeline: 16, shards: 2, keys: 100, valueBytes: 100, scale: 1}
	return newRig(t, s, testbed.OnCPU(lastCPU(t)))
}

func TestRunYieldsEveryFigure(t *testing.T) {
	for _, c := range []command{get, set} {
		r := smallRig(t, c)
		s := r.run(t, contenders(options{})[0], r.requests(5000))
		if s.cpuMicros <= 0 || s.perSecond <= 0 || s.p50Millis <= 0 || s.p99Millis < s.p50Millis {
			t.Errorf("%s: %+v", c.name, s)
		}
	}
}

func TestRunRejectsProxyThatSkipsTheServers(t *testing.T) {
	cache := contender{start: func(t testbed.T, l layout) *testbed.Process {
		return testbed.StartRedis(t, testbed.ServerOptions{Addr: l.listen}).Process
	}}
	err := testbed.Run(func(t testbed.T) { smallRig(t, get).run(t, cache, 1600) })
	if err == nil || !strings.Contains(err.Error(), "keyspace_hits rose by 0") {
		t.Fatalf("got %v, want a complaint about the servers' hits", err)
	}
}

func TestVerifyRejectsAnotherKeysValue(t *testing.T) {
	err := testbed.Run(func(t testbed.T) {
		r := smallRig(t, get)
		r.load(t, r.servers[0].Addr)
		r.servers[0].Do("SET", key(7), r.loadedValue(8))
		r.verify(t, r.servers[0].Addr)
	})
	if err == nil || !strings.Contains(err.Error(), key(7)+": wrong reply") {
		t.Fatalf("got %v, want a complaint about %s", err, key(7))
	}
}

func TestSummaryIsMedianAndSpread(t *testing.T) {
	mid, spread := summarize([]sample{{9, 10, 1, 6}, {4, 30, 3, 4}, {5, 20, 2, 5}})
	if mid != (sample{5, 20, 2, 5}) || spread != 1 {
		t.Errorf("got %+v with spread %v", mid, spread)
	}
	if got := median([]float64{4, 1, 2, 9}); got != 3 {
		t.Errorf("median of four is %v, want 3", got)
	}
}
