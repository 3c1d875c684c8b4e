package topology

import (
	"errors"
	"maps"
	"slices"
	"time"

	"nuthatch/internal/placement"
)

const (
	// forgetAfter is how long a node must be missing from every view before it
	// is dropped. A node that has just joined does not know all its peers yet.
	forgetAfter = 3 * time.Second

	// Epochs cannot order a cluster that was rebuilt, or restored from old
	// files, against the known one. It is believed once no node has confirmed
	// the known one for this long: sooner if it is whole and on a seed.
	rebuiltPatience  = 2 * time.Second
	restoredPatience = 30 * time.Second
)

// The reasons for which SetCluster does not take a view in full.
var (
	errNoSlots = errors.New("the node knows of no slots")
	errForeign = errors.New("the node belongs to another cluster")
	errStale   = errors.New("the node has an outdated slot map")
)

// A cluster is the merger of the views so far. Pool.mu guards it.
type cluster struct {
	members map[string]*member // by id
	claims  [placement.Slots]claim
	dispute dispute
	heardAt time.Duration
	// reseeded says that every seed was replaced and none has answered since. If
	// they turn out to be of another cluster, that is the one that is wanted.
	reseeded bool

	troubled    bool // in the last view
	unreachable bool
	unowned     int // slots
	shardCount  int // how many of Pool.masters own slots
	logged      clusterSummary
	scanTags    scanTags
}

// A claim is a slot's owner, and the highest epoch with which it was seen to own the slot.
type claim struct {
	owner *member
	epoch uint64
}

type member struct {
	ClusterNode         // with no Slots
	host        string  // to dial; empty if unknown
	absence     dispute // views that lack it
	forgotten   bool    // missing for forgetAfter
	firstSlot   int     // -1 if it owns none
	server      *server // nil if it has no route
}

func newCluster() *cluster { return &cluster{members: map[string]*member{}} }

// merge takes in as much of v as is not older than what is known. The error
// says why that was not all of it.
func (c *cluster) merge(v *ClusterView, now time.Duration) error {
	if v.slotCount() == 0 {
		return errNoSlots
	}
	err := c.mergeKnown(v, now)
	if err != nil && c.yields(v, err, c.dispute.prolong(now)) {
		clear(c.members)
		clear(c.claims[:])
		err = c.mergeKnown(v, now)
	}
	if err == nil {
		c.dispute, c.troubled = dispute{}, v.troubled()
		c.reseeded = c.reseeded && !v.seed
	}
	return err
}

// yields reports whether to drop all that is known in favour of v.
func (c *cluster) yields(v *ClusterView, objection error, disputed time.Duration) bool {
	switch {
	case !v.quorate():
		return false
	case objection == errStale:
		return disputed >= restoredPatience
	case v.seed && c.reseeded:
		return true
	case v.seed && v.slotCount() == placement.Slots:
		return disputed >= rebuiltPatience
	}
	// A stranger on a member's old address is never followed, unless that is a seed.
	acquainted := slices.ContainsFunc(v.Nodes, func(n ClusterNode) bool { return c.members[n.ID] != nil })
	return (v.seed || acquainted) && disputed >= restoredPatience
}

func (c *cluster) mergeKnown(v *ClusterView, now time.Duration) error {
	if c.isForeign(v) {
		return errForeign
	}
	for i := range v.Nodes {
		if node := &v.Nodes[i]; c.members[node.ID] == nil {
			m := &member{}
			m.describe(v, node)
			c.members[node.ID] = m
		}
	}
	// A node that is cut off from most masters thinks that everyone has failed,
	// and hears of no new address or role. Only its claims can be judged.
	quorate := v.quorate()
	if quorate {
		c.noteAbsences(v, now)
	}
	if !c.mergeClaims(v) {
		return errStale
	}
	if quorate {
		for i := range v.Nodes {
			c.members[v.Nodes[i].ID].describe(v, &v.Nodes[i])
		}
	}
	return nil
}

