package daemon

import (
	"math"
	"runtime"
	"runtime/debug"
	"testing"

	"nuthatch/internal/cgroup"
)

func TestDefaultsFitTheMachine(t *testing.T) {
	for _, test := range []struct {
		name        string
		given, want Options
		limits      cgroup.Limits
		cpus        int
	}{
		{name: "large machine", cpus: 64, want: Options{Workers: 8, MaxMemoryBytes: 1 << 30}},
		{name: "small container", cpus: 64, limits: cgroup.Limits{CPUs: 3, MemoryBytes: 256 << 20}, want: Options{Workers: 3, MaxMemoryBytes: 128 << 20}},
		{name: "affinity below the quota", cpus: 2, limits: cgroup.Limits{CPUs: 4, MemoryBytes: 8 << 30}, want: Options{Workers: 2, MaxMemoryBytes: 1 << 30}},
		{name: "tiny container", cpus: 1, limits: cgroup.Limits{MemoryBytes: 10 << 20}, want: Options{Workers: 1, MaxMemoryBytes: 8 << 20}},
		{name: "flags win", cpus: 1, limits: cgroup.Limits{CPUs: 1, MemoryBytes: 10 << 20},
			given: Options{Workers: 12, MaxMemoryBytes: 2 << 30}, want: Options{Workers: 12, MaxMemoryBytes: 2 << 30}},
	} {
		if got := test.given.withDefaults(test.limits, test.cpus); got != test.want {
			t.Errorf("%s: got %+v, want %+v", test.name, got, test.want)
		}
	}
}

func TestPrepareRuntime(t *testing.T) {
	procs := runtime.GOMAXPROCS(0)
	defer runtime.GOMAXPROCS(procs)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	opts := Options{Workers: procs, MaxMemoryBytes: 64 << 20}

	t.Setenv("GOMEMLIMIT", "off")
	PrepareRuntime(opts)
	if limit := debug.SetMemoryLimit(-1); limit != math.MaxInt64 {
		t.Errorf("GOMEMLIMIT was overridden with %d", limit)
	}
	t.Setenv("GOMEMLIMIT", "")
	PrepareRuntime(opts)
	if limit := debug.SetMemoryLimit(-1); limit != 96<<20 {
		t.Errorf("memory limit %d, want 96 MiB", limit)
	}
	if got := runtime.GOMAXPROCS(0); got != procs+1 {
		t.Errorf("GOMAXPROCS %d for %d workers", got, procs)
	}
}
