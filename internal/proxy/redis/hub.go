package redis

import (
	"bytes"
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
	lead *feed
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

// A feed is the hub's connection to one server.
type feed struct {
	backend *proxy.Backend
	ready   bool
	asked   []question // oldest first
	again   []*topic   // that the server could not take just now
}

const (
	// askAgainTime is how long a topic waits after a passing refusal.
	askAgainTime = 100 * time.Millisecond

	// feedPatience is how long a server may leave a question unanswered. A script
	// silences Redis for five seconds before it says that it is busy.
	feedPatience = 15 * time.Second
)

// A question is a command on a feed. Each names one topic, so it has one answer.
type question struct {
	topic *topic
	word  string
	at    time.Duration
}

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

func (h *hub) askAll(t *topic, word string) {
	for _, f := range h.feeds {
		h.ask(f, t, word)
	}
}

// ask sends a command about t, if f is connected and is to carry t.
func (h *hub) ask(f *feed, t *topic, word string) {
	if f == nil || !f.ready || (t.server != everyServer && t.server != f.backend.Server()) {
		return
	}
	f.backend.Write(resp.AppendCommand(nil, word, t.name))
	f.asked = append(f.asked, question{t, word, h.pool.Now()})
	t.unanswered++
	if len(f.asked) == 1 {
		h.reviewAfter(f, feedPatience)
	}
}

func (h *hub) reviewAfter(f *feed, delay time.Duration) {
	f.backend.Remind(delay, func() { h.review(f) })
}

// review asks again about what f's server put off, and gives up on one that is silent.
func (h *hub) review(f *feed) {
	if len(f.asked) > 0 {
		left := f.asked[0].at + feedPatience - h.pool.Now()
		if left <= 0 {
			f.backend.GiveUp()
			return
		}
		h.reviewAfter(f, left)
	}
	again := f.again
	f.again = nil
	for _, t := range again {
		switch {
		case t.holders == 0:
		case t.server == proxy.NoServer:
			h.move(t)
		default:
			h.ask(f, t, topicWords[t.kind].subscribe)
		}
	}
}

func (h *hub) answered(t *topic) {
	if t.unanswered--; t.unanswered > 0 {
		return
	}
	for _, c := range t.waiters {
		c.Wake()
	}
	t.waiters = nil
	h.forgetIfUnused(t)
}

// connecting reports whether some feed is about to be ready.
func (h *hub) connecting() bool {
	return slices.ContainsFunc(h.feeds, func(f *feed) bool { return f != nil && f.backend.Connecting() })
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

// followTable keeps one feed for each shard, and each shard channel of a cluster
// with the owner of its slot.
func (h *hub) followTable() {
	if !h.active {
		return
	}
	table := h.pool.Table()
	h.feeds = append(h.feeds, make([]*feed, len(table.Routes)-len(h.feeds))...)
	for server, f := range h.feeds {
		// A lead that is demoted stays: nodes get a message at different times, so
		// one that is on its way at a change of lead can be doubled or lost.
		stays := h.config.Cluster && f != nil && f == h.lead && table.Routes[server].Down == ""
		if wanted := stays || slices.Contains(table.Shards, server); wanted && f == nil {
			h.feeds[server] = &feed{backend: h.pool.Dedicate(server, h)}
		} else if !wanted && f != nil {
			f.backend.Close()
			h.Lost(f.backend)
			h.feeds[server] = nil
		}
	}
	if h.lead != nil && table.Routes[h.lead.backend.Server()].Down != "" {
		h.chooseLead()
	}
	if h.config.Cluster {
		for _, t := range h.held(shardChannels) {
			h.move(t)
		}
	}
}

func (h *hub) move(t *topic) {
	if server := h.serverOf(t); server != t.server {
		h.askAll(t, topicWords[t.kind].unsubscribe)
		t.server = server
		h.askAll(t, topicWords[t.kind].subscribe)
	}
}

func (h *hub) chooseLead() {
	h.lead = nil
	for server, f := range h.feeds {
		if f != nil && f.ready && (h.lead == nil || h.pool.Table().Routes[server].Down == "") {
			h.lead = f
		}
	}
}

func (h *hub) Ready(b *proxy.Backend) {
	f := h.feeds[b.Server()]
	f.ready = true
	for kind := range topicKinds {
		for _, t := range h.held(kind) {
			h.ask(f, t, topicWords[kind].subscribe)
		}
	}
	if h.lead == nil {
		h.lead = f
	}
}

func (h *hub) Lost(b *proxy.Backend) {
	f := h.feeds[b.Server()]
	for _, q := range f.asked {
		h.answered(q.topic)
	}
	f.ready, f.asked, f.again = false, nil, nil
	if h.lead == f {
		h.chooseLead()
	}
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
		if !bytes.HasPrefix(channel, []byte(seamPrefix)) && h.counts(f, kind, channel) {
			h.fanOut(f, h.topics[kind][string(name)], message)
		} else if kind == channels {
			h.marked(f, channel, rest)
		}
		return
	}
	h.hear(f, message, word, name)
}

// counts reports whether f's copy of a message is the one to pass on.
func (h *hub) counts(f *feed, kind topicKind, channel []byte) bool {
	switch {
	case !h.config.Cluster || kind == shardChannels:
		return true
	case hasPrefix(channel, "__keyspace@") || hasPrefix(channel, "__keyevent@"):
		// A node keeps these to itself, and a replica repeats its master's.
		return slices.Contains(h.pool.Table().Shards, f.backend.Server())
	default:
		return f == h.lead
	}
}

// hear handles what is not a message: the answer to a question, or a node's word
// that it has given up the slot of a shard channel.
func (h *hub) hear(f *feed, message, word, name []byte) {
	if len(f.asked) == 0 || (!isError(message) && (string(word) != f.asked[0].word || string(name) != f.asked[0].topic.name)) {
		h.pool.Topology().Refresh()
		// The slot may be back before the table shows that it left.
		if t := h.topics[shardChannels][string(name)]; t != nil && t.holders > 0 && string(word) == topicWords[shardChannels].unsubscribe {
			h.ask(f, t, topicWords[shardChannels].subscribe)
		}
		return
	}
	q := f.asked[0]
	f.asked[0], f.asked = question{}, f.asked[1:]
	_, _, _, redirect := parseRedirect(message)
	switch {
	case q.word != topicWords[q.topic.kind].subscribe:
	case redirect || declined(message) || isPassing(string(message[1:])):
		h.pool.Topology().Refresh()
		if redirect && q.topic.server == f.backend.Server() {
			q.topic.server = proxy.NoServer // whichever owner the table names next is asked
		}
		f.again = append(f.again, q.topic)
		h.reviewAfter(f, askAgainTime)
	case isError(message):
		q.topic.refusal = string(message)
		h.warn(f.backend.Server(), "server refused a subscription", string(bytes.TrimSpace(message[1:])))
	}
	h.answered(q.topic)
}

// fanOut pushes a server's RESP2 message to the subscribers of t, if there is such a topic.
func (h *hub) fanOut(f *feed, t *topic, message []byte) {
	if t == nil {
		return
	}
	var asPush []byte
	plain, pushed := proxy.NewMessage(message), proxy.Message{}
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
			pushed, h.out = proxy.NewMessage(asPush), reuse(asPush)
		}
		sub.session.client.Push(&pushed)
	}
	h.pool.Release(&plain)
	h.pool.Release(&pushed)
}
