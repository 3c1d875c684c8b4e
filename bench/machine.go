package main

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/testbed"
)

func describeMachine(t testbed.T) string {
	model := procField("/proc/cpuinfo", "model name")
	if model == "" {
		model = runtime.GOARCH
	}
	return fmt.Sprintf("%s, %d CPUs, Linux %s, %s, %s",
		model, runtime.NumCPU(), strings.TrimSpace(testbed.ReadFile("/proc/sys/kernel/osrelease")),
		runtime.Version(), redisVersion(t))
}

func redisVersion(t testbed.T) string {
	p := testbed.Start(t, testbed.Command{Program: "redis-server", Args: []string{"--version"}})
	p.Wait()
	text, _, _ := strings.Cut(p.Stdout(), " sha=")
	return strings.Replace(text, "server v=", "", 1)
}

// procField returns the first value of that name in a "name: value" file.
func procField(path, name string) string {
	for line := range strings.Lines(testbed.ReadFile(path)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// watchHost returns a function that reports whether, since now, a virtual
// machine's host has kept the CPUs waiting for over 3% of the time.
func watchHost() (disturbed func() bool) {
	all, stolen := cpuTicks(testbed.ReadFile("/proc/stat"))
	return func() bool {
		allNow, stolenNow := cpuTicks(testbed.ReadFile("/proc/stat"))
		return (stolenNow-stolen)*100 > (allNow-all)*3
	}
}

// cpuTicks reads the first line of /proc/stat, whose eighth figure is stolen time.
func cpuTicks(stat string) (all, stolen int) {
	for _, field := range strings.Fields(stat)[1:9] {
		stolen, _ = strconv.Atoi(field)
		all += stolen
	}
	return all, stolen
}

// raiseOpenFiles lifts the soft limit for children too, which Go would start with the old one.
func raiseOpenFiles(t testbed.T) {
	var limit unix.Rlimit
	testbed.Check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	limit.Cur = limit.Max
	testbed.Check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))
}

// cpuTime returns the user and kernel time of all of p's threads. It reads
// the scheduler's nanosecond clock, as clock_getcpuclockid(3) would; the
// figures in /proc only move in ticks of 10 ms.
func cpuTime(t testbed.T, p *testbed.Process) time.Duration {
	const schedulerClock = 2
	var now unix.Timespec
	testbed.Check(t, unix.ClockGettime(int32(^p.Pid()<<3|schedulerClock), &now))
	return time.Duration(now.Nano())
}

func rssMiB(t testbed.T, p *testbed.Process) float64     { return statusMiB(t, p, "VmRSS") }
func peakRSSMiB(t testbed.T, p *testbed.Process) float64 { return statusMiB(t, p, "VmHWM") }

func statusMiB(t testbed.T, p *testbed.Process, field string) float64 {
	value := procField(fmt.Sprintf("/proc/%d/status", p.Pid()), field)
	kib, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
	if err != nil {
		t.Fatalf("the proxy has no %s: it has exited", field)
	}
	return kib / 1024
}
