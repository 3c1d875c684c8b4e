package sim

import (
	"fmt"
	"slices"
	"time"

	"nuthatch/internal/placement"
	"nuthatch/internal/topology"
)

const (
	clusterIsDown = "-CLUSTERDOWN The cluster is down"
	tryAgain      = "-TRYAGAIN Multiple keys request during rehashing of slot"
)

// The gossip is what the nodes of a cluster agree on.
type gossip struct {
	hashSlots [slots / 2]hashSlot // by tag
	moved     [slots]bool         // keys that a migration has taken to its target
	epoch     uint64
	down      bool
	views     []topology.ClusterView // oldest first
}

// A hashSlot is the cluster's slot for one hash tag.
type hashSlot struct {
	number int
	owner  *shard
	target *shard
}

func (w *world) buildCluster() {
	for tag := range w.gossip.hashSlots {
		w.gossip.hashSlots[tag] = hashSlot{number: placement.Slot([]byte(w.keyOf(2 * tag))), owner: oneOf(w.dice, w.shards...)}
	}
	w.gossip.views = append(w.gossip.views, w.clusterView())
}

// clusterView gives each slot in use the unused ones before it, and each shard one at the end.
func (w *world) clusterView() topology.ClusterView {
	view := topology.ClusterView{Host: nodeHost(0), Port: 1}
	for _, s := range w.servers {
		node := topology.ClusterNode{ID: s.name, IP: nodeHost(s.index), Port: 1, Epoch: s.shard.epoch, Failed: s.failed}
		if node.Replica = s.shard.master != s; node.Replica {
			node.MasterID = s.shard.master.name
		}
		view.Nodes = append(view.Nodes, node)
	}
	next := 0
	give := func(sh *shard, last int) {
		node := &view.Nodes[sh.master.index]
		node.Slots, next = append(node.Slots, topology.SlotRange{First: next, Last: last}), last+1
	}
	for _, h := range slices.SortedFunc(slices.Values(w.gossip.hashSlots[:]), func(a, b hashSlot) int { return a.number - b.number }) {
		give(h.owner, h.number)
	}
	for i, sh := range w.shards {
		give(sh, placement.Slots-len(w.shards)+i)
	}
	return view
}

func (w *world) planCluster() {
	for tag := range w.gossip.hashSlots {
		if w.strikes(slotMigrates, w.keyOf(2*tag)) {
			w.after(w.delay(2*w.span), func() { w.migrate(tag) })
		}
	}
	if w.strikes(clusterDown, "cluster") {
		w.after(w.delay(2*w.span), func() {
			w.servers[0].trouble()
			w.gossip.down = true
			w.after(w.delay(5*time.Second), func() { w.gossip.down = false })
		})
	}
}

// migrate moves the two keys of a tag one by one, and then their slot.
func (w *world) migrate(tag int) {
	const stepTime = 40 * time.Millisecond
	h := &w.gossip.hashSlots[tag]
	h.target = w.shards[(h.owner.index+w.between(1, len(w.shards)-1))%len(w.shards)]
	at := time.Duration(0)
	for _, slot := range []int{2 * tag, 2*tag + 1} {
		at += w.delay(stepTime)
		w.after(at, func() {
			w.note(w.keyOf(slot), "moves to "+h.target.master.name, nil)
			w.gossip.moved[slot] = true
			h.owner.master.touch(slot)
		})
	}
	w.after(at+w.delay(stepTime), func() {
		w.note(w.keyOf(2*tag), "is handed over", nil)
		w.gossip.epoch++
		former := h.owner
		h.owner, h.target = h.target, nil
		h.owner.epoch = w.gossip.epoch
		former.master.dismissWaiters(func(slot int) string {
			if w.tagOf(slot) != tag {
				return ""
			}
			return h.redirection("MOVED", h.owner)
		})
		w.monitor.outdate()
	})
}

func (h *hashSlot) redirection(word string, to *shard) string {
	return fmt.Sprintf("-%s %d %s:1", word, h.number, nodeHost(to.master.index))
}

// redirect decides as a node of Redis 7 does.
func (l *link) redirect(verb string, keys [][]byte) string {
	w, s := l.world, l.server
	first, _ := cutKey(keys[0])
	h, moved := &w.gossip.hashSlots[w.tagOf(first)], 0
	for _, key := range keys {
		if slot, _ := cutKey(key); w.tagOf(slot) != w.tagOf(first) {
			w.fail("%s got keys of several slots: %q", l.name, keys)
		} else if w.gossip.moved[slot] && h.target != nil {
			moved++
		}
	}
	owns, imports := s == h.owner.master, h.target != nil && s == h.target.master && l.asking
	switch {
	case w.gossip.down:
		return clusterIsDown
	case owns && moved == 0, imports && moved == len(keys):
		return ""
	case owns && moved == len(keys):
		w.saw(redirectedAsk, l.name)
		return h.redirection("ASK", h.target)
	case owns || imports:
		w.saw(toldTryAgain, l.name)
		return tryAgain
	case s == h.owner.replica && l.readsOnly && harmless[verb] && verb != "WATCH" && !l.inMulti:
		return ""
	}
	w.saw(redirectedMoved, l.name)
	return h.redirection("MOVED", h.owner)
}
