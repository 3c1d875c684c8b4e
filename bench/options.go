package main

import (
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
	nuthatch, baseline, predixy string
	peers                       bool
	engines                     []string
	rows                        *regexp.Regexp
	runs                        int
	length                      time.Duration
	rate                        int
	workers                     int
	cpus                        cpuPlan
	perfDir                     string
	limits, failover, write     bool
	floodMiB                    int
}

func parseFlags(args []string) (options, error) {
	o := options{rows: regexp.MustCompile("")}
	f := flag.NewFlagSet("bench", flag.ExitOnError)
	f.StringVar(&o.nuthatch, "nuthatch", "", "`path` of the binary to measure (default: build this checkout)")
	f.StringVar(&o.baseline, "baseline", "", "`path` of another nuthatch binary to compare it with")
	f.StringVar(&o.predixy, "predixy", "", "`path` of a predixy binary to measure too")
	f.BoolVar(&o.peers, "peers", true, "measure nutcracker, predixy and a direct connection")
	f.Func("engine", "comma-separated `engines` (default: uring and epoll where available; with -limits, portable too)", func(s string) error {
		o.engines = strings.Split(s, ",")
		return nil
	})
	f.Func("rows", "measure only the rows whose name matches this `regexp`; one that matches none lists them", func(s string) (err error) {
		o.rows, err = regexp.Compile(s)
		return err
	})
	f.IntVar(&o.runs, "runs", 5, "runs of each contender on each row; rows on two cores take four times as many")
	f.DurationVar(&o.length, "time", 500*time.Millisecond, "length of a run; doubled for rows with narrow targets, halved for those on two cores")
	f.IntVar(&o.rate, "rate", 10_000, "`requests` a second in the fixed-rate row")
	f.IntVar(&o.workers, "workers", 1, "workers of nuthatch and predixy in the own-core rows")
	f.Var(&o.cpus.proxy, "proxy-cpus", "`CPUs` of the proxy in the own-core rows, such as 0-3 (default: the first)")
	f.Var(&o.cpus.load, "load-cpus", "`CPUs` of clients and servers; the one-core rows use the last of them (default: the last)")
	f.StringVar(&o.perfDir, "perf", "", "after each row, run nuthatch once more under perf record -g, and keep the data in this `directory`")
	f.BoolVar(&o.limits, "limits", false, "measure memory and scaling in place of speed")
	f.BoolVar(&o.failover, "failover", false, "measure failovers and slot migration in place of speed")
	f.IntVar(&o.floodMiB, "flood", 1024, "`MiB` that a -limits row throws at the proxy")
	f.BoolVar(&o.write, "write", false, "put the results into "+manualPath+", "+chartPath+" and "+readmePath)
	err := f.Parse(args)
	if f.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", f.Arg(0))
	}
	if err == nil && o.perfDir != "" {
		o.perfDir, err = filepath.Abs(o.perfDir) // perf runs in a directory of its own
	}
	return o, errors.Join(err, o.validate())
}

func (o options) validate() error {
	switch {
	case min(o.runs, o.workers, o.floodMiB, o.rate) < 1 || o.length <= 0:
		return errors.New("-runs, -time, -rate, -workers and -flood must be above 0")
	case o.rate > 1_000_000:
		return errors.New("-rate must be at most 1000000")
	case o.limits && o.failover:
		return errors.New("-limits and -failover are separate runs")
	case o.write && (o.rows.String() != "" || !o.peers || o.baseline != ""):
		return errors.New("-write replaces whole tables, so it cannot go with -rows, -peers=false or -baseline")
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
