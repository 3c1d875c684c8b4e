package survey

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"nuthatch/internal/clusterbus"
)

// A Finding is one thing that is wrong.
type Finding struct {
	Kind     Kind             `json:"kind"`
	Severity Severity         `json:"severity"` // OK if it is a disagreement that was seen only once
	Nodes    []string         `json:"nodes,omitempty"`
	Slots    clusterbus.Slots `json:"slots,omitzero"`
	Text     string           `json:"text"`
}

// Kind is the stable name of a class of findings.
type Kind string

// The kinds, which docs/cluster-bus.md explains.
const (
	Incomplete   Kind = "incomplete"
	Skipped      Kind = "skipped"
	Silent       Kind = "silent"
	ClusterDown  Kind = "cluster_down"
	Flagged      Kind = "flagged"
	Overlap      Kind = "overlap"
	Unclaimed    Kind = "unclaimed"
	ReplicaSlots Kind = "replica_slots"
	SlotMap      Kind = "slot_map"
	CurrentEpoch Kind = "current_epoch"
	Stranger     Kind = "stranger"
	Lag          Kind = "lag"
)

// mayPass reports whether another look could end differently.
func (f Finding) mayPass() bool { return f.Kind != Incomplete && f.Kind != Skipped }

// compares reports whether f sets one node's word against another's. A healthy
// cluster shows such findings for a moment whenever something changes.
func (f Finding) compares() bool {
	return f.mayPass() && f.Kind != Silent && f.Kind != ClusterDown && f.Kind != Flagged
}

// continues reports whether f is the trouble that earlier described.
func (f Finding) continues(earlier Finding) bool {
	return f.Kind == earlier.Kind && slices.Equal(f.Nodes, earlier.Nodes) &&
		(f.Slots.Empty() || !f.Slots.Intersect(earlier.Slots).Empty())
}

// rangesShown keeps a line readable when slots are scattered.
const rangesShown = 6

// A comparison collects the findings of one look.
type comparison struct {
	roster   *roster
	views    []*view
	answered []*view
	byID     map[string]*view
	findings []Finding
}

func compare(members *roster, views []*view) *comparison {
	c := &comparison{roster: members, views: views, byID: map[string]*view{}, findings: []Finding{}}
	for _, v := range views {
		c.byID[v.ID] = v
		if v.header != nil {
			c.answered = append(c.answered, v)
		}
	}
	return c
}

func (c *comparison) add(f Finding, format string, args ...any) {
	f.Text = fmt.Sprintf(format, args...)
	c.findings = append(c.findings, f)
}

func (c *comparison) findAll(maxLagBytes uint64) []Finding {
	c.findUnheard()
	c.findDown()
	c.findPeerTrouble()
	c.findOverlaps()
	c.findUnclaimed()
	c.findStaleMaps()
	c.findEpochs()
	for _, v := range c.answered {
		if lag := c.lag(v); maxLagBytes > 0 && lag != nil && *lag > maxLagBytes {
			c.add(Finding{Kind: Lag, Severity: Warning, Nodes: []string{v.ID}}, "%s is %d bytes behind its master", v.name(), *lag)
		}
	}
	return c.findings
}

func (c *comparison) findUnheard() {
	if why := c.roster.unlisted; why != nil {
		c.add(Finding{Kind: Incomplete, Severity: Warning}, "only one node was asked, for want of CLUSTER NODES: %v", why)
	}
	for _, v := range c.views {
		f := Finding{Severity: Warning, Nodes: []string{v.ID}}
		switch {
		case v.skipped != "":
			f.Kind = Skipped
			c.add(f, "%s was not asked: %s", v.name(), v.skipped)
		case v.err != nil:
			f.Kind = Silent
			c.add(f, "%s gave no view on its bus: %v", v.name(), v.err)
		}
	}
}

func (c *comparison) findDown() {
	var down []string
	for _, v := range c.answered {
		if v.header.State != clusterbus.StateOK {
			down = append(down, v.ID)
		}
	}
	if down != nil {
		c.add(Finding{Kind: ClusterDown, Severity: Critical, Nodes: down},
			"the cluster is down according to %d of %d nodes: %s", len(down), len(c.answered), shortIDs(down))
	}
}

// opinions returns the flags that v gives to each peer that it has mentioned.
func (c *comparison) opinions(v *view) map[string]clusterbus.Flags {
	flags := map[string]clusterbus.Flags{}
	// Gossip leaves out an unreachable peer that has no slots; CLUSTER NODES does not.
	if v.ID == c.roster.lister().ID {
		for _, m := range c.roster.nodes {
			flags[m.ID] = m.flags
		}
	}
	for id, peer := range v.gossip {
		flags[id] = peer.Flags
	}
	return flags
}

// A reputation is which nodes say what of one peer.
type reputation struct {
	name                           string
	knownBy, suspectedBy, failedBy []string
}

func (c *comparison) reputations() map[string]reputation {
	all := map[string]reputation{}
	for _, v := range c.answered {
		for id, flags := range c.opinions(v) {
			r := all[id]
			if peer := c.byID[id]; peer != nil {
				r.name = peer.name()
			} else {
				r.name = shortID(id) + " (" + gossipAddress(v.gossip[id]) + ")"
			}
			r.knownBy = append(r.knownBy, v.ID)
			if flags.Has(clusterbus.FlagFailed) {
				r.failedBy = append(r.failedBy, v.ID)
			} else if flags.Has(clusterbus.FlagSuspected) {
				r.suspectedBy = append(r.suspectedBy, v.ID)
			}
			all[id] = r
		}
	}
	return all
}

