package redis

import (
	"slices"
	"strings"
	"time"

	"nuthatch/internal/stats"
)

// outageTime is how often a gap that goes on is reported again.
const outageTime = 10 * time.Second

// reportGap tells the operator that subscribers may have missed messages. The
// protocol has no way to tell the subscribers. f is nil if no one server is the cause.
func (h *hub) reportGap(kind stats.Gap, f *feed, cause string) {
	h.pool.CountGap(kind)
	attrs := []any{"reason", kind.String(), "cause", cause}
	if f != nil {
		attrs = append(attrs, "server", h.pool.Table().Routes[f.backend.Server()].Name)
	}
	h.log.Warn("subscribers may have missed messages", attrs...)
}

// reportOutage is reportGap for a state of f that can last, and so is met many times.
func (h *hub) reportOutage(kind stats.Gap, f *feed, cause string) {
	if now := h.pool.Now(); now >= f.quietUntil {
		f.quietUntil = now + outageTime
		h.reportGap(kind, f, cause)
	}
}

// anySubscribed reports whether a client has been told that it is subscribed to such a topic.
func (h *hub) anySubscribed(such func(*topic) bool) bool {
	for _, topics := range h.topics {
		for _, t := range topics {
			if such(t) && t.hasJoined() {
				return true
			}
		}
	}
	return false
}

func (t *topic) hasJoined() bool {
	return slices.ContainsFunc(t.subscribers, func(sub *subscription) bool { return sub.joined })
}

// reliesOn reports whether some of t's messages can come from f alone.
func (h *hub) reliesOn(f *feed, t *topic) bool {
	switch {
	case !h.config.Cluster:
		return !f.lingers()
	case t.kind == shardChannels:
		return t.server == f.backend.Server()
	default:
		return h.lead == nil || h.lead == f || (t.mayGetKeyEvents() && !f.lingers())
	}
}

func (h *hub) subscribersRelyOn(f *feed) bool {
	return h.anySubscribed(func(t *topic) bool { return h.reliesOn(f, t) })
}

// mayGetKeyEvents reports whether t can match a channel that a cluster's node keeps to itself.
func (t *topic) mayGetKeyEvents() bool {
	if t.kind == shardChannels {
		return false
	}
	start, open := t.name, false
	if i := strings.IndexAny(start, `*?[\`); i >= 0 && t.kind == patterns {
		start, open = start[:i], true
	}
	return slices.ContainsFunc(keyEventPrefixes, func(prefix string) bool {
		return strings.HasPrefix(start, prefix) || (open && strings.HasPrefix(prefix, start))
	})
}

// checkSubscribed reports a gap unless the servers carry t, on which a client
// counts from now on.
func (h *hub) checkSubscribed(t *topic) {
	for _, f := range h.feeds {
		switch {
		case f == nil || !h.reliesOn(f, t):
		case !f.ready:
			f.missed = true
			h.reportOutage(stats.GapConnection, f, "there is no connection to the server")
		case t.unanswered > 0 && slices.ContainsFunc(f.asked, func(q question) bool { return q.topic == t }):
			h.reportOutage(stats.GapConnection, f, "the server has not confirmed a subscription in time")
		case slices.Contains(f.again, t):
			h.reportOutage(stats.GapRefused, f, "the server has put off or refused a subscription")
		}
	}
}

// reportLoss follows the end of f's connection, or of an attempt at one.
func (h *hub) reportLoss(f *feed, wasReady bool) {
	if !h.subscribersRelyOn(f) {
		return
	}
	cause := "there is no connection to the server"
	if f.missed = true; wasReady {
		f.quietUntil = 0
		cause = "the connection ended; if the server is up, it may have hit its client-output-buffer-limit for pubsub"
	}
	h.reportOutage(stats.GapConnection, f, cause)
}

// reportReshaping follows a change of shards. Other proxies and direct clients
// change over at moments of their own, and publish where this hub is not listening.
func (h *hub) reportReshaping(added, removed *feed, anyKept bool) {
	changed, cause := added, "the server has become a shard"
	if added == nil {
		changed, cause = removed, "the server is no longer a shard"
	}
	if changed != nil && h.anySubscribed(func(t *topic) bool {
		return !h.config.Cluster || !anyKept || t.mayGetKeyEvents()
	}) {
		h.reportGap(stats.GapTopology, changed, cause)
	}
}
