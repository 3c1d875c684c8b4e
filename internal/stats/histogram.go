package stats

import (
	"math"
	"math/bits"
	"time"
)

// Buckets is the number of buckets of a Histogram. Each is twice as wide as the
// one before, from 25 µs to 13 s, and the last has no bound.
const Buckets = 21

const firstBound = 25 * time.Microsecond

// A Histogram counts durations. Counts are not cumulative.
type Histogram struct {
	Counts [Buckets]int64
	Sum    time.Duration
}

// BucketBound is the longest duration that a bucket counts.
func BucketBound(bucket int) time.Duration {
	if bucket == Buckets-1 {
		return math.MaxInt64
	}
	return firstBound << bucket
}

// Observe counts d, which is not negative.
func (h *Histogram) Observe(d time.Duration) {
	h.Counts[min(bits.Len64(uint64(max(d, 1)-1)/uint64(firstBound)), Buckets-1)]++
	h.Sum += d
}

// Add adds other's counts to h's.
func (h *Histogram) Add(other *Histogram) {
	for i, count := range other.Counts {
		h.Counts[i] += count
	}
	h.Sum += other.Sum
}