func (c *comparison) findPeerTrouble() {
	all := c.reputations()
	for _, id := range slices.Sorted(maps.Keys(all)) {
		r, f := all[id], Finding{Severity: Warning, Nodes: []string{id}}
		if c.byID[id] == nil && c.roster.unlisted == nil {
			f.Kind = Stranger
			c.add(f, "%s is not in the list of nodes, but is known to %s", r.name, shortIDs(r.knownBy))
		}
		var verdicts []string
		if r.failedBy != nil {
			verdicts = append(verdicts, "FAIL by "+shortIDs(r.failedBy))
			if f.Slots = c.orphaned(id); !f.Slots.Empty() {
				f.Severity = Critical
			}
		}
		if r.suspectedBy != nil {
			verdicts = append(verdicts, "PFAIL by "+shortIDs(r.suspectedBy))
		}
		if f.Kind = Flagged; verdicts != nil {
			c.add(f, "%s is flagged %s", r.name, strings.Join(verdicts, " and "))
		}
	}
}

// orphaned returns the slots of a failed node that no other master has taken over.
func (c *comparison) orphaned(id string) (slots clusterbus.Slots) {
	if v := c.byID[id]; v != nil {
		slots = v.holds()
	}
	for _, v := range c.answered {
		if v.ID != id {
			slots = slots.Without(v.holds())
		}
	}
	return slots
}

// holds returns what the node claims or, if it was not heard, is listed with.
// A replica's bitmap is only an echo of its master's.
func (v *view) holds() clusterbus.Slots {
	switch {
	case v.header == nil:
		return v.slots
	case v.isMaster():
		return v.header.Slots
	}
	return clusterbus.Slots{}
}

func (c *comparison) findOverlaps() {
	var claimed clusterbus.Slots
	for i, b := range c.answered {
		if !claimed.Intersect(b.holds()).Empty() {
			for _, a := range c.answered[:i] {
				c.findOverlap(a, b)
			}
		}
		claimed = claimed.Union(b.holds())
	}
}

func (c *comparison) findOverlap(a, b *view) {
	both := a.holds().Intersect(b.holds())
	if both.Empty() {
		return
	}
	f := Finding{Kind: Overlap, Severity: Critical, Nodes: []string{a.ID, b.ID}, Slots: both}
	if a.header.ConfigEpoch < b.header.ConfigEpoch {
		a, b = b, a
	}
	outcome := fmt.Sprintf("%s wins by config epoch, %d to %d", shortID(a.ID), a.header.ConfigEpoch, b.header.ConfigEpoch)
	if a.header.ConfigEpoch == b.header.ConfigEpoch {
		outcome = fmt.Sprintf("both have config epoch %d", a.header.ConfigEpoch)
	}
	c.add(f, "%s and %s both claim slots %s; %s", a.name(), b.name(), both.Brief(rangesShown), outcome)
}

// findUnclaimed gives the benefit of the doubt to masters that were not heard.
func (c *comparison) findUnclaimed() {
	if c.roster.unlisted != nil || len(c.answered) == 0 {
		return
	}
	var free clusterbus.Slots
	free.Add(0, clusterbus.SlotCount-1)
	for _, v := range c.views {
		free = free.Without(v.holds())
	}
	if !free.Empty() {
		c.add(Finding{Kind: Unclaimed, Severity: Critical, Slots: free}, "no master claims slots %s", free.Brief(rangesShown))
	}
}

// findStaleMaps checks each master's claim against its replicas and CLUSTER NODES.
func (c *comparison) findStaleMaps() {
	lister := c.roster.lister()
	for _, v := range c.answered {
		if master := c.masterOf(v); master != nil {
			if diff := difference(v.header.Slots, master.header.Slots); !diff.Empty() {
				c.add(Finding{Kind: ReplicaSlots, Severity: Warning, Nodes: []string{v.ID, master.ID}, Slots: diff},
					"%s and its master %s disagree about slots %s", v.name(), master.name(), diff.Brief(rangesShown))
			}
		}
		if diff := difference(v.slots, v.holds()); lister.ID != "" && !diff.Empty() {
			c.add(Finding{Kind: SlotMap, Severity: Warning, Nodes: []string{v.ID, lister.ID}, Slots: diff},
				"the claim of %s differs from CLUSTER NODES on %s in slots %s", v.name(), lister.name(), diff.Brief(rangesShown))
		}
	}
}

func difference(a, b clusterbus.Slots) clusterbus.Slots { return a.Without(b).Union(b.Without(a)) }

func (c *comparison) findEpochs() {
	var newest uint64
	for _, v := range c.answered {
		newest = max(newest, v.header.CurrentEpoch)
	}
	for _, v := range c.answered {
		if epoch := v.header.CurrentEpoch; epoch < newest {
			c.add(Finding{Kind: CurrentEpoch, Severity: Warning, Nodes: []string{v.ID}},
				"%s is at current epoch %d, and others at %d", v.name(), epoch, newest)
		}
	}
}

// masterOf returns the master of v if both have answered, else nil.
func (c *comparison) masterOf(v *view) *view {
	if master := c.byID[v.header.ReplicaOf]; master != nil && master.header != nil {
		return master
	}
	return nil
}

// lag returns how far a replica is behind, or nil if that is not known. The two
// offsets are read a moment apart, so the replica's can be the higher.
func (c *comparison) lag(v *view) *uint64 {
	master := c.masterOf(v)
	if master == nil {
		return nil
	}
	return new(master.header.Offset - min(master.header.Offset, v.header.Offset))
}

func shortIDs(ids []string) string {
	short := make([]string, len(ids))
	for i, id := range ids {
		short[i] = shortID(id)
	}
	return strings.Join(short, ", ")
}
