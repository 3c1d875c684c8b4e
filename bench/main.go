// Command bench measures what nuthatch costs: CPU, throughput and latency beside
// other proxies; with -limits, memory under the worst that peers can do; with
// -failover, how soon writes resume. docs/benchmarks.md describes the method.
// It needs Linux, redis-server, redis-benchmark, memcached and nutcracker.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"

	"nuthatch/internal/testbed"
)

func main() {
	o, err := parseFlags(os.Args[1:])
	if err == nil {
		err = run(o)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(o options) error {
	if runtime.GOOS != "linux" {
		return errors.New("pinning processes and reading their CPU time and memory needs Linux")
	}
	if o.write {
		if err := checkMarkers(o.blocks()); err != nil {
			return err
		}
	}
	return testbed.Run(func(t testbed.T) {
		raiseOpenFiles(t)
		if o.nuthatch == "" {
			var err error
			// A profile needs the binary to outlive the run.
			o.nuthatch, err = testbed.Build(cmp.Or(o.perfDir, testbed.Dir(t)))
			testbed.Check(t, err)
		}
		if o.engines == nil {
			o.engines = availableEngines(t, o)
		}
		machine := describeMachine(t)
		fmt.Println(machine)
		publish := measure(t, o, "Measured on "+machine+".\n\n")
		if o.write {
			testbed.Check(t, publish())
		}
	})
}

// measure prints the report, and returns a function that writes it into the documents.
func measure(t testbed.T, o options, preface string) (publish func() error) {
	switch {
	case o.limits:
		text := measureLimits(t, o)
		return func() error { return limitsBlock.write(preface + text) }
	case o.failover:
		text := measureFailover(t, o)
		return func() error { return failoverBlock.write(preface + text) }
	default:
		outcomes := measureSpeed(t, o)
		return func() error { return publishSpeed(preface+speedMethod(o), outcomes) }
	}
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
