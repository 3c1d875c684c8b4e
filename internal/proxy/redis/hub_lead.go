package redis

import (
	"hash/maphash"
	"slices"
	"time"

	"nuthatch/internal/stats"
)

// In a cluster every node passes on what was published on any, each in an order
// of its own. The hub delivers the copies of one node, its lead, and keeps a
// ledger of every other. So it can change its lead without losing or repeating a
// message, and it notices a lead that is connected but no longer hears the cluster.

const (
	// maxAheadBytes bounds the copies that a hub holds. At it, their node takes the lead.
	maxAheadBytes = 4 << 20

	// provenTime is how long a feed must have been connected to have seen whatever
	// a failing lead has dropped.
	provenTime = time.Second
)

// relay handles f's copy of a message that every node passes on. It borrows message.
func (h *hub) relay(f *feed, t *topic, message []byte) {
	now, hash := h.pool.Now(), maphash.Bytes(textSeed, message)
	switch {
	case f.ledger.repays(hash, now):
	case f == h.lead:
		f.ledger.progress.reached = now
		h.deliver(f, hash, t, message)
	case f.ledger.overflowed || !t.hasJoined():
	case f.lingers() && h.cuts == 0:
		// It may be cut off from the cluster, and later messages must not pass this one.
		h.deliver(f, hash, t, message)
	default:
		h.lastHeld++
		f.ledger.hold(heldCopy{h.lastHeld, hash, t, message}, now)
		if f.reviewAfter(lateTime); h.aheadBytes() > maxAheadBytes {
			h.promote(f)
		}
	}
}

func (h *hub) aheadBytes() (bytes int) {
	for _, f := range h.feeds {
		if f != nil {
			bytes += f.ledger.aheadBytes
		}
	}
	return bytes
}

func (h *hub) deliver(from *feed, hash uint64, t *topic, message []byte) {
	h.history.add(historyEntry{hash, t, h.pool.Now()})
	for _, f := range h.feeds {
		if f != nil && f != from && f.ready {
			f.ledger.delivered(hash, t, h.pool.Now())
			f.reviewAfter(lateTime)
		}
	}
	h.fanOut(from, t, message)
}

// deliverAhead delivers what f has sent and the lead has not.
func (h *hub) deliverAhead(f *feed) {
	if len(f.ledger.ahead) > 0 {
		h.spoilCuts()
	}
	if f.ledger.holdsDoubtful(func(t *topic) bool { return t.inherited && t.hasJoined() }) {
		h.reportGap(stats.GapHandover, f, "a node sent messages that a subscriber may have had before it moved here")
	}
	for _, c := range f.ledger.takeAhead() {
		h.deliver(f, c.hash, c.topic, c.message)
	}
}

// audit lets f take over from a lead that is late with a message.
func (h *hub) audit(f *feed) {
	l, now := &f.ledger, h.pool.Now()
	if wait := l.auditedAt + lateTime - now; wait > 0 {
		f.reviewAfter(wait)
		return
	}
	var leadHeard time.Duration
	if h.lead != nil {
		leadHeard = h.lead.ledger.progress.heard
	}
	if l.audit(now, leadHeard) {
		h.pool.Topology().Refresh()
		h.promote(f)
	} else if len(l.ahead) > 0 {
		f.reviewAfter(lateTime)
	}
}

// canLead reports whether f is sure to go on exactly where the lead stops.
func (h *hub) canLead(f *feed) bool {
	if f == nil || !f.ready || len(f.again) > 0 {
		return false
	}
	now := h.pool.Now()
	_, behind := f.ledger.debts(now)
	return !behind && (h.lead == nil || !f.reconnected || f.readyAt <= h.lead.ledger.progress.heard || now-f.readyAt >= provenTime)
}

// promote makes f, which is ready, the lead.
func (h *hub) promote(f *feed) {
	if h.lead != nil && h.lead.ready && !h.canLead(f) && h.anySubscribed(func(t *topic) bool { return t.kind != shardChannels }) {
		h.reportGap(stats.GapConnection, f, "messages now come from this node, which has not sent all that the last one did")
	}
	h.spoilCuts()
	h.lead = f
	h.deliverAhead(f)
}

// successor returns the first shard that can lead, or nil.
func (h *hub) successor(except *feed) *feed {
	table := h.pool.Table()
	for _, server := range table.Shards {
		if f := h.feeds[server]; f != except && table.Routes[server].Down == "" && h.canLead(f) {
			return f
		}
	}
	return nil
}

// replaceLead follows the end of the lead's connection.
func (h *hub) replaceLead() {
	if f := h.successor(h.lead); f != nil {
		h.promote(f)
	} else if i := slices.IndexFunc(h.feeds, func(f *feed) bool { return f != nil && f != h.lead && f.ready }); i >= 0 {
		h.promote(h.feeds[i])
	} else {
		h.spoilCuts()
		h.lead = nil
	}
}

// leadWith makes f the lead, unless that could cost a message. It reports whether
// f leads and has caught up, so that what it sends from now on is what is delivered.
func (h *hub) leadWith(f *feed) bool {
	if f != h.lead && h.cuts == 0 && h.canLead(f) && !f.ledger.holdsDoubtful((*topic).hasJoined) {
		h.promote(f)
	}
	if f == nil || f != h.lead {
		return false
	}
	recent, old := f.ledger.debts(h.pool.Now())
	return !recent && !old
}
