package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"nuthatch/internal/testbed"
)

// A cpuSet is written as taskset's lists are: 0-3,8.
type cpuSet []int

func (s *cpuSet) Set(text string) error {
	const maxCPU = 8191
	*s = nil
	for part := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, err1 := strconv.Atoi(from)
		last, err2 := strconv.Atoi(to)
		if cmp.Or(err1, err2) != nil || first > last || last > maxCPU {
			return fmt.Errorf("%q is not a list of CPUs such as 0-3,8", text)
		}
		for cpu := first; cpu <= last; cpu++ {
			*s = append(*s, cpu)
		}
	}
	slices.Sort(*s)
	*s = slices.Compact(*s)
	return nil
}

func (s *cpuSet) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint([]int(*s)), "[]"), " ", ",")
}

func (s *cpuSet) wrapper() testbed.Wrapper { return testbed.Wrapper{"taskset", "-c", s.String()} }

// A layout says which processes share CPUs.
type layout string

const (
	// unpinned is how a user runs a proxy: every process may use every CPU.
	unpinned layout = "unpinned"
	// oneCore leaves out the cost of waking another CPU, which on a virtual machine would drown the proxy's own.
	oneCore layout = "one core"
	// ownCore keeps the load off the proxy's CPUs, so that latency does not time the scheduler.
	ownCore layout = "own core"
)

// A cpuPlan places the proxy, and the load: clients and servers.
type cpuPlan struct {
	proxy, load, allowed cpuSet
	clientThreads        int
}

// withDefaults puts the load on the last CPU, since the first tends to serve
// interrupts and the one-core rows are the finest measurement.
func (p cpuPlan) withDefaults(t testbed.T) cpuPlan {
	testbed.Check(t, p.allowed.Set(procField("/proc/self/status", "Cpus_allowed_list")))
	if p.proxy == nil {
		p.proxy = p.allowed[:1]
	}
	if p.load == nil {
		p.load = p.allowed[len(p.allowed)-1:]
	}
	for _, cpu := range slices.Concat(p.proxy, p.load) {
		if !slices.Contains(p.allowed, cpu) {
			t.Fatalf("CPU %d is not among those allowed here: %s", cpu, &p.allowed)
		}
	}
	p.clientThreads = len(p.load)
	return p
}

// in gives unpinned clients no more threads than pinned ones, since Go's spare threads spin in search of work.
func (p cpuPlan) in(l layout) (cpuPlan, error) {
	switch {
	case l == unpinned:
		p.proxy, p.load = p.allowed, p.allowed
	case l == oneCore:
		last := p.load[len(p.load)-1:]
		p.proxy, p.load, p.clientThreads = last, last, 1
	case slices.ContainsFunc(p.proxy, func(cpu int) bool { return slices.Contains(p.load, cpu) }):
		return p, errors.New("needs two CPUs, and none in both -proxy-cpus and -load-cpus")
	}
	return p, nil
}

// pinSelf moves this process, which holds the clients.
func pinSelf(t testbed.T, cpus cpuPlan) {
	runtime.GOMAXPROCS(cpus.clientThreads)
	for range 2 { // a thread may be born during the first pass
		p := testbed.Start(t, testbed.Command{Program: "taskset", Args: []string{"-a", "-p", "-c", cpus.load.String(), strconv.Itoa(os.Getpid())}})
		if p.Wait() != 0 {
			t.Fatalf("taskset: %s", p.Stderr())
		}
	}
}
