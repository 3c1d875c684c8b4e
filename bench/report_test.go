package main

import (
	"encoding/xml"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

func lineOf(name string, r role, engine string, samples ...sample) *line {
	return &line{contender: contender{name: name, role: r, engine: engine}, samples: samples}
}

func rowNamed(name string) row {
	return speedRows[slices.IndexFunc(speedRows, func(r row) bool { return r.name == name })]
}

func TestSampleArithmetic(t *testing.T) {
	result := load.Result{Requests: 1000, Took: time.Second / 2, P50: time.Millisecond, P99: 3 * time.Millisecond}
	if got := newSample(result, 8*time.Millisecond); got != (sample{8, 2000, 1000, 3000}) {
		t.Errorf("got %v", got)
	}
	l := lineOf("", peer, "", sample{9}, sample{4}, sample{5})
	if l.median(cpuMetric) != 5 || l.spreadPercent(cpuMetric) != 100 {
		t.Errorf("got %s, want 5 with a spread of 100%%", l.cell(cpuMetric))
	}
	if got := median([]float64{4, 1, 2, 9}); got != 3 {
		t.Errorf("median of four is %v, want 3", got)
	}
}

func TestTargets(t *testing.T) {
	slow, fast := lineOf("nutcracker", peer, "", sample{16, 100, 5, 8}), lineOf("predixy", peer, "", sample{10, 200, 5, 10})
	failed := lineOf("predixy", peer, "", sample{10, 200, 5, 10})
	failed.err = errors.New("crashed")
	controls := []*line{lineOf("", control, "epoll", sample{20}), lineOf("", control, "uring", sample{10})}
	for _, c := range []struct {
		row    string
		others []*line
		ours   sample
		want   string
	}{
		{"GET", []*line{slow, fast}, sample{8}, "met: 2.00× less CPU than nutcracker (target 2×); met: CPU -20.0% against predixy"},
		{"GET", []*line{slow, fast}, sample{10}, "MISSED: 1.60× less CPU than nutcracker (target 2×); MISSED: CPU +0.0% against predixy"},
		{"GET", nil, sample{8}, ""},
		{"SET", []*line{slow, failed}, sample{8}, "MISSED: predixy could not be measured; met: CPU -50.0% against nutcracker"},
		{"own core: GET", []*line{slow, fast}, sample{1, 200, 1, 9}, "met: throughput +0.0% against predixy; MISSED: p99 +12.5% against nutcracker"},
		{"own core: GET", []*line{slow, fast}, sample{1, 150, 1, 4}, "MISSED: throughput -25.0% against predixy; met: p99 -50.0% against nutcracker"},
		{"admin port", controls, sample{10.2}, "met: CPU +2.0% against port off (target under 3%)"},
		{"admin port", controls, sample{10.4}, "MISSED: CPU +4.0% against port off (target under 3%)"},
		{"TLS to clients", controls, sample{15}, "CPU +50.0% against plain"},
		{"SET", []*line{lineOf("", baseline, "uring", sample{10, 100})}, sample{9, 120}, "CPU -10.0% and throughput +20.0% against baseline"},
	} {
		ours := lineOf("nuthatch uring", candidate, "uring", c.ours)
		out := outcome{row: rowNamed(c.row), lines: append(slices.Clone(c.others), ours)}
		if got := strings.Join(out.remarks(ours), "; "); got != c.want {
			t.Errorf("%s, %v:\n got %s\nwant %s", c.row, c.ours, got, c.want)
		}
	}
}

func TestWriteReplacesOnlyItsBlocks(t *testing.T) {
	t.Chdir(t.TempDir())
	testbed.Check(t, os.Mkdir("docs", 0o700))
	testbed.Check(t, writeFile(manualPath, "<!-- bench:speed:end --><!-- bench:speed:begin -->"))
	testbed.Check(t, writeFile(readmePath, "before <!-- bench:headline:begin -->stale<!-- bench:headline:end --> after"))
	if err := checkMarkers(options{}.blocks()); err == nil || !strings.Contains(err.Error(), manualPath+" needs one <!-- bench:speed:begin -->") {
		t.Fatalf("got %v, want a complaint about the markers", err)
	}
	testbed.Check(t, writeFile(manualPath, "<!-- bench:speed:begin --><!-- bench:speed:end -->"))
	lines := func(ours float64) []*line {
		return []*line{lineOf("nutcracker", peer, "", sample{16, 1}), lineOf("nuthatch uring", candidate, "uring", sample{ours, 1})}
	}
	testbed.Check(t, publishSpeed("", []outcome{{row: rowNamed(unpipelinedRow), lines: lines(8)}, {row: rowNamed(pipelinedRow), lines: lines(4)}}))
	for path, parts := range map[string][]string{
		readmePath: {"before <!--", "| nuthatch uring | 8.00 µs (2.00× less) | 4.00 µs (4.00× less) |", "--> after"},
		manualPath: {"Targets met: 3 of 4", "- GET pipeline 16, uring: 4.00× less", "### GET pipeline 16"},
		chartPath:  {`width="380.0"`, `width="190.0"`, `width="95.0"`},
	} {
		for _, part := range parts {
			if got := testbed.ReadFile(path); !strings.Contains(got, part) || strings.Contains(got, "stale") {
				t.Errorf("want %q in %s, and nothing stale:\n%s", part, path, got)
			}
		}
	}
	testbed.Check(t, xml.Unmarshal([]byte(testbed.ReadFile(chartPath)), new(struct{})))
}

func TestManualHasEveryBlock(t *testing.T) {
	t.Chdir("..")
	testbed.Check(t, checkMarkers([]block{speedBlock, limitsBlock, failoverBlock}))
}

func TestCPULists(t *testing.T) {
	var s cpuSet
	if err := s.Set("8,0-2,1"); err != nil || s.String() != "0,1,2,8" {
		t.Errorf("got %v, %v", s, err)
	}
	for _, bad := range []string{"", "-1", "3-1", "1,", "x", "0-99999999"} {
		if s.Set(bad) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
	if _, err := (cpuPlan{proxy: cpuSet{0, 1}, load: cpuSet{1}}).in(ownCore); err == nil {
		t.Error("a proxy that shares a CPU with the load has no core of its own")
	}
}
