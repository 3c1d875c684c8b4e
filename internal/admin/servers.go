package admin

import (
	"fmt"
	"slices"

	"nuthatch/internal/placement"
	"nuthatch/internal/topology"
)

// The states of a server.
const (
	stateUp         = "up"
	stateDown       = "down"    // requests for its keys fail
	stateEjected    = "ejected" // its keys are on other servers
	stateUnresolved = "unresolved"
)

// A member is a server that is in its pool now.
type member struct {
	*topology.Route
	index int
	label string // unique in the pool
	state string
}

// members lists the servers in nutcracker's order.
func members(table *topology.Table) []member {
	var all []member
	// A file may list one name twice, and a repeated series would fail the whole scrape.
	taken := map[string]bool{}
	for _, i := range table.Listed() {
		route := &table.Routes[i]
		m := member{Route: route, index: i, label: label(route.Name), state: stateOf(table, i)}
		for n := 2; taken[m.label]; n++ {
			m.label = label(fmt.Sprintf("%s#%d", m.Name, n))
		}
		taken[m.label] = true
		all = append(all, m)
	}
	return all
}

func stateOf(table *topology.Table, server int) string {
	switch route := &table.Routes[server]; {
	case route.Down != "" && table.Config.AutoEjectHosts && !route.Replica && !slices.Contains(table.Masters, server):
		return stateEjected
	case len(route.Addrs) == 0:
		return stateUnresolved
	case route.Trouble() != "":
		return stateDown
	}
	return stateUp
}

func (m member) role() string {
	if m.Replica {
		return "replica"
	}
	return "master"
}

func (m member) address() string {
	if len(m.Addrs) == 0 {
		return ""
	}
	return label(m.Addrs[0].String())
}

// fairShares returns the part of the keys that each server is meant to hold, by index.
func fairShares(table *topology.Table) []float64 {
	shares := make([]float64, len(table.Routes))
	if table.Config.Cluster {
		for slot := 0; slot < placement.Slots && len(table.Shards) > 0; slot++ {
			if owner := table.Placement.Owner(slot); owner >= 0 {
				shares[owner] += 1.0 / placement.Slots
			}
		}
		return shares
	}
	total := 0.0
	for i, route := range table.Routes {
		if !route.Gone && !route.Replica && route.Rank < len(table.Config.Servers) && stateOf(table, i) != stateEjected {
			shares[i] = 1
			if table.Config.Placement.Distribution != placement.Random {
				shares[i] = float64(table.Config.Servers[route.Rank].Weight)
			}
			total += shares[i]
		}
	}
	for i := range shares {
		shares[i] = ratio(shares[i], total)
	}
	return shares
}

// ratio is 0 where part/whole has no meaning, since JSON has no NaN.
func ratio(part, whole float64) float64 {
	if whole <= 0 {
		return 0
	}
	return part / whole
}
