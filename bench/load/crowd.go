package load

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

// Fill stores the values that the gets of s expect.
func Fill(to Target, s Spec) error {
	const batchBytes = 64 << 10
	s.Writes, s.Pings = true, 0
	c, err := dial(to, batchBytes)
	if err != nil {
		return err
	}
	defer c.close()
	for batch := range slices.Chunk(Prepare(s).byKey, max(1, batchBytes/s.ValueBytes)) {
		if err := c.roundTrip(batch); err != nil {
			return err
		}
	}
	return nil
}

// A Crowd is a set of connected clients. After an error it can only be closed.
type Crowd struct {
	workload *Workload
	clients  []*client
	runs     uint64
}

// Connect opens count connections.
func (w *Workload) Connect(to Target, count int) (*Crowd, error) {
	// Waiting for a reply now and then keeps the listen queue from overflowing, which costs a second.
	const unacceptedMax = 128
	crowd := &Crowd{workload: w}
	for i := range count {
		c, err := dial(to, w.replyBytes())
		if err == nil {
			crowd.clients = append(crowd.clients, c)
			if i%unacceptedMax == 0 {
				err = c.roundTrip(w.appendPipeline(nil, 0))
			}
		}
		if err != nil {
			crowd.Close()
			return nil, err
		}
	}
	return crowd, nil
}

// Close closes every connection.
func (cr *Crowd) Close() {
	for _, c := range cr.clients {
		c.close()
	}
}

// A Result describes a run in which every request was answered.
type Result struct {
	Requests int
	Took     time.Duration
	P50, P99 time.Duration // of whole pipelines
}

// Run is a closed loop: each client sends a pipeline as soon as its last is
// answered, at least once and until length has passed.
func (cr *Crowd) Run(length time.Duration) (Result, error) {
	return cr.RunUntil(length, new(atomic.Bool))
}

// RunUntil is a Run that ends early once stop is set.
func (cr *Crowd) RunUntil(length time.Duration, stop *atomic.Bool) (Result, error) {
	began := time.Now()
	end := began.Add(length)
	cr.runs++
	return cr.gather(began, end, func(i int, c *client) error {
		for seed := cr.runs<<48 | uint64(i)<<28; ; seed++ {
			c.parts = cr.workload.appendPipeline(c.parts[:0], seed)
			sent := time.Now()
			if cr.workload.spec.Reconnect {
				if err := c.reconnect(); err != nil {
					return err
				}
			}
			if err := c.roundTrip(c.parts); err != nil {
				return err
			}
			now := time.Now()
			if c.waits = append(c.waits, now.Sub(sent)); !now.Before(end) || stop.Load() {
				return nil
			}
		}
	})
}

// gather runs work for every client at once, and sums up their waits.
func (cr *Crowd) gather(began, end time.Time, work func(i int, c *client) error) (Result, error) {
	results := make(chan error, len(cr.clients))
	for i, c := range cr.clients {
		c.waits = c.waits[:0]
		c.finishBy(end)
		go func() { results <- work(i, c) }()
	}
	var first error
	for range cr.clients {
		if err := <-results; first == nil && err != nil {
			first = err
			if !cr.workload.spec.Reconnect { // such clients own their sockets until they return
				cr.Close() // releases the others
			}
		}
	}
	took := time.Since(began)
	var waits []time.Duration
	for _, c := range cr.clients {
		waits = append(waits, c.waits...)
	}
	if first != nil {
		return Result{}, first
	}
	slices.Sort(waits)
	return Result{Requests: len(waits) * cr.workload.spec.Pipeline, Took: took, P50: percentile(waits, 50), P99: percentile(waits, 99)}, nil
}

// percentile returns the least value that percent of the values do not exceed.
func percentile[T cmp.Ordered](sorted []T, percent int) T {
	return sorted[(len(sorted)*percent+99)/100-1]
}
