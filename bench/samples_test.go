package main

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"nuthatch/bench/load"
)

func TestSampleArithmetic(t *testing.T) {
	result := load.Result{Requests: 1000, Took: time.Second / 2, P50: time.Millisecond, P99: 3 * time.Millisecond}
	if got := newSample(result, 125*time.Millisecond, 9*time.Millisecond); got != (sample{125, 9, 2000, 1000, 3000, 0.25}) {
		t.Errorf("got %v", got)
	}
}

// The ranks are those of the sign test's tables.
func TestIntervalRanks(t *testing.T) {
	for n, want := range map[int]estimate{
		1: {1, 1, 1, false}, minRounds - 1: {3, 3, 3, false}, minRounds: {3.5, 1, 6, true},
		9: {5, 2, 8, true}, 20: {10.5, 6, 15, true}, 31: {16, 10, 22, true}, 100: {50.5, 40, 61, true}, 2000: {1000.5, 956, 1045, true},
	} {
		var values []float64
		for rank := n; rank > 0; rank-- {
			values = append(values, float64(rank))
		}
		if got := estimateOf(values); got != want {
			t.Errorf("%d values: got %#v, want %#v", n, got, want)
		}
	}
}

// The machine's speed varies tenfold between rounds, and one run in ten is disturbed by itself.
func TestIntervalCoversTheTrueRatio(t *testing.T) {
	const trials, truth = 2000, 0.7
	random := rand.New(rand.NewPCG(1, 2))
	noise := func() float64 {
		if random.IntN(10) == 0 {
			return 3
		}
		return math.Exp(0.05 * random.NormFloat64())
	}
	covered, widths := 0, []float64{}
	for range trials {
		var ours, theirs line
		for range 20 {
			speed := 1 + 9*random.Float64()
			ours.samples = append(ours.samples, sample{truth * speed * noise()})
			theirs.samples = append(theirs.samples, sample{speed * noise()})
		}
		e := ours.ratio(cpuMetric, &theirs)
		if widths = append(widths, e.high-e.low); e.low <= truth && truth <= e.high {
			covered++
		}
	}
	if share := float64(covered) / trials; share < 0.945 || share > 0.975 || median(widths) > 0.1 {
		t.Errorf("%.3f of the intervals hold the truth, want 0.959; their median width is %.3f, want under 0.1", share, median(widths))
	}
}
