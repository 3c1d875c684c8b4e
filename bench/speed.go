package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"nuthatch/internal/testbed"
)

// An outcome is a row with its contenders' runs.
type outcome struct {
	row
	lines     []*line
	disturbed bool // by the host of a virtual machine
}

// A line is a contender's runs, one for each round. The first failure ends them, but not the row.
type line struct {
	contender
	samples []sample
	err     error
	lacking string // a flag or metric that the row needs and the binary does not have
}

func (l *line) measured() bool { return l.err == nil && l.lacking == "" && len(l.samples) > 0 }

// absence says why l has no figures.
func (l *line) absence() string {
	switch {
	case l.lacking != "":
		return notMeasured + ": no " + l.lacking
	case l.err != nil:
		return "failed"
	default:
		return notMeasured
	}
}

// An attempt is the T of one step of a line.
type attempt struct {
	testbed.T
	line *line
}

func (l *line) attempt(f func(testbed.T)) {
	if l.err == nil && l.lacking == "" {
		l.err = testbed.Run(func(t testbed.T) { f(attempt{t, l}) })
	}
}

// lacks ends the attempt. Its line is then not measured, which is no failure of the run.
func lacks(t testbed.T, what string) {
	if kept, ok := t.(keptBy); ok {
		t = kept.T
	}
	if a, ok := t.(attempt); ok {
		a.line.lacking = what
	}
	t.Fatalf("the binary has no %s", what)
}

func newOutcome(o options, r row) outcome {
	out := outcome{row: r}
	for _, c := range contenders(o, r) {
		out.lines = append(out.lines, &line{contender: c})
	}
	return out
}

func measureSpeed(t testbed.T, o options, machine string) {
	o.cpus = o.cpus.withDefaults(t)
	if o.perfDir != "" {
		testbed.Find(t, "perf")
	}
	method := fmt.Sprintf("Runs of %v. Fixed rates of %d and %d requests a second; `--busy-poll=%s`.", o.length, o.rate, o.rate*5/2, o.busyPoll)
	fmt.Printf("%s\nCPU is in µs per request, latency in µs, throughput in requests a second. Brackets hold a 95%% interval.\n", method)
	var published *journal
	if o.write {
		published = openJournal(t, o, machine+"\n"+method)
	}
	began, chosen := time.Now(), o.rows.String() != ""
	var outcomes []outcome
	for _, r := range selectRows(t, o, speedRows, func(r row) string { return r.name }) {
		out, budget := newOutcome(o, r), o.rowTime
		if !chosen {
			if o.quick && r.share < 1 {
				continue
			}
			budget = time.Duration(r.share * float64(budget))
		}
		var err error
		if chosen || !o.resume || !published.restore(&out) {
			err = testbed.Run(func(t testbed.T) { out.measure(t, o, budget) })
		}
		fmt.Printf("\n%s", out.report())
		if err = errors.Join(err, out.failures()); err != nil {
			fmt.Println(err)
			t.Errorf("%s: %v", r.name, err)
		}
		if outcomes = append(outcomes, out); o.write {
			testbed.Check(t, published.add(o, out))
		}
	}
	fmt.Printf("\n%s\nTook %v.\n", tally(outcomes), time.Since(began).Round(time.Second))
	if o.write {
		fmt.Printf("Wrote %s, %s and %s.\n", manualPath, chartPath, readmePath)
	}
}

// measure starts every contender once, and repeats rounds for about as long as budget.
func (out *outcome) measure(t testbed.T, o options, budget time.Duration) {
	cpus, err := o.cpus.in(out.layout)
	testbed.Check(t, err)
	pinSelf(t, cpus)
	servers, rigs := newYard(t, cpus), map[*line]*rig{}
	run := func(t testbed.T, l *line) sample { return rigs[l].run(t, o.length) }
	if out.probe != nil {
		run = func(t testbed.T, l *line) sample {
			return out.probe(t, newRig(t, l.contender, servers, o.rate))
		}
		budget = 0
	} else {
		for _, l := range out.lines {
			l.attempt(func(step testbed.T) { rigs[l] = newRig(keptBy{step, t}, l.contender, servers, o.rate) })
		}
	}
	began, disturbed := time.Now(), watchHost()
	for round := 0; o.wantsRound(round, time.Since(began), budget) && out.runRound(round, run); {
		round++
	}
	out.disturbed = disturbed()
	for _, l := range out.lines {
		if o.perfDir != "" && rigs[l] != nil && l.engine != "" && l.role != control && l.measured() {
			if err := testbed.Run(func(t testbed.T) { profile(t, rigs[l], o.perfDir, out.name+" "+l.name) }); err != nil {
				t.Errorf("profiling %s: %v", l.name, err)
			}
		}
	}
}

// wantsRound ends a row at the even number of rounds that comes nearest to its
// budget, so that both orders count equally. It never looks at the results.
func (o options) wantsRound(done int, spent, budget time.Duration) bool {
	if o.rounds > 0 {
		return done < o.rounds
	}
	return done < minRounds || done%2 == 1 || spent+spent/time.Duration(done) < budget
}

// runRound runs each line once, and reports whether any is still being measured. Every
// other round goes backwards, so that a machine whose speed drifts favours none.
func (out outcome) runRound(round int, run func(testbed.T, *line) sample) bool {
	order := slices.Clone(out.lines)
	if round%2 == 1 {
		slices.Reverse(order)
	}
	for _, l := range order {
		l.attempt(func(t testbed.T) { l.samples = append(l.samples, run(t, l)) })
	}
	return slices.ContainsFunc(order, (*line).measured)
}

func (out outcome) failures() error {
	var errs []error
	for _, l := range out.lines {
		if l.err != nil && l.lacking == "" {
			errs = append(errs, fmt.Errorf("%s: %w", l.name, l.err))
		}
	}
	return errors.Join(errs...)
}
