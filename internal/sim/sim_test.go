package sim

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	seedCount = flag.Uint64("seeds", 3000, "TestSeeds runs the seeds from 1 to this")
	oneSeed   = flag.Uint64("seed", 0, "TestSeeds runs only this seed, and prints its trace")
)

const (
	// A run takes milliseconds, so after this long the core is in an endless loop.
	maxRunTime = 2 * time.Minute
	// coveringSeeds are enough to reach every event.
	coveringSeeds = 3000
)

// runWatched names the seed if the core never returns, which no fake clock can notice.
func runWatched(seed uint64) (Coverage, error) {
	defer time.AfterFunc(maxRunTime, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("seed %d (stuck) at a call that does not return", seed))
	}).Stop()
	return Run(seed, nil)
}

// sweep runs the seeds from 1 to last on every core, until ten have failed.
func sweep(t *testing.T, last uint64) Coverage {
	// Little outlives a run, so at the usual setting the collector never rests.
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	var (
		next, failures atomic.Uint64
		group          sync.WaitGroup
		mu             sync.Mutex
	)
	total := Coverage{}
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() {
			for seed := next.Add(1); seed <= last && failures.Load() < 10; seed = next.Add(1) {
				coverage, err := runWatched(seed)
				if err != nil {
					failures.Add(1)
					t.Errorf("%v\nreplay: go test ./internal/sim -run TestSeeds -seed %d", err, seed)
				}
				mu.Lock()
				total.Add(coverage)
				mu.Unlock()
			}
		})
	}
	group.Wait()
	return total
}

func TestSeeds(t *testing.T) {
	if *oneSeed != 0 {
		trace := bufio.NewWriter(os.Stdout)
		_, err := Run(*oneSeed, trace)
		if err := errors.Join(err, trace.Flush()); err != nil {
			t.Fatal(err)
		}
		return
	}
	coverage := sweep(t, *seedCount)
	if t.Failed() || *seedCount < coveringSeeds {
		return
	}
	t.Run("EveryFaultAndPathIsReached", func(t *testing.T) {
		for _, name := range slices.Sorted(maps.Keys(coverage)) {
			t.Logf("%10d %s", coverage[name], name)
			if coverage[name] == 0 {
				t.Errorf("no seed reached %q", name)
			}
		}
	})
}

func TestASeedDecidesTheTrace(t *testing.T) {
	trace := func(seed uint64) []byte {
		var out bytes.Buffer
		if _, err := Run(seed, &out); err != nil {
			t.Fatal(err)
		}
		return out.Bytes()
	}
	var previous []byte
	for seed := uint64(1); seed <= 60; seed++ {
		first := trace(seed)
		if !bytes.Equal(first, trace(seed)) {
			t.Errorf("seed %d gave two traces", seed)
		}
		if bytes.Equal(first, previous) {
			t.Errorf("seeds %d and %d gave one trace", seed-1, seed)
		}
		previous = first
	}
}

// A failure is found without a trace and replayed with one.
func TestTracingChangesNothing(t *testing.T) {
	for seed := uint64(61); seed <= 100; seed++ {
		plain, _ := Run(seed, nil)
		traced, _ := Run(seed, io.Discard)
		if !maps.Equal(plain, traced) {
			t.Errorf("seed %d: %v without a trace, %v with one", seed, plain, traced)
		}
	}
}