// isForeign reports whether v is about other nodes. A node that was reset keeps
// its id and epoch, so knowing itself proves nothing unless it was alone.
func (c *cluster) isForeign(v *ClusterView) bool {
	return len(c.members) > 0 && !slices.ContainsFunc(v.Nodes, func(n ClusterNode) bool {
		return c.members[n.ID] != nil && (!n.Myself || len(c.members) == 1)
	})
}

// mergeClaims gives each slot to the claim with the higher epoch, as the nodes
// themselves do, and reports whether every claim in v stood. A slot for which
// v has no owner keeps the one it had.
func (c *cluster) mergeClaims(v *ClusterView) (current bool) {
	var reporter *member
	var reporterEpoch uint64
	if i := slices.IndexFunc(v.Nodes, func(n ClusterNode) bool { return n.Myself }); i >= 0 {
		reporter, reporterEpoch = c.members[v.Nodes[i].ID], v.Nodes[i].Epoch
	}
	current = true
	for i := range v.Nodes {
		node := &v.Nodes[i]
		claimant := c.members[node.ID]
		for _, r := range node.Slots {
			for slot := r.First; slot <= r.Last; slot++ {
				switch held := &c.claims[slot]; {
				case held.owner == claimant:
					held.epoch = max(held.epoch, node.Epoch)
				case held.owner == nil, held.owner.forgotten, node.Epoch > held.epoch,
					held.owner == reporter && hasCeded(reporterEpoch, held.epoch, node.Epoch):
					*held = claim{claimant, node.Epoch}
				default:
					current = false
				}
			}
		}
	}
	return current
}

// hasCeded reports whether a slot's owner that names another has given the slot
// away. If it ranks above the other at an unchanged epoch, the reply is instead
// a late one from before it gained the slot, since a handover reverses that rank.
func hasCeded(ownEpoch, heldEpoch, otherEpoch uint64) bool {
	return ownEpoch > heldEpoch || ownEpoch == heldEpoch && otherEpoch == heldEpoch
}

// describe updates m from its line in v.
func (m *member) describe(v *ClusterView, node *ClusterNode) {
	m.ID, m.Replica, m.MasterID = node.ID, node.Replica, node.MasterID
	m.Failed, m.Suspected = node.Failed || node.Port == 0, node.Suspected
	// A node can be wrong about its own address, where its peers are not. The
	// host stays while the address does, in case nodes differ in their Endpoints.
	moved := node.IP != m.IP || node.Hostname != m.Hostname || node.Port != m.Port || node.BusPort != m.BusPort
	credible := m.host == "" || moved && (!node.Myself || len(v.Nodes) == 1)
	if host := v.host(node); credible && host != "" && node.Port != 0 {
		m.host, m.IP, m.Hostname, m.Port, m.BusPort = host, node.IP, node.Hostname, node.Port, node.BusPort
	}
}

func (c *cluster) noteAbsences(v *ClusterView, now time.Duration) {
	present := make(map[string]bool, len(v.Nodes))
	for i := range v.Nodes {
		present[v.Nodes[i].ID] = true
	}
	for id, m := range c.members {
		if present[id] {
			m.absence, m.forgotten = dispute{}, false
		} else {
			m.forgotten = m.absence.prolong(now) >= forgetAfter
		}
	}
}

// roll drops the forgotten members that own nothing, and returns the rest: the
// owners in order of their first slot, then the others in order of id.
func (c *cluster) roll() []*member {
	for _, m := range c.members {
		m.firstSlot = -1
	}
	var roll []*member
	for slot := range c.claims {
		if m := c.claims[slot].owner; m != nil && m.firstSlot < 0 {
			m.firstSlot = slot
			roll = append(roll, m)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(c.members)) {
		switch m := c.members[id]; {
		case m.firstSlot >= 0:
		case m.forgotten:
			delete(c.members, id)
		default:
			roll = append(roll, m)
		}
	}
	return roll
}
