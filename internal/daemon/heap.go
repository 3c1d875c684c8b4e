package daemon

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	releaseTick = time.Second

	// Less spare heap than this is not worth a collection.
	minSpareBytes = 8 << 20

	minReleaseGapTicks = 2
	maxReleaseGapTicks = 120
)

// releaseMemory hands the heap back to the operating system after a burst,
// until ctx ends. Left alone, the runtime takes minutes: a proxy in its steady
// state allocates nothing, so nothing starts a collection.
func releaseMemory(ctx context.Context, budgetUsed func() int64) {
	ticker := time.NewTicker(releaseTick)
	defer ticker.Stop()
	var policy releasePolicy
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if policy.due(readHeap(budgetUsed())) {
			debug.FreeOSMemory()
			policy.released(readHeap(budgetUsed()))
		}
	}
}

type heapSample struct {
	usedBytes      int64 // charged to the budget
	spareBytes     int64 // held from the operating system beyond that
	allocatedBytes int64 // since the process began
}

func readHeap(usedBytes int64) heapSample {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	heap := heapSample{usedBytes: usedBytes, spareBytes: -usedBytes, allocatedBytes: int64(samples[0].Value.Uint64())}
	for _, held := range samples[1:] {
		heap.spareBytes += int64(held.Value.Uint64())
	}
	return heap
}

// A releasePolicy decides, once a tick, whether to release memory. Spare heap
// may be alive, as the state of many idle clients is, and only a collection
// can tell. So the gap between releases doubles until the spare heap grows again.
type releasePolicy struct {
	allocatedBytes int64 // at the last tick
	spareBytes     int64 // after the last release
	ticks          int   // since the last release
	gapTicks       int
}

func (p *releasePolicy) due(heap heapSample) bool {
	p.ticks++
	recentBytes := heap.allocatedBytes - p.allocatedBytes
	p.allocatedBytes = heap.allocatedBytes

	if heap.spareBytes < minSpareBytes+heap.usedBytes/4 {
		return false
	}
	if recentBytes > heap.spareBytes/2 {
		return false // the burst goes on, and would fault the pages straight back in
	}
	if heap.spareBytes >= p.spareBytes+minSpareBytes {
		p.gapTicks = 0
	}
	return p.ticks >= max(p.gapTicks, minReleaseGapTicks)
}

func (p *releasePolicy) released(heap heapSample) {
	p.spareBytes = heap.spareBytes
	p.ticks = 0
	p.gapTicks = min(max(2*p.gapTicks, minReleaseGapTicks), maxReleaseGapTicks)
}
