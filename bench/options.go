package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"nuthatch/internal/testbed"
)

type options struct {
	nuthatch, baseline, predixy, floor string // binaries
	flags, busyPoll                    string
	peers                              bool
	engines                            []string
	rows                               *regexp.Regexp
	rowTime, length                    time.Duration
	rounds, rate                       int
	cpus                               cpuPlan
	perfDir                            string
	quick, write, resume               bool
	limits, failover                   bool
	floodMiB, runs                     int
}

func parseFlags(args []string) (options, error) {
	o := options{rows: regexp.MustCompile("")}
	f := flag.NewFlagSet("bench", flag.ExitOnError)
	f.StringVar(&o.nuthatch, "nuthatch", "", "`path` of the binary to measure (default: build this checkout)")
	f.StringVar(&o.baseline, "baseline", "", "`path` of another nuthatch binary to compare it with")
	f.StringVar(&o.predixy, "predixy", "", "`path` of a predixy binary to measure too")
	f.BoolVar(&o.peers, "peers", true, "measure nutcracker and predixy")
	f.StringVar(&o.flags, "flags", "", "more `flags` for the binary that is measured, but not for the baseline")
	f.Func("engine", "comma-separated `engines` (default: uring and epoll where available; with -limits, portable too)", func(s string) error {
		o.engines = strings.Split(s, ",")
		return nil
	})
	f.Func("rows", "measure only the rows whose name matches this `regexp`; one that matches none lists them", func(s string) (err error) {
		o.rows, err = regexp.Compile(s)
		return err
	})
	f.BoolVar(&o.quick, "quick", false, "measure the main rows in about two minutes, with a shorter -time and -length")
	f.DurationVar(&o.rowTime, "time", 0, "for how long a row repeats its rounds; without -rows, each has from half to twice that (default 20s)")
	f.IntVar(&o.rounds, "rounds", 0, "run exactly this `number` of rounds, in place of -time")
	f.DurationVar(&o.length, "length", 0, "length of one contender's run in a round (default 250ms)")
	f.IntVar(&o.rate, "rate", 10_000, "`requests` a second at the low fixed rate; the high one is 2.5 times that")
	f.StringVar(&o.busyPoll, "busy-poll", "300us", "nuthatch's --busy-poll `time` in the row that sets it")
	f.Var(&o.cpus.proxy, "proxy-cpus", "`CPUs` of the proxy in the own-core rows, such as 0-3 (default: the first)")
	f.Var(&o.cpus.load, "load-cpus", "`CPUs` of clients and servers; the one-core rows use the last of them (default: the last)")
	f.StringVar(&o.perfDir, "perf", "", "after each row, run nuthatch, the baseline and the floor once more under perf record -g, and keep the data in this `directory`")
	f.BoolVar(&o.limits, "limits", false, "measure memory and scaling in place of speed")
	f.BoolVar(&o.failover, "failover", false, "measure failovers and slot migration in place of speed")
	f.IntVar(&o.floodMiB, "flood", 1024, "`MiB` that a -limits row throws at the proxy")
	f.IntVar(&o.runs, "runs", 5, "`failovers` in a -failover row")
	f.BoolVar(&o.resume, "resume", false, "with -write, keep the rows that the last such run finished; with -rows too, measure those again")
	f.BoolVar(&o.write, "write", false, "put the results into "+manualPath+", "+chartPath+" and "+readmePath)
	err := f.Parse(args)
	if f.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", f.Arg(0))
	}
	if o.quick {
		o.rowTime, o.length = cmp.Or(o.rowTime, 4*time.Second), cmp.Or(o.length, 100*time.Millisecond)
	}
	o.rowTime, o.length = cmp.Or(o.rowTime, 20*time.Second), cmp.Or(o.length, 250*time.Millisecond)
	if err == nil && o.perfDir != "" {
		o.perfDir, err = filepath.Abs(o.perfDir) // perf runs in a directory of its own
	}
	return o, errors.Join(err, o.validate())
}

func (o options) validate() error {
	switch {
	case min(o.runs, o.floodMiB, o.rate) < 1 || o.rounds < 0 || min(o.rowTime, o.length) < 0:
		return errors.New("-time, -rounds, -length, -rate, -flood and -runs must be above 0")
	case o.rate > 1_000_000:
		return errors.New("-rate must be at most 1000000")
	case o.limits && o.failover:
		return errors.New("-limits and -failover are separate runs")
	case o.resume && (!o.write || o.limits || o.failover):
		return errors.New("-resume needs -write, and cannot go with -limits or -failover")
	case o.write && (o.quick || !o.peers || o.baseline != "" || o.flags != ""):
		return errors.New("-write publishes the full comparison, so it cannot go with -quick, -peers=false, -baseline or -flags")
	case o.write && o.rows.String() != "" && !o.resume:
		return errors.New("-write replaces whole tables, so it goes with -rows only after an earlier run, with -resume")
	}
	return nil
}

// blocks returns what -write would replace.
func (o options) blocks() []block {
	switch {
	case o.limits:
		return []block{limitsBlock}
	case o.failover:
		return []block{failoverBlock}
	default:
		return []block{speedBlock, headlineBlock}
	}
}

// selectRows returns the rows that -rows asks for.
func selectRows[Row any](t testbed.T, o options, all []Row, name func(Row) string) []Row {
	var selected []Row
	var names []string
	for _, row := range all {
		names = append(names, name(row))
		if o.rows.MatchString(name(row)) {
			selected = append(selected, row)
		}
	}
	if selected == nil {
		t.Fatalf("-rows %q matches none of:\n  %s", o.rows, strings.Join(names, "\n  "))
	}
	return selected
}
