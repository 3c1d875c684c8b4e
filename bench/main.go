// Command bench measures what nuthatch costs: CPU, throughput and latency beside
// other proxies; with -limits, memory under the worst that peers can do; with
// -failover, how soon writes resume. docs/benchmarks.md describes the method.
// It needs Linux, redis-server, memcached and nutcracker.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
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
		// A profile needs its binary to outlive the run.
		dir := cmp.Or(o.perfDir, testbed.Dir(t))
		if o.nuthatch == "" {
			o.nuthatch = build(t, "nuthatch/cmd/nuthatch", dir)
		}
		if o.engines == nil {
			o.engines = availableEngines(t, o)
		}
		machine := "Measured on " + describeMachine(t) + "."
		fmt.Println(machine)
		switch {
		case o.limits:
			o.publishTrials(t, limitsBlock, machine, measureLimits(t, o))
		case o.failover:
			o.publishTrials(t, failoverBlock, machine, measureFailover(t, o))
		default:
			o.floor = build(t, "nuthatch/bench/floor", dir)
			measureSpeed(t, o, machine)
		}
	})
}

// build leaves out the state of the checkout, so that -resume finds the same binary after -write has changed the documents.
func build(t testbed.T, pkg, dir string) string {
	binary := filepath.Join(dir, path.Base(pkg))
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, pkg).CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", pkg, err, output)
	}
	return binary
}

func (o options) publishTrials(t testbed.T, b block, machine, text string) {
	if o.write {
		testbed.Check(t, b.write(machine+"\n"+text))
		fmt.Println("Wrote", b.path)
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
