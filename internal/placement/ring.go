package placement

import (
	"math"
	"math/bits"
)

// A point gives a node the values above the previous point, up to its own.
type point struct {
	value uint32
	node  int32
}

// A ring finds the first point at or above a value.
//
// The top bits of the value select a bucket, which says where to start looking.
// There are more buckets than points, so the scan mostly ends at its first
// step, where a binary search would mispredict half of its ten or so branches.
type ring struct {
	// Sorted by value. The last is a sentinel at the largest value, owned by
	// the first point's node: it closes the ring and ends every scan.
	points []point
	// buckets[b] is the index of the first point at or above b<<shift.
	buckets []uint32
	shift   uint8
}

// maxBucketBits keeps the index of a very large pool at 256 KiB.
const maxBucketBits = 16

// newRing takes points, which must be sorted and not empty.
func newRing(points []point) ring {
	top := points[len(points)-1].value
	bucketBits := min(bits.Len(uint(len(points)))+1, maxBucketBits)
	r := ring{
		points: append(points, point{math.MaxUint32, points[0].node}),
		shift:  uint8(max(bits.Len32(top)-bucketBits, 0)),
	}
	r.buckets = make([]uint32, top>>r.shift+1)
	var next uint32
	for b := range r.buckets {
		for r.points[next].value < uint32(b)<<r.shift {
			next++
		}
		r.buckets[b] = next
	}
	return r
}

func (r *ring) owner(value uint32) int { return int(r.points[r.search(value)].node) }

// search returns the index of the first point at or above value.
func (r *ring) search(value uint32) int {
	i := r.buckets[min(value>>r.shift, uint32(len(r.buckets)-1))]
	for r.points[i].value < value {
		i++
	}
	return int(i)
}
