package stats

import (
	"testing"
	"time"
)

func TestABucketIncludesItsBound(t *testing.T) {
	for bucket := range Buckets - 1 {
		var h Histogram
		bound := BucketBound(bucket)
		h.Observe(bound)
		h.Observe(bound + 1)
		if h.Counts[bucket] != 1 || h.Counts[bucket+1] != 1 || h.Sum != 2*bound+1 {
			t.Errorf("%v and just above it gave %v", bound, h)
		}
	}
	var h Histogram
	h.Observe(0)
	h.Observe(time.Hour)
	if h.Counts[0] != 1 || h.Counts[Buckets-1] != 1 {
		t.Errorf("0 and an hour gave %v", h)
	}
}
