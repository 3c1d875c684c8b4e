package daemon

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
)

const mib = 1 << 20

// releases runs the policy on an unchanging heap, of which a release leaves
// liveBytes spare, and returns the ticks at which it released.
func releases(p *releasePolicy, heap heapSample, liveBytes, bytesPerTick int64, ticks int) (at []int) {
	for tick := 1; tick <= ticks; tick++ {
		heap.allocatedBytes += bytesPerTick
		if p.due(heap) {
			heap.spareBytes = liveBytes
			p.released(heap)
			at = append(at, tick)
		}
	}
	return at
}

func TestReleasePolicy(t *testing.T) {
	for _, test := range []struct {
		name                    string
		heap                    heapSample
		liveBytes, bytesPerTick int64
		want                    []int
	}{
		{name: "idle", heap: heapSample{spareBytes: 3 * mib}},
		{name: "after a burst", heap: heapSample{spareBytes: 60 * mib}, liveBytes: 3 * mib, want: []int{2}},
		{name: "during a burst", heap: heapSample{spareBytes: 60 * mib}, bytesPerTick: 200 * mib},
		{name: "the heap is mostly in use", heap: heapSample{usedBytes: 500 * mib, spareBytes: 60 * mib}},
		{name: "the spare heap is alive", heap: heapSample{spareBytes: 60 * mib}, liveBytes: 60 * mib, want: []int{2, 4, 8, 16, 32, 64, 128, 248}},
	} {
		if got := releases(&releasePolicy{}, test.heap, test.liveBytes, test.bytesPerTick, 300); !slices.Equal(got, test.want) {
			t.Errorf("%s: released at ticks %v, want %v", test.name, got, test.want)
		}
	}
}

func TestNewBurstEndsTheBackOff(t *testing.T) {
	var policy releasePolicy
	releases(&policy, heapSample{spareBytes: 60 * mib}, 60*mib, 0, 128)
	if got := releases(&policy, heapSample{spareBytes: 100 * mib}, 60*mib, 0, 3); !slices.Equal(got, []int{2}) {
		t.Errorf("released at ticks %v, want 2", got)
	}
}

func TestMemoryGoesBackAfterABurst(t *testing.T) {
	const burstBytes = 128 * mib
	burst := make([]byte, burstBytes)
	if spare := readHeap(0).spareBytes; spare < burstBytes {
		t.Fatalf("the heap shows only %d bytes", spare)
	}
	runtime.KeepAlive(burst)

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	var releasing sync.WaitGroup
	defer releasing.Wait()
	defer cancel()
	releasing.Go(func() { releaseMemory(ctx, func() int64 { return 0 }) })
	for readHeap(0).spareBytes > burstBytes/4 {
		select {
		case <-ctx.Done():
			t.Fatalf("%d bytes are still held", readHeap(0).spareBytes)
		case <-time.After(50 * time.Millisecond):
		}
	}
}
