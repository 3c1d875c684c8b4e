package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/topology"
)

const (
	recordEvery = time.Second
	chartPoints = 300
	// rateSamples is how many records back the dashboard's rates reach.
	rateSamples = 3
)

// A history remembers the last few minutes, so that the page has its charts and
// its verdict the moment it is opened.
type history struct {
	mu     sync.Mutex
	recent []*Snapshot     // oldest first
	points map[int][]point // by Pool.ID, oldest first
}

// A point is one pool's traffic between two records.
type point struct {
	At int64 `json:"at"` // Unix milliseconds
	pulse
}

func (s *Server) record(ctx context.Context) {
	ticker := time.NewTicker(recordEvery)
	defer ticker.Stop()
	for {
		if snapshot, err := s.snapshot(ctx, false); err == nil {
			s.history.add(snapshot)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// add takes snapshot, and forgets the pools that are not in it.
func (h *history) add(snapshot *Snapshot) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recent) > 0 {
		points := make(map[int][]point, len(snapshot.Pools))
		for i := range snapshot.Pools {
			pool := &snapshot.Pools[i]
			latest := point{unixMilli(snapshot.At), between(h.recent[len(h.recent)-1], snapshot, pool).pulse()}
			points[pool.ID] = keepLast(append(h.points[pool.ID], latest), chartPoints)
		}
		h.points = points
	}
	h.recent = keepLast(append(h.recent, snapshot), rateSamples+1)
}

func keepLast[T any](list []T, n int) []T { return slices.Delete(list, 0, max(len(list)-n, 0)) }

// baseline returns the snapshot to measure rates from, which is now if there is no older.
func (h *history) baseline(now *Snapshot) *Snapshot {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recent) == 0 || h.recent[0].At > now.At {
		return now
	}
	return h.recent[0]
}

// chart copies a pool's points.
func (h *history) chart(pool int) []point {
	h.mu.Lock()
	defer h.mu.Unlock()
	return append([]point{}, h.points[pool]...)
}

func unixMilli(at time.Duration) int64 { return topology.WallTime(at).UnixMilli() }
