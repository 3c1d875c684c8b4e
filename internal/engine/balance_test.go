package engine

import (
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/stats"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

// A model is a balancer with workers that split a demand as it says. Each further
// worker makes all the work that much dearer, as smaller batches do.
type model struct {
	balancer
	shares   []float64 // of the demand, by active worker
	overhead float64
	changes  int // of the number of active workers
}

func newModel(least, most int, overhead float64) *model {
	m := &model{balancer: balancer{least: least, most: most, active: least, overloaded: -1}, overhead: overhead}
	for range least {
		m.shares = append(m.shares, 1/float64(least))
	}
	return m
}

func (m *model) run(length time.Duration, demand func() float64) {
	for range length / stepTime {
		loads, total := make([]float64, m.active), demand()*(1+m.overhead*float64(m.active-1))
		for i, share := range m.shares {
			loads[i] = min(share*total, 1)
		}
		switch s := m.next(loads); s.action {
		case spread:
			if s.to == len(m.shares) {
				m.shares = append(m.shares, 0)
				m.changes++
			}
			moved := m.shares[s.from] * s.share
			m.shares[s.from] -= moved
			m.shares[s.to] += moved
		case gather:
			for i := range s.from {
				m.shares[i] += m.shares[s.from] / float64(s.from)
			}
			m.shares = m.shares[:s.from]
			m.changes++
		case noAction, observe:
		}
	}
}

func steady(demand float64) func() float64 { return func() float64 { return demand } }

func TestWorkersFollowTheLoad(t *testing.T) {
	m := newModel(1, 8, 0)
	for _, phase := range []struct {
		demand      float64
		length      time.Duration
		least, most int
	}{
		{0.7, time.Minute, 1, 1},
		{1.2, 2 * stepTime, 2, 2},
		{1.2, time.Minute, 2, 2},
		{4, 4 * time.Second, 6, 8},
		{20, time.Second, 8, 8},
		{0.6, 20 * time.Second, 2, 2},
		{0.4, 3 * time.Second, 1, 1},
	} {
		if m.run(phase.length, steady(phase.demand)); m.active < phase.least || m.active > phase.most {
			t.Fatalf("%d workers after %v at a demand of %v, want %d to %d", m.active, phase.length, phase.demand, phase.least, phase.most)
		}
	}
}

func TestNoSteadyLoadMakesTheWorkersFlap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, overhead := range []float64{0, 0.1, 0.6} {
		for demand := 0.05; demand < 6; demand += 0.05 {
			m := newModel(1, 8, overhead)
			if m.run(5*time.Minute, func() float64 { return demand * (0.9 + 0.2*random.Float64()) }); m.changes != m.active-1 {
				t.Errorf("demand %.2f, overhead %v: %d changes to reach %d workers", demand, overhead, m.changes, m.active)
			}
		}
	}
}

func TestOneBusyMomentAndTheLeastNumberChangeNothing(t *testing.T) {
	m := newModel(1, 4, 0)
	for range 50 {
		m.run(stepTime, steady(1))
		m.run(stepTime, steady(0.1))
	}
	held := newModel(3, 4, 0)
	if held.run(time.Minute, steady(0)); m.changes+held.changes != 0 {
		t.Errorf("%d changes for spikes, and %d below the least number", m.changes, held.changes)
	}
}

func (r *rig) serverConnections(worker int) int64 {
	sums := make([]stats.Pool, 1)
	r.loops[worker].call(func() { r.workers[worker].AddStats(sums) })
	return sums[0].Server(0).Connections
}

// echoPipelines keeps many numbered requests in flight, so that the client is
// never owed nothing by itself, and checks every reply.
func echoPipelines(done *atomic.Bool, answered *atomic.Int64, socket net.Conn, name int) error {
	const depth = 20
	_ = socket.SetDeadline(time.Now().Add(4 * testbed.Patience))
	request := func(n int) string {
		return testbed.Request("SET", fmt.Sprint(name, ":", n), strings.Repeat("x", n*37%3000))
	}
	for n := 0; !done.Load(); n++ {
		if _, err := socket.Write([]byte(request(n))); err != nil {
			return err
		}
		if n >= depth {
			if err := expectEcho(socket, request(n-depth)); err != nil {
				return err
			}
			answered.Add(1)
		}
	}
	return nil
}

