package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"nuthatch/bench/load"
)

// A metric is one of the things that a run measures.
type metric int

const (
	cpuMetric          metric = iota // the proxy's µs per request
	serverCPUMetric                  // all the servers' µs per request
	rateMetric                       // requests a second, the only metric of which more is better
	p50Metric                        // µs
	p99Metric                        // µs
	coresMetric                      // the proxy's CPU time over the time that passed
	secondWorkerMetric               // ms
	goroutineMetric                  // for each idle client
	metricCount
)

var metricNames = [metricCount]string{"CPU", "servers' CPU", "throughput", "p50", "p99", "cores busy", "ms to a second worker", "goroutines per client"}

// worse reports whether a is a worse figure, or a worse ratio, than b.
func (m metric) worse(a, b float64) bool {
	if m == rateMetric {
		return a < b
	}
	return a > b
}

// A sample is the outcome of one run.
type sample [metricCount]float64

func newSample(r load.Result, proxyCPU, serverCPU time.Duration) sample {
	micros := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
	return sample{
		cpuMetric:       micros(proxyCPU) / float64(r.Requests),
		serverCPUMetric: micros(serverCPU) / float64(r.Requests),
		rateMetric:      float64(r.Requests) / r.Took.Seconds(),
		p50Metric:       micros(r.P50),
		p99Metric:       micros(r.P99),
		coresMetric:     proxyCPU.Seconds() / r.Took.Seconds(),
	}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// minRounds is the fewest values that give a 95% interval.
const minRounds = 6

// An estimate is a median, with a 95% confidence interval if there were enough values.
type estimate struct {
	median, low, high float64
	hasInterval       bool
}

// estimateOf uses the interval of the sign test, which assumes nothing of the
// values but that they are independent. Each falls below the true median as a
// coin falls heads. So the interval leaves out, at each end, the most values k
// for which k or fewer heads have a chance of at most 2.5%.
func estimateOf(values []float64) estimate {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	middle := median(sorted)
	e := estimate{median: middle, low: middle, high: middle}
	logChance, tail := -float64(n)*math.Ln2, 0.0 // of exactly k heads, and of k or fewer
	for k := 0; ; k++ {
		if tail += math.Exp(logChance); tail > 0.025 {
			return e
		}
		e.low, e.high, e.hasInterval = sorted[k], sorted[n-1-k], true
		logChance += math.Log(float64(n-k) / float64(k+1))
	}
}

// ends returns the ends of the interval, the one that flatters first.
func (e estimate) ends(m metric) (best, worst float64) {
	if m.worse(e.low, e.high) {
		return e.high, e.low
	}
	return e.low, e.high
}

func (e estimate) String() string {
	if !e.hasInterval {
		return number(e.median)
	}
	return fmt.Sprintf("%s (%s–%s)", number(e.median), number(e.low), number(e.high))
}

// number keeps about three digits.
func number(value float64) string {
	switch {
	case value >= 100 || value == 0:
		return fmt.Sprintf("%.0f", value)
	case value >= 10:
		return fmt.Sprintf("%.1f", value)
	default:
		return fmt.Sprintf("%.2f", value)
	}
}

func (l *line) values(m metric) (values []float64) {
	for _, s := range l.samples {
		values = append(values, s[m])
	}
	return values
}

func (l *line) median(m metric) float64 { return median(l.values(m)) }

// ratio divides l's figure by other's round by round, so that whatever slowed a whole round cancels out.
func (l *line) ratio(m metric, other *line) estimate {
	ratios := l.values(m)
	for round := range ratios {
		ratios[round] /= other.samples[round][m]
	}
	return estimateOf(ratios)
}
