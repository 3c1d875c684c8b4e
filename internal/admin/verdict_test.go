package admin

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"nuthatch/internal/insight"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A scene is a pool at the two ends of three seconds.
type scene struct {
	top         *topology.Pool
	before, now Snapshot
	pool        *Pool // now's
}

func (s *scene) answer(server int, count int64, took time.Duration) {
	s.pool.Counters.AddRequests("get", count)
	sum := s.pool.Counters.Server(server)
	sum.Requests += count
	sum.Responses += count
	for range count {
		sum.Latency.Observe(took)
	}
}

// hang leaves server 2 with the same two requests waiting throughout.
func (s *scene) hang() {
	*s.pool.Counters.Server(2) = stats.Server{OutQueue: 2}
	s.before.Pools[0].Counters.Server(2).OutQueue = 2
}

func (s *scene) sample(key string, uses, bytes int) {
	var sampler insight.Sampler
	for range uses {
		if sampler.Due() {
			sampler.Sample([]byte(key), false, 1, s.now.At)
		}
	}
	big := insight.BigKey{Server: 1, Bytes: bytes, At: s.now.At}
	big.Key.Set([]byte(key), false)
	sampler.Weigh(&big)
	s.pool.Keys.Add(&sampler, s.now.At)
}

func TestVerdict(t *testing.T) {
	const fast = 200 * time.Microsecond
	for name, test := range map[string]struct {
		settings string
		happen   func(*scene)
		want     []string
	}{
		"steady":   {happen: func(s *scene) { s.sample("k", 100, 100<<10) }},
		"down":     {happen: func(s *scene) { kill(s.top, 1) }, want: []string{"Shard b is down"}},
		"ejected":  {settings: "auto_eject_hosts: true,", happen: func(s *scene) { kill(s.top, 1) }, want: []string{"Shard b is ejected"}},
		"stalled":  {happen: (*scene).hang, want: []string{"Shard c is stalled"}},
		"blocking": {happen: func(s *scene) { s.hang(); s.top.Table().Routes[2].Exclusive.Store(2) }},
		"failing":  {happen: func(s *scene) { s.pool.Counters.Server(0).Failed = 50 }, want: []string{"Shard a is failing"}},
		"slow":     {happen: func(s *scene) { s.answer(2, 50, 40*time.Millisecond) }, want: []string{"Shard c is slow"}},
		"busy":     {happen: func(s *scene) { s.answer(0, 9000, fast) }, want: []string{"Shard a is busy"}},
		"big":      {happen: func(s *scene) { s.sample("k", 1, 2<<20) }, want: []string{"Key k is big"}},
		"errors":   {happen: func(s *scene) { s.pool.Counters.Errors[stats.Auth] = 600 }, want: []string{"Pool p is returning errors"}},
		"memory":   {happen: func(s *scene) { s.now.MemoryUsed = 90 }, want: []string{"Memory  is nearly full"}},
		"reload":   {happen: func(s *scene) { s.now.Reloads.LastFailed = true }, want: []string{"The last reload  failed"}},
		"upgrade":  {happen: func(s *scene) { s.now.FailedUpgrades = 1 }, want: []string{"The last upgrade  failed"}},
		"all far away": {happen: func(s *scene) {
			for server := range 3 {
				s.answer(server, 50, 40*time.Millisecond)
			}
		}},
		"a hot key explains a busy shard": {
			happen: func(s *scene) { s.answer(1, 9000, fast); s.sample("k\xff", 12000, 0) },
			want:   []string{`Key k\xff is hot`},
		},
		"failure comes first": {
			happen: func(s *scene) { s.sample("k", 12000, 0); kill(s.top, 2) },
			want:   []string{"Shard c is down", "Key k is hot"},
		},
		"all down": {
			happen: func(s *scene) { kill(s.top, 0, 1, 2) },
			want:   []string{"Pool p has no working server", "Shard a is down", "Shard b is down", "Shard c is down"},
		},
	} {
		s := &scene{top: newTopology(t, test.settings), before: Snapshot{At: time.Minute, Pools: make([]Pool, 1)}}
		s.now = Snapshot{At: s.before.At + 3*time.Second, Pools: make([]Pool, 1), MemoryLimit: 100}
		s.pool = &s.now.Pools[0]
		for server := range 3 {
			s.answer(server, 1000, fast)
		}
		test.happen(s)
		s.pool.Table = s.top.Table()
		var got []string
		for _, f := range newStatus(&s.before, &s.now, false, "").Findings {
			got = append(got, f.Kind+" "+f.Subject+" "+f.Problem)
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestSlowRequestsOfOneHoldUpShareARow(t *testing.T) {
	var got []string
	for _, row := range viewSlow([]insight.SlowEntry{
		{At: 900, Took: 20, Server: "a", Command: "behind"},
		{At: 900, Took: 30, Server: "b", Command: "elsewhere"},
		{At: 900, Took: 50, Server: "a", Command: "same batch"},
		{At: 900, Took: 50, Server: "a", Command: "cause"},
		{At: 800, Took: 70, Server: "a", Command: "earlier"},
	}, 1000) {
		got = append(got, fmt.Sprint(row.Command, "+", row.More))
	}
	if want := []string{"cause+2", "elsewhere+0", "earlier+0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestHistoryKeepsTheLatestRates(t *testing.T) {
	var h history
	for second := range int64(2 * chartPoints) {
		pool := Pool{ID: 7}
		pool.Counters.AddRequests("get", second*second)
		h.add(&Snapshot{At: time.Duration(second) * time.Second, Pools: []Pool{pool}})
	}
	const last = 2*chartPoints - 1
	if points := h.chart(7); len(points) != chartPoints || points[chartPoints-1].Requests != last*last-(last-1)*(last-1) {
		t.Errorf("%d points, ending with %+v", len(points), points[len(points)-1])
	}
	if h.add(&Snapshot{At: time.Hour}); len(h.chart(7)) > 0 || len(h.recent) != rateSamples+1 {
		t.Error("a removed pool or old snapshots were kept")
	}
}

func TestQuantile(t *testing.T) {
	var h stats.Histogram
	if got := quantile(&h, 0.99); got != 0 {
		t.Errorf("of nothing: got %v", got)
	}
	for _, took := range []time.Duration{70 * time.Microsecond, 80 * time.Microsecond, 150 * time.Microsecond, time.Hour} {
		h.Observe(took)
	}
	for q, want := range map[float64]float64{0.25: 75e-6, 0.75: 200e-6, 0.99: 13.1072} {
		if got := quantile(&h, q); math.Abs(got-want) > 1e-9 {
			t.Errorf("%v: got %v, want %v", q, got, want)
		}
	}
}