func TestBusyClientsChangeWorkersUnnoticed(t *testing.T) {
	const clients, transfers = 4, 10
	keys := testbed.NewTLS(t)
	for name, settings := range map[string][]string{"plain": nil, "TLS": listenerTLS(keys)} {
		t.Run(name, func(t *testing.T) {
			onEveryEngine(t, func(t *testing.T, kind Kind) {
				r := startRig(t, kind, 2, startServer(t, echo), settings...)
				var done atomic.Bool
				var answered atomic.Int64
				var group sync.WaitGroup
				defer group.Wait()
				defer done.Store(true)
				for name := range clients {
					socket := r.dial().Socket
					if settings != nil {
						socket = tls.Client(socket, keys.CA.Client(nil))
					}
					group.Go(func() {
						if err := echoPipelines(&done, &answered, socket, name); err != nil {
							t.Error(err)
						}
					})
				}
				for i := range transfers {
					from, to, before := r.loops[i%2], r.loops[1-i%2], answered.Load()
					testbed.Eventually(t, "every client to change workers and go on", func() bool {
						r.transfer(from, 1, func() *loop { return to })
						return r.clients()[1-i%2] == clients && answered.Load() > before+100
					})
				}
			})
		})
	}
}

func TestASaturatedWorkerIsHelpedAndTheHelperRestsAgain(t *testing.T) {
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := rigOptions{Options: Options{Kind: kind}, workers: 2}.start(t, startServer(t, echo), "preconnect: true")
		var clients []*testbed.Conn
		askAll := func() {
			for _, c := range clients {
				roundTrip(c, get)
			}
		}
		for range 8 {
			clients = append(clients, r.dial())
		}
		askAll()
		r.expectClients(8, 0)
		if inUse, open := r.InUse(), r.serverConnections(1); inUse != 1 || open != 0 {
			t.Fatalf("%d workers are in use, and the second has %d connections", inUse, open)
		}

		// No test can count on a whole CPU, so the first worker's clock runs fast instead.
		first := r.loops[0]
		var own driver
		first.call(func() { own, first.meter.clock = first.driver, func() time.Duration { return 2 * first.meter.due } })
		testbed.Eventually(t, "clients on the second worker", func() bool {
			askAll()
			return r.clients()[1] > 0 && r.InUse() == 2
		})
		first.call(func() { first.meter.clock = own.busyTime })
		testbed.Eventually(t, "the second worker to rest", func() bool { return r.InUse() == 1 && r.serverConnections(1) == 0 })
		r.expectClients(8, 0)
		askAll()
	})
}

func TestALoadLeavesOutPollingAndCountsOnce(t *testing.T) {
	const ms = time.Millisecond
	var m meter
	worked := time.Hour // a thread may have had other work before
	m.start(func() time.Duration { return worked }, 1000*ms)
	worked, m.polled = worked+80*ms, 30*ms
	if load := m.sample(1100 * ms); load != 0.5 || m.loadSince(1099*ms) != 0.5 || m.loadSince(1100*ms) != 0 {
		t.Errorf("the load is %v, then %v and %v; want 0.5, 0.5 and 0", load, m.loadSince(1099*ms), m.loadSince(1100*ms))
	}
	worked += 50 * ms
	if load := m.sample(1300 * ms); load != 0.25 {
		t.Errorf("the next load is %v, want 0.25", load)
	}
}

func TestBusyPollingEnds(t *testing.T) {
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := rigOptions{Options: Options{Kind: kind, BusyPoll: 3 * sampleTime}, workers: 2}.start(t, startServer(t, echo))
		roundTrip(r.dial(), get)
		l := r.loops[0]
		var activeAt time.Duration
		r.Each(func(w *proxy.Worker) { activeAt = max(activeAt, w.ActiveAt()) })
		// Only a loop that takes turns takes samples, and nothing else wakes this one so soon.
		testbed.Eventually(t, "a sample while it polls", func() bool { return time.Duration(l.meter.at.Load()) > activeAt+sampleTime })
		testbed.Eventually(t, "the loop to sleep", func() bool {
			return topology.Now()-time.Duration(l.meter.at.Load()) > 3*sampleTime
		})
	})
}
