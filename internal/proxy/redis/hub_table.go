package redis

import (
	"slices"
	"time"

	"nuthatch/internal/placement"
	"nuthatch/internal/stats"
)

// lingerTime is how long a server that is no longer a shard is still listened to,
// for what was sent to it under the older table.
const lingerTime = 2 * time.Second

// followTable keeps one feed for each shard, and each shard channel of a cluster
// with the owner of its slot.
func (h *hub) followTable() {
	if !h.active {
		return
	}
	table := h.pool.Table()
	h.feeds = append(h.feeds, make([]*feed, len(table.Routes)-len(h.feeds))...)
	var added, removed *feed
	anyKept := false
	for _, server := range table.Shards {
		switch f := h.feeds[server]; {
		case f == nil:
			added = h.newFeed(server)
			h.feeds[server] = added
		case f.lingers():
			f.lingerUntil = 0
			f.backend.KeepOpen()
		default:
			anyKept = true
		}
	}
	for server, f := range h.feeds {
		if f == nil || slices.Contains(table.Shards, server) {
			continue
		}
		if !f.lingers() {
			removed = f
			h.linger(f)
		}
		if !f.ready || h.repeatsAShard(f) {
			h.drop(f)
		}
	}
	h.reportReshaping(added, removed, anyKept)
	for _, t := range h.held(shardChannels) {
		h.move(t)
	}
	h.announceTable()
}

func (h *hub) linger(f *feed) {
	f.lingerUntil = h.pool.Now() + lingerTime
	f.backend.Linger()
	f.reviewAfter(lingerTime)
	h.deliverAhead(f)
}

// repeatsAShard reports whether the messages of f, which is none, would come twice.
func (h *hub) repeatsAShard(f *feed) bool {
	table := h.pool.Table()
	return !h.config.Cluster && (h.config.Placement.Distribution == placement.Random ||
		slices.ContainsFunc(table.Shards, func(server int) bool { return slices.Contains(table.Routes[server].Addrs, f.backend.Addr()) }))
}

// drop ends a feed that lingers.
func (h *hub) drop(f *feed) {
	f.backend.Close()
	h.Lost(f.backend)
}

// move has a shard channel follow its slot.
func (h *hub) move(t *topic) {
	server := h.serverOf(t)
	if server == t.server {
		return
	}
	h.askAll(t, topicWords[t.kind].unsubscribe)
	t.server = server
	h.askAll(t, topicWords[t.kind].subscribe)
	if t.hasJoined() {
		h.reportGap(stats.GapTopology, nil, "the slot of a shard channel has moved")
	}
}

// announceTable tells the publishers on all workers when the servers of the
// current table have answered all that they were asked.
func (h *hub) announceTable() {
	switch table := h.pool.Table(); {
	case h.idle():
		h.listensBy.Store(nil)
	case h.listensBy.Load() == table:
	case !slices.ContainsFunc(h.feeds, func(f *feed) bool { return f != nil && !f.lingers() && (f.backend.Connecting() || len(f.asked) > 0) }):
		h.listensBy.Store(table)
	}
}

// awaitListeners postpones a message that would go by a new table to a server on
// which some worker has yet to subscribe. It reports whether the wait is over.
func (s *session) awaitListeners() bool {
	table := s.pool.Table()
	if s.hub.publishesBy == table {
		return true
	}
	if !s.waitFor(s.census.allListenBy(table), connectPatience) {
		return false
	}
	s.hub.publishesBy = table
	return true
}

// Rest closes the feeds, which otherwise outlive their subscribers.
func (p *protocol) Rest() {
	h := &p.hub
	for server, f := range h.feeds {
		if f != nil {
			f.backend.Close()
			h.Lost(f.backend)
			h.feeds[server] = nil
		}
	}
	h.active = false
}
