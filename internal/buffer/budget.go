// Package buffer holds the bytes that pass through a worker, and counts them
// against the memory budget that all workers share.
//
// A [Queue] is a chain of chunks drawn from a [Pool]. Pools and queues belong
// to one worker; only the [Budget] may be used from several goroutines.
package buffer

import "sync/atomic"

// A Side is one of the two directions in which bytes are buffered. They are
// counted apart because each has its own remedy: too many requests slow the
// clients down, too many replies close the client that does not read them.
type Side int

// The two sides.
const (
	Requests Side = iota
	Replies
)

// A Budget is the process-wide count of buffered bytes. It refuses nothing:
// workers compare Used with Limit and act.
type Budget struct {
	limit   int64
	used    [2]atomic.Int64 // by Side; each pool lags by less than publishBytes
	largest []atomic.Int64  // by worker: the bytes of its largest holder
	upload  atomic.Bool
}

// NewBudget returns a budget of limitBytes shared by that many workers.
func NewBudget(limitBytes int64, workers int) *Budget {
	return &Budget{limit: limitBytes, largest: make([]atomic.Int64, workers)}
}

// Limit is the size of the budget in bytes.
func (b *Budget) Limit() int64 { return b.limit }

// Share is the limit divided among the workers.
func (b *Budget) Share() int64 { return b.limit / int64(len(b.largest)) }

// Used is the number of bytes buffered by all workers.
func (b *Budget) Used() int64 { return b.UsedBy(Requests) + b.UsedBy(Replies) }

// UsedBy is the part of Used that is on one side.
func (b *Budget) UsedBy(side Side) int64 { return b.used[side].Load() }

// SetLargest publishes the size of a worker's largest holder.
func (b *Budget) SetLargest(worker int, bytes int64) { b.largest[worker].Store(bytes) }

// LargestElsewhere is the size of the largest holder on any other worker.
func (b *Budget) LargestElsewhere(worker int) int64 {
	var most int64
	for i := range b.largest {
		if i != worker {
			most = max(most, b.largest[i].Load())
		}
	}
	return most
}

// BeginUpload claims the right to go on receiving a large request while memory
// is short. One client in the process has it at a time, until EndUpload.
func (b *Budget) BeginUpload() bool { return b.upload.CompareAndSwap(false, true) }

// EndUpload gives up the right that BeginUpload granted.
func (b *Budget) EndUpload() { b.upload.Store(false) }
