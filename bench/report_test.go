package main

import (
	"encoding/xml"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

var testOptions = options{peers: true, predixy: "predixy", engines: []string{"uring"}}

func rowNamed(name string) row {
	return speedRows[slices.IndexFunc(speedRows, func(r row) bool { return r.name == name })]
}

// outcomeOf gives every metric of a role the same values, which repeat to fill six rounds.
func outcomeOf(name string, values map[role][]float64) outcome {
	out := newOutcome(testOptions, rowNamed(name))
	for _, l := range out.lines {
		own := values[l.role]
		if own == nil {
			l.err = errors.New("crashed")
			continue
		}
		for round := range minRounds {
			l.samples = append(l.samples, sample(slices.Repeat(own[round%len(own):][:1], int(metricCount))))
		}
	}
	return out
}

func TestVerdicts(t *testing.T) {
	type by = map[role][]float64
	for _, c := range []struct {
		row    string
		values by
		want   string
	}{
		{"no flags", by{candidate: {7}, nutcracker: {10}, predixy: {8}}, "met: uring: CPU against nutcracker 0.70 (0.70–0.70); target at most 0.7\n"},
		{"no flags", by{candidate: {9}, nutcracker: {10}, predixy: {8}}, "MISSED: uring: CPU against predixy 1.12"},
		{"no flags", by{candidate: {6, 8, 8}, nutcracker: {10}}, "MISSED: uring: CPU against nutcracker 0.80 (0.60–0.80); target at most 0.7, which is inside the interval"},
		{"SET", by{candidate: {9}, nutcracker: {10}, predixy: {6}}, "MISSED: uring: CPU against predixy 1.50"},
		{"SET", by{candidate: {9}, nutcracker: {10}}, "not measured: uring: CPU against the better peer;"},
		{"fixed rate, low", by{candidate: {9, 12, 12}, nutcracker: {10}, predixy: {20}}, "met: uring: p99 against nutcracker 1.20 (0.90–1.20)"},
		{"fixed rate, low", by{candidate: {11, 12, 12}, nutcracker: {10}, predixy: {20}}, "MISSED: uring: p50 against nutcracker 1.20"},
		{"saturation, throughput", by{candidate: {90}, control: {100}}, "MISSED: uring: throughput against even spread 0.90"},
		{"saturation, throughput", by{candidate: {96}, control: {100}}, "met: uring: throughput against even spread 0.96"},
		{"saturation, second worker", by{candidate: {1200}}, "MISSED: uring: ms to a second worker 1200"},
		{"idle TLS client", by{}, "not measured: uring: goroutines per client;"},
		{"one worker", by{candidate: {11}, floor: {10}}, "MISSED: uring: CPU against the floor 1.10"},
	} {
		if got := outcomeOf(c.row, c.values).report(); !strings.Contains(got, c.want) {
			t.Errorf("want %q in:\n%s", c.want, got)
		}
	}
}

func TestRoundsAlternateAndOutlastAFailure(t *testing.T) {
	out, order := newOutcome(testOptions, rowNamed("SET")), ""
	for round := range 3 {
		out.runRound(round, func(t testbed.T, l *line) sample {
			if order += l.name[:4] + " "; l.role == predixy && round == 1 {
				t.Fatalf("crashed")
			}
			return sample{}
		})
	}
	if want := "pred nutc nuth nuth nutc pred nutc nuth "; order != want || out.lines[0].measured() || out.failures() == nil {
		t.Errorf("ran %q, want %q with predixy failed", order, want)
	}
}

func TestRowEndsNearItsBudget(t *testing.T) {
	for budget, want := range map[time.Duration]int{0: minRounds, 20: 20, 21: 20, 22: 22} {
		rounds := 0
		for testOptions.wantsRound(rounds, time.Duration(rounds)*time.Second, budget*time.Second) {
			rounds++
		}
		if rounds != want {
			t.Errorf("%d rounds of a second in %d, want %d", rounds, budget, want)
		}
	}
}

func TestHeadlinePassesNoFlags(t *testing.T) {
	s := site{setup: baseSetup.with(rowNamed(unpipelinedRow).changes...)}
	if uring, epoll := testOptions.nuthatchFlags(s, "uring"), testOptions.nuthatchFlags(s, "epoll"); uring != nil || !slices.Equal(epoll, []string{"--engine=epoll"}) {
		t.Errorf("got %q and %q", uring, epoll)
	}
}

func TestWriteKeepsFinishedRows(t *testing.T) {
	t.Chdir(t.TempDir())
	testbed.Check(t, os.Mkdir("docs", 0o700))
	testbed.Check(t, writeFile(manualPath, "<!-- bench:speed:end --><!-- bench:speed:begin -->"))
	testbed.Check(t, writeFile(readmePath, "before <!-- bench:headline:begin -->stale<!-- bench:headline:end --> after"))
	if err := checkMarkers(options{}.blocks()); err == nil || !strings.Contains(err.Error(), manualPath+" needs one <!-- bench:speed:begin -->") {
		t.Fatalf("got %v, want a complaint about the markers", err)
	}
	testbed.Check(t, writeFile(manualPath, "<!-- bench:speed:begin --><!-- bench:speed:end -->"))
	o := testOptions
	o.nuthatch = testbed.WriteFile(t, "nuthatch", "one build")
	first := openJournal(t, o, "")
	testbed.Check(t, first.add(o, outcomeOf(unpipelinedRow, map[role][]float64{candidate: {8}, nutcracker: {16}, predixy: {4}})))
	testbed.Check(t, first.add(o, outcomeOf("SET", map[role][]float64{candidate: {8}})))

	o.resume = true
	second := openJournal(t, o, "")
	for name, want := range map[string]bool{unpipelinedRow: true, pipelinedRow: false, "SET": false} {
		if out := newOutcome(o, rowNamed(name)); second.restore(&out) != want {
			t.Errorf("%s: restored is not %t", name, want)
		}
	}
	testbed.Check(t, second.add(o, outcomeOf("unix socket", map[role][]float64{candidate: {9, 11, 11}, nutcracker: {10}, predixy: {10}})))
	for path, parts := range map[string][]string{
		readmePath: {"before <!--", "| nuthatch | 8.00 µs (0.50) | 8.00 µs (0.50) | not measured | not measured |", "--> after"},
		manualPath: {
			"| no flags | unpinned | CPU µs, proxy / servers | 16.0 / 16.0 | 4.00 / 4.00 | 8.00 / 8.00 | nutcracker | 0.50 (0.50–0.50) |",
			"| failed | failed | 8.00 / 8.00 | nutcracker | not measured |",
			"- **no flags:** CPU against predixy is 2.00 on uring; servers' CPU against predixy is 2.00 on uring; throughput against nutcracker is 0.50 on uring.\n\n<!--",
		},
		chartPath: {`width="300.0"`, `width="150.0"`, `width="75.0"`},
	} {
		for _, part := range parts {
			if got := testbed.ReadFile(path); !strings.Contains(got, part) || strings.Contains(got, "stale") || strings.Contains(got, "target") {
				t.Errorf("want %q in %s, nothing stale and no target:\n%s", part, path, got)
			}
		}
	}
	testbed.Check(t, xml.Unmarshal([]byte(testbed.ReadFile(chartPath)), new(struct{})))

	o.nuthatch = testbed.WriteFile(t, "nuthatch", "another build")
	if err := testbed.Run(func(t testbed.T) { openJournal(t, o, "") }); err == nil || !strings.Contains(err.Error(), "two different runs") {
		t.Errorf("got %v, want a refusal to mix two binaries", err)
	}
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
