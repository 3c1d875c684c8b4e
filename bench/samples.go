package main

import (
	"slices"
	"time"

	"nuthatch/bench/load"
)

// A metric is one of the things that a run measures.
type metric int

const (
	cpuMetric  metric = iota // the proxy's µs per request
	rateMetric               // requests a second
	p50Metric                // µs
	p99Metric                // µs
	metricCount
)

var metricNames = [metricCount]string{"CPU", "throughput", "p50", "p99"}

// A sample is the outcome of one run.
type sample [metricCount]float64

func newSample(r load.Result, cpu time.Duration) sample {
	micros := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
	return sample{micros(cpu) / float64(r.Requests), float64(r.Requests) / r.Took.Seconds(), micros(r.P50), micros(r.P99)}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (l *line) values(m metric) (values []float64) {
	for _, s := range l.samples {
		values = append(values, s[m])
	}
	return values
}

func (l *line) median(m metric) float64 { return median(l.values(m)) }

// spreadPercent is the range of the runs, relative to their median.
func (l *line) spreadPercent(m metric) float64 {
	values := l.values(m)
	return 100 * (slices.Max(values) - slices.Min(values)) / median(values)
}

// advantage says how many times better l is than other; below 1 it is worse.
func (l *line) advantage(m metric, other *line) float64 {
	if m == rateMetric {
		return l.median(m) / other.median(m)
	}
	return other.median(m) / l.median(m)
}

// extraPercent says how far l's figure is above other's.
func (l *line) extraPercent(m metric, other *line) float64 {
	return 100 * (l.median(m)/other.median(m) - 1)
}
