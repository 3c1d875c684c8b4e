package redis

import (
	"maps"
	"slices"
	"time"

	"nuthatch/internal/placement"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// A topicKind is one of the three things that a client can subscribe to.
type topicKind uint8

const (
	channels topicKind = iota
	patterns
	shardChannels
	topicKinds
)

// The words of each kind, as commands and in the servers' messages.
var topicWords = [topicKinds]struct{ subscribe, unsubscribe, message string }{
	channels:      {"subscribe", "unsubscribe", "message"},
	patterns:      {"psubscribe", "punsubscribe", "pmessage"},
	shardChannels: {"ssubscribe", "sunsubscribe", "smessage"},
}

// A hub holds one worker's subscriptions in one pool. It subscribes to each topic
// once on every shard, so that a message arrives wherever it was published, and
// fans it out to the clients.
type hub struct {
	*protocol
	topics [topicKinds]map[string]*topic
	feeds  []*feed // by server; none until the first subscription
	active bool

	seams map[int64]*seam // of the clients that are changing process, by their ID

	// lead is the feed whose messages count in a cluster, where every node
	// passes on what was published on any.
	lead    *feed
	leadDue time.Duration // by when it must be ready: see nominateLead
	recent  recent
}

// A topic is a channel or pattern that some client wants.
type topic struct {
	kind        topicKind
	name        string
	subscribers []*subscription // those that get its messages
	holders     int             // they, and the seams that use it
	server      int             // the only one to subscribe on, or everyServer

	unanswered int             // commands about it that servers have yet to answer
	waiters    []*proxy.Client // to wake when there are none
	refusal    string          // a server's error for subscribing
}

const everyServer = -2

// hold returns the topic, subscribed to on the servers until release.
func (h *hub) hold(kind topicKind, name []byte) *topic {
	if !h.active {
		h.active = true
		h.followTable()
	}
	t := h.topics[kind][string(name)]
	if t == nil {
		t = &topic{kind: kind, name: string(name)}
		if h.topics[kind] == nil {
			h.topics[kind] = map[string]*topic{}
		}
		h.topics[kind][t.name] = t
	}
	if t.holders++; t.holders == 1 {
		t.server, t.refusal = h.serverOf(t), ""
		h.askAll(t, topicWords[kind].subscribe)
	}
	return t
}

func (h *hub) release(t *topic) {
	if t.holders--; t.holders == 0 {
		h.askAll(t, topicWords[t.kind].unsubscribe)
		h.forgetIfUnused(t)
	}
}

func (h *hub) forgetIfUnused(t *topic) {
	if t.holders == 0 && t.unanswered == 0 {
		delete(h.topics[t.kind], t.name)
	}
}

func (h *hub) serverOf(t *topic) int {
	if t.kind != shardChannels || !h.config.Cluster {
		return everyServer
	}
	return h.pool.Table().Placement.Owner(placement.Slot([]byte(t.name)))
}

// held returns the topics of a kind that clients want, in a fixed order.
func (h *hub) held(kind topicKind) []*topic {
	var held []*topic
	for _, name := range slices.Sorted(maps.Keys(h.topics[kind])) {
		if t := h.topics[kind][name]; t.holders > 0 {
			held = append(held, t)
		}
	}
	return held
}

// Pushed is given everything that a feed receives.
func (h *hub) Pushed(b *proxy.Backend, message []byte) {
	f := h.feeds[b.Server()]
	_, n := resp.ParseLine(message, '*')
	word, rest, _ := resp.CutBulk(message[n:])
	name, rest, _ := resp.CutBulk(rest)
	for kind := range topicKinds {
		if string(word) != topicWords[kind].message {
			continue
		}
		channel := name
		if kind == patterns {
			channel, _, _ = resp.CutBulk(rest)
		}
		switch isMark := hasPrefix(channel, seamPrefix); {
		case isMark && kind == channels:
			h.marked(f, channel, rest)
		case !isMark && h.counts(f, kind, channel, message):
			h.fanOut(f, h.topics[kind][string(name)], message)
		}
		return
	}
	h.hear(f, message, word, name)
}

// counts reports whether f's copy of a message is the one to pass on.
func (h *hub) counts(f *feed, kind topicKind, channel, message []byte) bool {
	switch {
	case !h.config.Cluster || kind == shardChannels:
		return true
	case hasPrefix(channel, "__keyspace@") || hasPrefix(channel, "__keyevent@"):
		// A node keeps these to itself, and a replica repeats its master's.
		return slices.Contains(h.pool.Table().Shards, f.backend.Server())
	default:
		h.replaceLateLead()
		return h.recent.isNew(message, f.backend.Server(), f == h.lead, h.pool.Now())
	}
}

// fanOut pushes a server's RESP2 message to the subscribers of t, if there is such a topic.
func (h *hub) fanOut(f *feed, t *topic, message []byte) {
	if t == nil {
		return
	}
	var asPush []byte
	plain, pushed := proxy.NewPublished(message, f.backend.Server()), proxy.Message{}
	for _, sub := range t.subscribers {
		if seam := sub.session.seam; seam != nil && !seam.passes(f) {
			continue
		}
		if !sub.joined {
			sub.session.keepEarly(message)
			continue
		}
		if !sub.session.resp3() {
			sub.session.client.Push(&plain)
			continue
		}
		if asPush == nil {
			asPush = append(append(h.out, '>'), message[1:]...)
			pushed, h.out = proxy.NewPublished(asPush, f.backend.Server()), reuse(asPush)
		}
		sub.session.client.Push(&pushed)
	}
	h.pool.Release(&plain)
	h.pool.Release(&pushed)
}
