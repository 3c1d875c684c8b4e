package topology

import (
	"time"
)

// A dispute times an unbroken run of reports that contradict what the pool believes.
type dispute struct {
	open  bool
	since time.Duration
}

// prolong adds a report to the run, and returns how long it has lasted.
func (d *dispute) prolong(now time.Duration) time.Duration {
	if !d.open {
		*d = dispute{true, now}
	}
	return now - d.since
}
