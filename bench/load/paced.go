package load

import (
	"cmp"
	"time"
)

// RunPaced is an open loop: the clients in turn send perSecond pipelines a
// second, answered or not. A wait counts from when its pipeline was due, so a
// stall shows in every request that it held up.
func (cr *Crowd) RunPaced(length time.Duration, perSecond int) (Result, error) {
	s := schedule{began: time.Now(), interval: time.Second / time.Duration(perSecond)}
	s.count = max(1, int(length/s.interval))
	ticks, err := newTicker(s.interval)
	if err != nil {
		return Result{}, err
	}
	defer ticks.close()

	end := s.due(s.count)
	for _, c := range cr.clients {
		c.finishBy(end)
	}
	sent := make(chan error, 1)
	go func() { sent <- cr.pace(s, ticks) }()
	result, err := cr.gather(s.began, end, func(i int, c *client) error {
		for n := i; n < s.count; n += len(cr.clients) {
			c.parts = cr.workload.appendPipeline(c.parts[:0], uint64(n))
			if err := c.expect(c.parts); err != nil {
				return err
			}
			c.waits = append(c.waits, time.Since(s.due(n)))
		}
		return nil
	})
	return result, cmp.Or(err, <-sent)
}

// A schedule says when each of count pipelines is due.
type schedule struct {
	began    time.Time
	interval time.Duration
	count    int
}

func (s schedule) due(n int) time.Time { return s.began.Add(time.Duration(n+1) * s.interval) }

func (cr *Crowd) pace(s schedule, ticks *ticker) error {
	var parts []exchange
	for n := range s.count {
		for time.Now().Before(s.due(n)) {
			if err := ticks.wait(); err != nil {
				return err
			}
		}
		parts = cr.workload.appendPipeline(parts[:0], uint64(n))
		if err := cr.clients[n%len(cr.clients)].send(parts); err != nil {
			return err
		}
	}
	return nil
}
