package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"nuthatch/internal/testbed"
)

// calmPatience is for how long a row repeats the rounds that the host disturbs.
const calmPatience = 2 * time.Minute

// An outcome is a measured row.
type outcome struct {
	row
	lines     []*line
	disturbed int // rounds that were kept although the host disturbed them
}

// A line is a contender's runs. The first failure ends them, but not the row.
type line struct {
	contender
	samples []sample
	err     error
}

func (l *line) measured() bool { return l.err == nil && len(l.samples) > 0 }

func (l *line) attempt(f func(testbed.T)) {
	if l.err == nil {
		l.err = testbed.Run(f)
	}
}

func measureSpeed(t testbed.T, o options) []outcome {
	rows := selectRows(t, o, speedRows, func(r row) string { return r.name })
	o.cpus = o.cpus.withDefaults(t)
	if o.perfDir != "" {
		testbed.Find(t, "perf")
		testbed.Check(t, os.MkdirAll(o.perfDir, 0o750))
	}
	fmt.Printf("Proxy on CPU %s in own-core rows; load on CPU %s.\n%s\n", &o.cpus.proxy, &o.cpus.load, speedMethod(o))
	began, servers := time.Now(), newYard(t)
	var outcomes []outcome
	for _, r := range rows {
		out := outcome{row: r}
		for _, c := range contenders(o, r) {
			out.lines = append(out.lines, &line{contender: c})
		}
		err := testbed.Run(func(t testbed.T) {
			cpus, err := o.cpus.in(r.layout)
			testbed.Check(t, err)
			pinSelf(t, cpus.load)
			out.measure(t, o, cpus, servers)
		})
		fmt.Printf("\n%s\n%s%s", r.name, out.table().text(), out.caveat())
		if err = errors.Join(err, out.failures()); err != nil {
			fmt.Println(err)
			t.Errorf("%s: %v", r.name, err)
		}
		outcomes = append(outcomes, out)
	}
	fmt.Printf("\n%s\nTook %v.\n", tally(outcomes), time.Since(began).Round(time.Second))
	return outcomes
}

// measure interleaves the runs, and starts each round with another contender,
// so that a machine whose speed drifts favours none.
func (out *outcome) measure(t testbed.T, o options, cpus cpuPlan, servers *yard) {
	if out.lines[0].setup.shards > baseSetup.shards {
		servers = newYard(t) // so many would disturb later rows, even idle
	}
	runs, length := out.schedule(o)
	rigs := make([]*rig, len(out.lines))
	for i, l := range out.lines {
		l.attempt(func(step testbed.T) { rigs[i] = newRig(keptBy{step, t}, out.row, l.contender, cpus, servers, o.rate) })
	}
	giveUpAt := time.Now().Add(calmPatience)
	for round := 0; round < runs; {
		disturbed := watchHost()
		samples := out.runRound(rigs, round, length)
		if disturbed() {
			if time.Now().Before(giveUpAt) {
				continue
			}
			out.disturbed++
		}
		for i, l := range out.lines {
			l.samples = append(l.samples, samples[i])
		}
		round++
	}
	for i, l := range out.lines {
		if o.perfDir != "" && l.engine != "" && l.measured() {
			if err := testbed.Run(func(t testbed.T) { profile(t, rigs[i], o.perfDir, out.name+" "+l.name) }); err != nil {
				t.Errorf("profiling %s: %v", l.name, err)
			}
		}
	}
}

func (out outcome) runRound(rigs []*rig, round int, length time.Duration) []sample {
	samples := make([]sample, len(rigs))
	for turn := range rigs {
		i := (round + turn) % len(rigs)
		out.lines[i].attempt(func(t testbed.T) { samples[i] = rigs[i].run(t, length, nil) })
	}
	return samples
}

// caveat is empty, or a line to follow the table.
func (out outcome) caveat() string {
	if out.disturbed == 0 {
		return ""
	}
	return fmt.Sprintf("\nThe virtual machine's host took its CPUs away during %d of these rounds.\n", out.disturbed)
}

func (out outcome) failures() error {
	var errs []error
	for _, l := range out.lines {
		if l.err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", l.name, l.err))
		}
	}
	return errors.Join(errs...)
}
