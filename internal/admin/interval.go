package admin

import (
	"slices"

	"nuthatch/internal/stats"
)

// An interval is one pool at two moments. Rates are their difference.
type interval struct {
	before, after *Pool
	seconds       float64
}

// between takes one of after's pools. If it is newer than before, it began at zero.
func between(before, after *Snapshot, pool *Pool) interval {
	v := interval{before: new(Pool), after: pool, seconds: (after.At - before.At).Seconds()}
	if i := slices.IndexFunc(before.Pools, func(p Pool) bool { return p.ID == pool.ID }); i >= 0 {
		v.before = &before.Pools[i]
	}
	return v
}

func (v interval) rate(before, after int64) float64 {
	return ratio(float64(max(after-before, 0)), v.seconds)
}

// A pulse sums up a pool's traffic. Rates are per second.
type pulse struct {
	Requests float64 `json:"requests"`
	Errors   float64 `json:"errors"`
	P50      float64 `json:"p50"` // seconds; 0 without traffic
	P99      float64 `json:"p99"`
}

func (v interval) pulse() (p pulse) {
	before, after := &v.before.Counters, &v.after.Counters
	for command, count := range after.Requests {
		p.Requests += v.rate(before.Requests[command], count)
	}
	for reason, count := range after.Errors {
		p.Errors += v.rate(before.Errors[reason], count)
	}
	var all stats.Histogram
	for server := range after.Servers {
		all.Add(v.latency(server))
	}
	p.P50, p.P99 = quantile(&all, 0.5), quantile(&all, 0.99)
	return p
}

// commonestError returns the reason for most of the errors.
func (v interval) commonestError() (commonest stats.Reason) {
	grew := func(r stats.Reason) int64 { return v.after.Counters.Errors[r] - v.before.Counters.Errors[r] }
	for reason := range stats.Reasons {
		if grew(reason) > grew(commonest) {
			commonest = reason
		}
	}
	return commonest
}

func (v interval) latency(server int) *stats.Histogram {
	h := v.after.counters(server).Latency
	for i, earlier := range v.before.counters(server).Latency.Counts {
		h.Counts[i] = max(h.Counts[i]-earlier, 0)
	}
	return &h
}

// quantile estimates in seconds, as Prometheus does: evenly within a bucket.
func quantile(h *stats.Histogram, q float64) float64 {
	var total int64
	for _, count := range h.Counts {
		total += count
	}
	rank, lower := q*float64(total), 0.0
	for i, count := range h.Counts[:stats.Buckets-1] {
		upper := stats.BucketBound(i).Seconds()
		if rank <= float64(count) {
			return lower + (upper-lower)*ratio(rank, float64(count))
		}
		rank, lower = rank-float64(count), upper
	}
	return lower
}
