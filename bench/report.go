package main

import (
	"fmt"
	"io"
	"slices"
)

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// summarize returns the median of each figure, and the spread of CPU per request.
func summarize(samples []sample) (mid sample, spread float64) {
	var cpu, rate, p50, p99 []float64
	for _, s := range samples {
		cpu, rate = append(cpu, s.cpuMicros), append(rate, s.perSecond)
		p50, p99 = append(p50, s.p50Millis), append(p99, s.p99Millis)
	}
	mid = sample{cpuMicros: median(cpu), perSecond: median(rate), p50Millis: median(p50), p99Millis: median(p99)}
	return mid, (slices.Max(cpu) - slices.Min(cpu)) / mid.cpuMicros
}

func printSpeed(w io.Writer, s scenario, requests int, proxies []contender, samples [][]sample) {
	fmt.Fprintf(w, "\n%s: %d clients, %d-byte values, %d keys on %d servers, %d requests a run\n",
		s.name, s.clients, s.valueBytes, s.keys, s.shards, requests)
	fmt.Fprintf(w, "  %-18s %10s %7s %7s %12s %7s %9s %7s %9s %7s\n",
		"", "CPU µs/req", "spread", "ratio", "requests/s", "ratio", "p50 ms", "ratio", "p99 ms", "ratio")
	base, _ := summarize(samples[0])
	for i, proxy := range proxies {
		mid, spread := summarize(samples[i])
		fmt.Fprintf(w, "  %-18s %10.2f %6.0f%% %6.2f× %12.0f %6.2f× %9.2f %6.2f× %9.2f %6.2f×\n", proxy.name,
			mid.cpuMicros, 100*spread, base.cpuMicros/mid.cpuMicros,
			mid.perSecond, mid.perSecond/base.perSecond,
			mid.p50Millis, base.p50Millis/mid.p50Millis,
			mid.p99Millis, base.p99Millis/mid.p99Millis)
	}
}

// A figure is a measurement that must stay under its limit.
type figure struct {
	name  string
	value float64
	limit float64
	unit  string
	note  string
}

func (f figure) met() bool { return f.value < f.limit }

func (f figure) String() string {
	verdict := "MISS"
	if f.met() {
		verdict = "pass"
	}
	return fmt.Sprintf("%s  %-22s %8.2f %-4s %-16s %s",
		verdict, f.name, f.value, f.unit, fmt.Sprintf("(under %.4g)", f.limit), f.note)
}
