//go:build linux

package test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"nuthatch/internal/testbed"
)

// counters are clients that each increment keys of their own in pipelines, on
// one connection, and check every reply. A lost, repeated or reordered write
// shows as a wrong number.
type counters struct {
	t       variant
	rounds  []atomic.Int64 // by client
	stopped atomic.Bool
	running sync.WaitGroup
}

const counterDepth = 2 // increments of each key in a pipeline

func (s *service) startCounters(clients int, keys []string) *counters {
	c := &counters{t: s.t, rounds: make([]atomic.Int64, clients)}
	for i := range clients {
		var pipeline strings.Builder
		for _, key := range slices.Repeat(keys, counterDepth) {
			pipeline.WriteString(testbed.Request("INCR", fmt.Sprintf("{%s}%d", key, i)))
		}
		c.running.Go(func() {
			if err := testbed.Run(func(t testbed.T) { c.count(testbed.Dial(t, s.addr), pipeline.String(), len(keys), &c.rounds[i]) }); err != nil {
				s.t.Errorf("client %d: %v", i, err)
			}
		})
	}
	s.t.Cleanup(c.stop)
	return c
}

// count sends each pipeline before it reads the replies to the last, so the
// proxy never finds the client idle by luck.
func (c *counters) count(conn *testbed.Conn, pipeline string, keys int, rounds *atomic.Int64) {
	conn.Send(pipeline)
	for n, more := 0, true; more; rounds.Add(1) {
		if more = !c.stopped.Load(); more {
			conn.Send(pipeline)
		}
		var want strings.Builder
		for range counterDepth {
			n++
			want.WriteString(strings.Repeat(testbed.Int(n), keys))
		}
		conn.Expect(want.String())
	}
}

// advance waits until every client has had a pipeline answered.
func (c *counters) advance() {
	c.t.Helper()
	before := make([]int64, len(c.rounds))
	for i := range before {
		before[i] = c.rounds[i].Load()
	}
	for i := range before {
		testbed.Eventually(c.t, "every client to make progress", func() bool { return c.rounds[i].Load() > before[i] || c.t.Failed() })
	}
	if c.t.Failed() {
		c.t.FailNow()
	}
}

func (c *counters) stop() {
	c.stopped.Store(true)
	c.running.Wait()
}

// The engines take turns, since each run keeps two CPUs busy.
var proofTurn sync.Mutex

func TestReloadsAndUpgradesUnderLoad(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		proofTurn.Lock()
		defer proofTurn.Unlock()
		const reloadsPerUpgrade = 5
		clients, upgrades := 200, 20
		if t.engine == "portable" {
			clients, upgrades = 50, 4
		}
		servers, keys := t.redisServers(2), keysByShard("n", 2)
		a, b := servers[0].Addr, servers[1].Addr
		plain := t.redisPool([]testbed.Addr{a, b})
		// Keys change their server in the pool, and so their connection, but not their Redis.
		doubled, busier, renamed, extra := plain, plain, plain, t.redisPool(testbed.Addrs(servers[:1]))
		doubled.Servers = testbed.ServerLines(a, b, a, b, a, b)
		busier.Settings = slices.Concat(plain.Settings, []string{"server_connections: 3", "backlog: 900", "tcpkeepalive: true"})
		renamed.Name, extra.Name, extra.Listen = "renamed", "extra", testbed.Unix(t)
		cycle := [reloadsPerUpgrade][]testbed.Pool{{doubled}, {busier, extra}, {doubled, extra}, {renamed}, {plain}}

		s := t.startService(nil, plain)
		load := s.startCounters(clients, keys)
		load.advance()
		baseline := s.descriptors()
		wantNoLeak := func() {
			load.advance()
			testbed.Eventually(t, fmt.Sprintf("the descriptors to go from %d back to %d", s.descriptors(), baseline),
				func() bool { return s.descriptors() <= baseline })
		}
		for range upgrades {
			for _, pools := range cycle {
				s.reload(pools...)
				load.advance()
			}
			wantNoLeak()
			s.upgrade()
			wantNoLeak()
		}
		load.stop()

		for i := range clients {
			want := testbed.Bulk(fmt.Sprint(load.rounds[i].Load() * counterDepth))
			for shard, key := range keys {
				t.wantEqual("stored count", servers[shard].Do("GET", fmt.Sprintf("{%s}%d", key, i)), want)
			}
		}
		testbed.Eventually(t, "every reload and upgrade in the log", func() bool {
			log := s.Log()
			return strings.Count(log, "msg=reloaded") == upgrades*reloadsPerUpgrade && strings.Count(log, fmt.Sprintf("moved=%d left=0", clients)) == upgrades
		})
		s.wantNoComplaint()
	})
}
