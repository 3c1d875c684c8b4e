package redis

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/placement"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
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

	// listensBy is the newest table whose servers carry the topics, or nil if there
	// are none. Other workers read it: see awaitListeners.
	listensBy   atomic.Pointer[topology.Table]
	publishesBy *topology.Table // the newest for which that wait is over

	seams map[int64]*seam // of the clients that are changing process, by their ID
	cuts  int             // those of them that rely on the lead staying as it is

	lead     *feed // whose copies of a cluster's messages are delivered: see hub_lead.go
	history  history
	lastHeld int // see heldCopy
}

// A topic is a channel or pattern that some client wants.
type topic struct {
	kind        topicKind
	name        string
	subscribers []*subscription // those that get its messages
	holders     int             // they, and the seams that use it
	inherited   bool            // a subscriber came from another process, which delivered the earlier messages
	server      int             // the only one to subscribe on, or everyServer

	unanswered int             // commands about it that servers have yet to answer
	answeredAt time.Duration   // when one last was
	waiters    []*proxy.Client // to wake when there are none
	refusal    string          // a server's error for subscribing
}

const everyServer = -2

// keyEventPrefixes start the channels on which a server reports on its own keys.
var keyEventPrefixes = []string{"__keyspace@", "__keyevent@"}

func (h *hub) idle() bool {
	return len(h.topics[channels])+len(h.topics[patterns])+len(h.topics[shardChannels]) == 0
}

// hold returns the topic, subscribed to on the servers until release.
func (h *hub) hold(kind topicKind, name []byte) *topic {
	if !h.active {
		h.active = true
		h.census.addHub(h)
		h.followTable()
		if h.config.Placement.Distribution == placement.Random && len(h.config.Servers) > 1 {
			h.log.Warn("subscribers hear only one server of a random pool, and miss what the others do not replicate to it")
		}
	}
	if h.idle() {
		h.listensBy.Store(h.pool.Table())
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
		h.announceTable()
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
		switch t, isMark := h.topics[kind][string(name)], hasPrefix(channel, seamPrefix); {
		case isMark && kind == channels:
			h.marked(f, channel, rest)
		case isMark || t == nil:
		case kind == shardChannels && f.hasGivenUp(t):
		case !h.config.Cluster || kind == shardChannels:
			h.fanOut(f, t, message)
		case !slices.ContainsFunc(keyEventPrefixes, func(prefix string) bool { return hasPrefix(channel, prefix) }):
			h.relay(f, t, message)
		case !f.lingers():
			// A node keeps these to itself, and a replica repeats its master's.
			h.fanOut(f, t, message)
		}
		return
	}
	h.hear(f, message, word, name)
}

// hasGivenUp reports whether t has moved to another server, and f's has answered
// the request to unsubscribe. A Redis 7.4 replica refuses it, and goes on sending.
func (f *feed) hasGivenUp(t *topic) bool {
	return t.server != everyServer && t.server != f.backend.Server() &&
		!slices.ContainsFunc(f.asked, func(q question) bool { return q.topic == t })
}

// fanOut pushes a server's RESP2 message to the subscribers of t.
func (h *hub) fanOut(f *feed, t *topic, message []byte) {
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
