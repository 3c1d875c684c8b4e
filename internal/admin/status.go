package admin

import (
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"time"
)

// A status is everything the dashboard draws. web/types.js mirrors it.
type status struct {
	Host        string      `json:"host"`
	Version     string      `json:"version"`
	Engine      string      `json:"engine"`
	Workers     int         `json:"workers"`
	InUse       int         `json:"workersInUse"`
	Now         int64       `json:"now"` // Unix milliseconds
	Uptime      float64     `json:"uptime"`
	MemoryUsed  int64       `json:"memoryUsed"`
	MemoryLimit int64       `json:"memoryLimit"`
	Findings    []finding   `json:"findings"` // the gravest first
	Pools       []poolBrief `json:"pools"`
	Pool        *poolView   `json:"pool"` // the one asked for, or else the one in most trouble
	Chart       []point     `json:"chart"`
}

func (s *Server) serveStatus(w http.ResponseWriter, r *http.Request) {
	now, err := s.snapshot(r.Context(), true)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	st := newStatus(s.history.baseline(now), now, s.source.Draining(), r.URL.Query().Get("pool"))
	st.Host, _ = os.Hostname() // the page does without
	st.Version, st.Engine, st.Workers = s.settings.Version, s.settings.Engine, s.settings.Workers
	st.Uptime = time.Since(s.settings.Started).Seconds()
	if st.Pool != nil {
		st.Chart = s.history.chart(st.Pool.id)
	}
	writeJSON(w, st)
}

func newStatus(before, now *Snapshot, draining bool, wanted string) *status {
	st := &status{
		Now: unixMilli(now.At), InUse: now.WorkersInUse, MemoryUsed: now.MemoryUsed, MemoryLimit: now.MemoryLimit,
		Findings: judgeProcess(now, draining), Pools: []poolBrief{},
	}
	var views []*poolView
	for i := range now.Pools {
		view := viewPool(between(before, now, &now.Pools[i]), now.At)
		st.Findings = append(st.Findings, judgePool(view)...)
		st.Pools, views = append(st.Pools, view.poolBrief), append(views, view)
	}
	slices.SortStableFunc(st.Findings, func(a, b finding) int {
		return cmp.Or(cmp.Compare(b.Level, a.Level), cmp.Compare(b.affected, a.affected))
	})
	for _, view := range views {
		if view.Name == wanted {
			st.Pool = view
			break
		}
		if st.Pool == nil || view.Level > st.Pool.Level || len(st.Findings) > 0 && view.Name == st.Findings[0].Pool {
			st.Pool = view
		}
	}
	return st
}

func writeJSON(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // it fails when the reader has left
}
