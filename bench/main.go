// Command bench measures what nuthatch costs: CPU per request beside other
// proxies or, with -limits, memory under the worst that peers can do.
// It needs Linux, redis-server, redis-benchmark and nutcracker.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"

	"nuthatch/internal/testbed"
)

type options struct {
	nuthatch string
	predixy  string
	engines  []string
	rows     *regexp.Regexp
	runs     int
	requests int
	limits   bool
	failover bool
	floodMiB int
}

func main() {
	o, err := parseFlags()
	if err == nil {
		err = run(o)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parseFlags() (options, error) {
	var o options
	flag.StringVar(&o.nuthatch, "nuthatch", "", "`path` of the binary to measure (default: build this checkout)")
	flag.StringVar(&o.predixy, "predixy", "", "`path` of a predixy binary to measure too")
	flag.IntVar(&o.runs, "runs", 3, "runs of each proxy on each row")
	flag.IntVar(&o.requests, "requests", 50_000, "requests in an unpipelined run; pipelined rows send a multiple")
	flag.BoolVar(&o.limits, "limits", false, "measure memory and scaling in place of speed")
	flag.BoolVar(&o.failover, "failover", false, "measure failovers and slot migration in place of speed")
	flag.IntVar(&o.floodMiB, "flood", 1024, "`MiB` that a -limits row throws at the proxy")
	engines := flag.String("engine", "", "comma-separated `engines` (default: uring and epoll where available; with -limits, portable too)")
	rows := flag.String("rows", "", "measure only the rows whose name matches this `regexp`")
	flag.Parse()

	if flag.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	if o.runs < 1 || o.requests < 1000 || o.floodMiB < 1 {
		return o, errors.New("-runs and -flood must be at least 1, and -requests at least 1000")
	}
	if *engines != "" {
		o.engines = strings.Split(*engines, ",")
	}
	var err error
	if o.rows, err = regexp.Compile(*rows); err != nil {
		return o, fmt.Errorf("-rows: %w", err)
	}
	return o, nil
}

func run(o options) error {
	if runtime.GOOS != "linux" {
		return errors.New("pinning processes and reading their CPU time and memory needs Linux")
	}
	return testbed.Run(func(t testbed.T) {
		if o.nuthatch == "" {
			var err error
			o.nuthatch, err = testbed.Build(testbed.Dir(t))
			testbed.Check(t, err)
		}
		if o.engines == nil {
			o.engines = availableEngines(t, o)
		}
		fmt.Println(describeMachine(t))
		switch {
		case o.limits:
			measureLimits(t, o)
		case o.failover:
			measureFailover(t, o)
		default:
			measureSpeed(t, o)
		}
	})
}

func availableEngines(t testbed.T, o options) []string {
	testbed.Check(t, testbed.TryEngine(o.nuthatch, "epoll"))
	engines := []string{"uring", "epoll"}
	if err := testbed.TryEngine(o.nuthatch, "uring"); err != nil {
		fmt.Fprintf(os.Stderr, "leaving out uring: %v\n", err)
		engines = engines[1:]
	}
	if o.limits {
		engines = append(engines, "portable")
	}
	return engines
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
		t.Fatalf("-rows %q matches none of %q", o.rows, names)
	}
	return selected
}
