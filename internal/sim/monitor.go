package sim

import (
	"time"

	"nuthatch/internal/placement"
	"nuthatch/internal/topology"
)

// A monitor stands in for topology.Monitor, and remembers every placement.
type monitor struct {
	world      *world
	table      *topology.Table
	placements []*placement.Map // oldest first
	placedAt   time.Duration    // when the newest came
	probes     []*alarm         // by route
	checks     []*alarm         // of replicas, by route

	refresh alarm
	current bool // the pool has been told how the shards are now
}

func (m *monitor) start(w *world) {
	m.world, m.refresh.run = w, m.consult
	if w.layout != static {
		m.consult()
		for i := range m.checks {
			m.check(i)
		}
		return
	}
	for _, s := range w.servers {
		if w.strikes(lateName, s.name) {
			s.trouble()
			w.after(w.delay(w.span), func() { m.resolve(s) })
		} else {
			m.resolve(s)
		}
	}
	m.review()
}

// resolve has the pool learn the addresses that s has now.
func (m *monitor) resolve(s *server) {
	m.world.note(s.name, "resolves", nil)
	m.world.topology.Resolved(s.name, s.addresses(), m.world.now)
}

// review follows a change of the routing table.
func (m *monitor) review() {
	table := m.world.topology.Table()
	if table == m.table {
		return
	}
	if m.table == nil || m.table.Placement != table.Placement {
		m.placements, m.placedAt = append(m.placements, table.Placement), m.world.now
	}
	m.table = table
	for i := range table.Routes {
		if i == len(m.probes) {
			m.probes = append(m.probes, &alarm{run: func() { m.probe(i) }})
			m.checks = append(m.checks, &alarm{run: func() { m.check(i) }})
		}
		m.schedule(i)
	}
}

func (m *monitor) schedule(server int) {
	if at, wanted := m.world.topology.ProbeDue(server); wanted {
		m.world.set(m.probes[server], at+time.Millisecond)
	}
	if at, wanted := m.world.topology.ReplicaCheckDue(server); wanted && at == 0 {
		m.world.soon(m.checks[server])
	}
}

func (m *monitor) probe(server int) {
	w := m.world
	route := &w.topology.Table().Routes[server]
	if _, wanted := w.topology.ProbeDue(server); !wanted {
		return
	}
	for _, addr := range route.Addrs {
		if w.serverAt(addr).listensOn(addr) {
			w.saw(probeSucceeded, route.Name)
			w.topology.ProbeSucceeded(server, addr, w.now)
			return
		}
	}
	w.saw(probeFailed, route.Name)
	w.topology.ProbeFailed(server, w.now)
	m.schedule(server)
}

func (m *monitor) check(server int) {
	m.world.topology.ReplicaChecked(server, true, m.world.now)
	m.review()
}

// poll takes up what workers have asked for. It leaves out the refreshes that
// would bring no news, so that a run comes to rest.
func (m *monitor) poll() {
	w := m.world
	if wanted, _ := w.topology.TakeFactsRequest(); wanted {
		m.fetchFacts()
	}
	if w.layout != static && !m.current {
		at, _ := w.topology.RefreshDue()
		w.set(&m.refresh, at)
	}
}

func (m *monitor) fetchFacts() {
	w, longest := m.world, 10*time.Millisecond
	if w.strikes(lateFacts, "monitor") {
		longest = 3 * time.Second
	}
	w.after(w.delay(latency), func() {
		facts := &topology.Facts{At: w.now, CommandsAt: w.now, Version: serverVersion, Config: map[string]string{"databases": "16"}}
		w.after(w.delay(longest), func() { w.topology.SetFacts(facts) })
	})
}

// outdate follows a change in the shards.
func (m *monitor) outdate() {
	if w := m.world; w.layout == cluster {
		w.gossip.views = append(w.gossip.views, w.clusterView())
	}
	m.current = false
	m.poll()
}

// consult tells the pool what a node or a sentinel says, which may be old news.
func (m *monitor) consult() {
	w := m.world
	w.topology.RefreshBegan(w.now)
	m.current = true
	if w.layout == sentinel {
		for _, sh := range w.shards {
			sh.report()
		}
	} else {
		views := w.gossip.views
		if len(views) > 1 && w.strikes(staleView, "monitor") {
			views, m.current = views[:w.between(1, len(views)-1)], false
			w.topology.Refresh()
		}
		if err := w.topology.SetCluster(views[len(views)-1], w.now); err != nil && m.current {
			w.fail("the newest view of the cluster was not taken: %v", err)
		}
	}
	m.review()
	m.poll()
}
