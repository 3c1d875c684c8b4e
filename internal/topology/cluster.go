package topology

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"time"

	"nuthatch/internal/placement"
)

// unreachableAfter keeps a refresh that failed while a slow node was still
// answering an earlier one from counting as an outage.
const unreachableAfter = time.Second

// SetCluster takes in a node's view, which it borrows, as far as that is not
// older than what is known. The error says why it was not taken in full, and
// another node should then be asked. No view takes a slot's owner away without
// naming a new one.
func (p *Pool) SetCluster(view ClusterView, now time.Duration) error {
	p.mu.Lock()
	defer p.unlock()
	c := p.cluster
	view.seed = hasLine(p.cfg, location{host: view.Host, port: view.Port})
	err := c.merge(&view, now)
	if err != nil && err != errStale {
		return err
	}
	c.heardAt, c.unreachable, p.unplaced = max(now, 1), false, ""
	p.routeMembers(c.roll(), now)
	p.placeSlots()
	p.tagShards(now)
	p.noteCluster()
	p.publish()
	p.refreshWake.raise()
	return err
}

// RefreshFailed records that no node gave a view that could be used. The slot
// map stays as it is.
func (p *Pool) RefreshFailed(cause error, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	c := p.cluster
	text := whyNoSlots(cause)
	isNews := c.heardAt == 0 && text != p.unplaced
	if isNews {
		p.unplaced = text
		p.publish()
	}
	if (c.unreachable && !isNews) || c.heardAt != 0 && now-c.heardAt < unreachableAfter {
		p.Refresh()
		return
	}
	c.unreachable, c.logged = true, clusterSummary{}
	p.note(slog.LevelWarn, "no node of the cluster gives its slots", "error", cause)
	p.refreshWake.raise()
}

// whyNoSlots is what clients are told until a seed gives a slot map. It leaves
// out the seed's address.
func whyNoSlots(cause error) string {
	if failure, ok := errors.AsType[*nodeError](cause); ok {
		cause = failure.cause
	}
	if isUnreachable(cause) {
		return FailureText(cause)
	}
	return "no seed gives the cluster's slots: " + cause.Error()
}

// routeMembers gives each address in the cluster a server. A node that was
// replaced shares its address with its successor until it is forgotten, and
// the one that owns slots or else the one that works speaks for the server.
func (p *Pool) routeMembers(roll []*member, now time.Duration) {
	c := p.cluster
	p.masters, c.shardCount = nil, 0
	kept := map[*server]bool{}
	var replicas, fallen []*member
	for _, m := range roll {
		previous := m.server
		if m.server = nil; m.firstSlot < 0 && m.Failed {
			m.server = previous
			fallen = append(fallen, m)
		} else if m.host != "" {
			m.server = p.discover(location{host: m.host, port: m.Port}, now)
			if !kept[m.server] && p.routeMember(m, now) {
				replicas = append(replicas, m)
			}
			kept[m.server] = true
		}
	}
	for _, m := range replicas {
		if master := c.members[m.MasterID]; master != nil && master.firstSlot >= 0 && master.server != nil {
			master.server.replicas = append(master.server.replicas, m.server)
		}
	}
	for _, m := range fallen {
		// It may be frozen, and would then hold its clients' requests for ever.
		if m.server != nil && !kept[m.server] {
			m.server.route.Term++
		}
		m.server = nil
	}
	p.retireExcept(kept, now)
}

// routeMember describes m in its server's route, and reports whether it is a healthy replica.
func (p *Pool) routeMember(m *member, now time.Duration) (reads bool) {
	s, owner := m.server, m.firstSlot >= 0
	replica := m.Replica && !owner
	if replica != s.route.Replica {
		s.doubtSync()
	}
	if s.route.Replica && owner {
		p.noteServer(slog.LevelWarn, "replica promoted", s, "id", m.ID)
		s.scheduleProbe(now) // in case it is marked down, which must not outlast its election
	}
	s.route.Replica, s.route.Rank, s.nodeID = replica, max(m.firstSlot, 0), m.ID
	s.route.aliases = aliases{m.host, m.IP, m.Hostname, strconv.Itoa(int(m.Port))}
	s.route.tlsName = certificateName(m.host, m.Hostname)
	s.replicas = nil
	healthy := !m.Suspected && !m.absence.open
	if owner {
		p.cluster.shardCount++
	}
	if owner || !replica && healthy {
		p.masters = append(p.masters, s)
	}
	return replica && healthy
}

// placeSlots replaces the placement only if a slot has changed its server.
func (p *Pool) placeSlots() {
	c := p.cluster
	serverOf := func(slot int) int {
		if m := c.claims[slot].owner; m != nil && m.server != nil {
			return m.server.index
		}
		return -1
	}
	same := p.keys != nil
	for slot := 0; same && slot < placement.Slots; slot++ {
		same = p.keys.Owner(slot) == serverOf(slot)
	}
	if same {
		return
	}
	owners := new([placement.Slots]int32)
	c.unowned = 0
	for slot := range owners {
		if owners[slot] = int32(serverOf(slot)); owners[slot] < 0 {
			c.unowned++
		}
	}
	p.keys = placement.NewSlots(owners)
}

// A clusterSummary is what the log says of a cluster. Moving slots between
// masters does not change it.
type clusterSummary struct{ masters, replicas, failedMasters, failedOthers, unownedSlots int }

func (p *Pool) noteCluster() {
	c := p.cluster
	summary := clusterSummary{masters: c.shardCount, unownedSlots: c.unowned}
	for _, m := range c.members {
		switch {
		case m.Failed && m.firstSlot >= 0:
			summary.failedMasters++
		case m.Failed:
			summary.failedOthers++
		case m.Replica && m.firstSlot < 0:
			summary.replicas++
		}
	}
	if summary == c.logged {
		return
	}
	c.logged = summary
	level, message := slog.LevelInfo, "cluster ok"
	if summary.failedMasters > 0 || summary.unownedSlots > 0 {
		level, message = slog.LevelWarn, "cluster degraded"
	}
	p.note(level, message, "masters", summary.masters, "replicas", summary.replicas,
		"failed_masters", summary.failedMasters, "other_failed_nodes", summary.failedOthers, "unowned_slots", summary.unownedSlots)
}

// A ClusterPeer is a node whose address is known.
type ClusterPeer struct {
	ID      string
	Host    string // at which it is dialled
	IP      string // by which its peers know it; empty if it has never met one
	Port    uint16
	BusPort uint16

	Hostname string // that it announces, if any
}

// ClusterNodes returns the known nodes in order of id, failed ones included.
// It returns none unless the pool is a cluster.
func (p *Pool) ClusterNodes() []ClusterPeer {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cluster == nil {
		return nil
	}
	var peers []ClusterPeer
	for _, id := range slices.Sorted(maps.Keys(p.cluster.members)) {
		if m := p.cluster.members[id]; m.host != "" {
			peers = append(peers, ClusterPeer{id, m.host, m.IP, m.Port, m.BusPort, m.Hostname})
		}
	}
	return peers
}
