package buffer

import (
	"bytes"
	"sync"
	"testing"
)

func newTestPool() *Pool { return NewPool(NewBudget(1<<30, 1), Replies) }

// use draws that many chunks of size bytes at once, and gives them back.
func use(p *Pool, chunks, size int) {
	queues := make([]Queue, chunks)
	for i := range queues {
		queues[i].Extend(p, size)
	}
	for i := range queues {
		queues[i].Release(p)
	}
}

func TestChunksAreRoundedUpUnlessHuge(t *testing.T) {
	for size, want := range map[int]struct{ capacity, kept int64 }{
		1:         {128, 128},
		128:       {128, 128},
		129:       {256, 256},
		2 << 20:   {2 << 20, 2 << 20},
		2<<20 + 1: {2<<20 + 1, 0},
	} {
		p := newTestPool()
		var q Queue
		q.Extend(p, size)
		if got := p.InUse() - chunkOverheadBytes; got != want.capacity {
			t.Errorf("%d bytes are charged as %d, want %d", size, got, want.capacity)
		}
		if q.Release(p); p.InUse() != 0 || p.Spare() != want.kept {
			t.Errorf("%d bytes leave %d in use and %d spare, want 0 and %d", size, p.InUse(), p.Spare(), want.kept)
		}
	}
}

func TestSparesAreASixteenthOfAWorkersShare(t *testing.T) {
	p := NewPool(NewBudget(1<<20, 4), Requests)
	use(p, 100, 1<<10)
	if p.Spare() != 16<<10 {
		t.Errorf("%d bytes spare, want %d", p.Spare(), 16<<10)
	}
}

func TestTrimDropsWhatAWholePeriodDidNotNeed(t *testing.T) {
	p := newTestPool()
	for _, chunks := range []int{10, 3, 5, 0} {
		use(p, chunks, 1<<10)
		if p.Trim(); p.Spare() != int64(chunks)<<10 {
			t.Errorf("%d bytes spare after a period that needed %d KiB", p.Spare(), chunks)
		}
	}
}

func TestPoisonOverwritesAnEndedBorrow(t *testing.T) {
	for _, size := range []int{10, 3 << 20} {
		p := newTestPool()
		p.Poison = true
		var q Queue
		borrowed := q.Extend(p, size)
		q.Discard(p, size-1)
		if bytes.Count(q.Front(), []byte{0}) != 1 {
			t.Error("a byte still in the queue was overwritten")
		}
		if q.Discard(p, 1); bytes.Count(borrowed, []byte{0xDB}) != size {
			t.Errorf("a chunk of %d bytes was not overwritten", size)
		}
	}
}

func TestFreeListKeepsTheMostRecentlyUsed(t *testing.T) {
	var l FreeList[int]
	cold, warm := new(int), new(int)
	l.Put(cold)
	l.Put(warm)
	if l.Trim() != 0 {
		t.Error("Trim dropped objects that had just been used")
	}
	l.Put(l.Get())
	if l.Trim() != 1 || l.Len() != 1 || l.Get() != warm || l.Get() != nil {
		t.Error("Trim did not drop just the unused object")
	}
}

func TestChargesReachTheBudgetInSteps(t *testing.T) {
	budget := NewBudget(1<<30, 1)
	requests, replies := NewPool(budget, Requests), NewPool(budget, Replies)
	for _, step := range []struct {
		pool              *Pool
		charge            int
		requests, replies int64
	}{
		{requests, publishBytes - 1, 0, 0},
		{requests, 1, publishBytes, 0},
		{replies, 1 << 20, publishBytes, 1 << 20},
		{requests, 1 - publishBytes, publishBytes, 1 << 20},
		{requests, -1, 0, 1 << 20},
	} {
		step.pool.Charge(step.charge)
		if budget.UsedBy(Requests) != step.requests || budget.UsedBy(Replies) != step.replies ||
			budget.Used() != step.requests+step.replies {
			t.Fatalf("the budget has %d and %d after %+v", budget.UsedBy(Requests), budget.UsedBy(Replies), step)
		}
	}
}

func TestWorkersShareTheBudgetAndOneUpload(t *testing.T) {
	const workers, rounds = 4, 1000
	budget := NewBudget(1<<30, workers)
	uploading := 0 // guarded by the upload turn
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			p := NewPool(budget, Requests)
			budget.SetLargest(worker, int64(worker))
			for range rounds {
				p.Charge(publishBytes)
				if budget.BeginUpload() {
					if uploading++; uploading != 1 || budget.BeginUpload() {
						t.Error("two uploads at once")
					}
					uploading--
					budget.EndUpload()
				}
			}
		})
	}
	group.Wait()
	if want := int64(workers * rounds * publishBytes); budget.Used() != want || !budget.BeginUpload() {
		t.Errorf("%d bytes used, want %d and the upload turn free", budget.Used(), want)
	}
	if low, high := budget.LargestElsewhere(0), budget.LargestElsewhere(3); low != 3 || high != 2 {
		t.Errorf("the largest holders elsewhere are %d and %d, want 3 and 2", low, high)
	}
}
