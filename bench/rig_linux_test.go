package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

func smallRig(t testbed.T, name string, start func(testbed.T, site) *testbed.Process) *rig {
	s := baseSetup.with(rowNamed(name).changes...)
	s.clients, s.shards, s.Keys = 5, 2, 100
	return newRig(t, contender{setup: s, start: start}, newYard(t, cpuPlan{}.withDefaults(t)), 1000)
}

func TestRunYieldsEveryFigure(t *testing.T) {
	for _, name := range []string{pipelinedRow, "SET", "memcached get", "connection per request", "unix socket", "lone client beside a busy pool"} {
		s := smallRig(t, name, startNutcracker).run(t, 20*time.Millisecond)
		if min(s[cpuMetric], s[serverCPUMetric], s[rateMetric], s[p50Metric]) <= 0 || s[p99Metric] < s[p50Metric] {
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
	err := testbed.Run(func(t testbed.T) { smallRig(t, unpipelinedRow, cache).run(t, 0) })
	if err == nil || !strings.Contains(err.Error(), "the servers counted 0") {
		t.Fatalf("got %v, want a complaint about the servers' hits", err)
	}
}

func TestLineWhoseFlagIsMissingIsNotMeasured(t *testing.T) {
	o := options{engines: []string{"epoll"}, rounds: 1, cpus: cpuPlan{}.withDefaults(t)}
	o.nuthatch = testbed.WriteFile(t, "old", "#!/bin/sh\necho '--engine=NAME --busy-poll-not' >&2\n")
	testbed.Check(t, os.Chmod(o.nuthatch, 0o700))
	out := newOutcome(o, rowNamed("lone client, busy poll"))
	out.layout = unpinned
	out.measure(t, o, 0)
	if got := out.report(); out.failures() != nil || !strings.Contains(got, "not measured: no --busy-poll\n") || out.verdicts()[0].result != notMeasured {
		t.Errorf("got %v and:\n%s", out.failures(), got)
	}
}

func TestSecondWorkerIsReadFromTheMetric(t *testing.T) {
	var scrapes atomic.Int64
	admin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, "# TYPE %[1]s gauge\n%[1]s %[2]d\n", workersInUse, 1+scrapes.Add(1)/3)
	}))
	defer admin.Close()
	g := smallRig(t, unpipelinedRow, startNutcracker)
	addr := netip.MustParseAddrPort(admin.Listener.Addr().String())
	g.adminAddr = testbed.Addr{Host: addr.Addr().String(), Port: int(addr.Port())}
	if s := timeSecondWorker(t, g); s[secondWorkerMetric] <= 0 || scrapes.Load() != 3 {
		t.Errorf("got %v after %d scrapes, want the second worker at the third", s, scrapes.Load())
	}
	var l line
	if l.attempt(func(t testbed.T) { g.gauge(t, "nuthatch_workers") }); l.lacking != "nuthatch_workers" {
		t.Errorf("a missing metric gave %q", l.absence())
	}
}
