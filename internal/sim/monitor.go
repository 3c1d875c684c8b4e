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
	probes     []alarm          // by server
}

func (m *monitor) start(w *world) {
	m.world, m.probes = w, make([]alarm, len(w.servers))
	for i, s := range w.servers {
		m.probes[i].run = func() { m.probe(s) }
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
	m.world.topology.Resolved(s.name, s.addresses(), m.world.now)
}

// review follows a change of the routing table.
func (m *monitor) review() {
	table := m.world.topology.Table()
	if table == m.table {
		return
	}
	if m.table == nil || m.table.Placement != table.Placement {
		m.placements = append(m.placements, table.Placement)
	}
	m.table = table
	for i := range m.probes {
		m.schedule(i)
	}
}

func (m *monitor) schedule(server int) {
	if at, wanted := m.world.topology.ProbeDue(server); wanted {
		m.world.set(&m.probes[server], at+time.Millisecond)
	}
}

func (m *monitor) probe(s *server) {
	w := m.world
	for _, addr := range w.topology.Table().Routes[s.index].Addrs {
		if s.listensOn(addr) {
			w.saw(probeSucceeded, s.name)
			w.topology.ProbeSucceeded(s.index, addr, w.now)
			return
		}
	}
	w.saw(probeFailed, s.name)
	w.topology.ProbeFailed(s.index, w.now)
	m.schedule(s.index)
}
