package daemon

import (
	"os"
	"runtime"
	"runtime/debug"

	"nuthatch/internal/cgroup"
)

// MinMemoryBytes is the smallest budget that a proxy runs with.
const MinMemoryBytes = 8 << 20

const (
	defaultMemoryBytes = 1 << 30
	maxDefaultWorkers  = 8

	// runtimeOverheadBytes allows for stacks, the collector's tables and the control plane.
	runtimeOverheadBytes = 16 << 20
)

// withDefaults fills in the workers and the memory budget, where they are
// zero, from what the machine allows. cpus counts those in the affinity mask.
func (o Options) withDefaults(limits cgroup.Limits, cpus int) Options {
	if o.Workers == 0 {
		o.Workers = min(cpus, maxDefaultWorkers)
		if limits.CPUs > 0 {
			o.Workers = min(o.Workers, limits.CPUs)
		}
		o.Workers = max(o.Workers, o.MinWorkers)
	}
	if o.MaxMemoryBytes == 0 {
		o.MaxMemoryBytes = defaultMemoryBytes
		if limits.MemoryBytes > 0 {
			o.MaxMemoryBytes = max(min(defaultMemoryBytes, limits.MemoryBytes/2), MinMemoryBytes)
		}
	}
	return o
}

// PrepareRuntime fills in the defaults of opts for this machine, and fits the
// Go runtime of the whole process to a proxy with those options.
func PrepareRuntime(opts Options) Options {
	opts = opts.withDefaults(cgroup.Read(os.DirFS("/")), runtime.NumCPU())

	// A busy worker holds its P through raw system calls, so everything else
	// needs one more. Setting the value even when it is enough already stops
	// the runtime from lowering it when the cgroup's quota changes.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), opts.Workers+1))

	// Buffers live on the Go heap, which would otherwise grow to twice the budget between collections.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(opts.MaxMemoryBytes + opts.MaxMemoryBytes/4 + runtimeOverheadBytes)
	}
	return opts
}
