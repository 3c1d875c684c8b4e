package redis

import (
	"bytes"
	"slices"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

const (
	// askAgainTime is how long a topic waits after a passing refusal.
	askAgainTime = 100 * time.Millisecond

	// feedPatience is how long a server may leave a question unanswered. A script
	// silences Redis for five seconds before it says that it is busy.
	feedPatience = 15 * time.Second
)

// A feed is the hub's connection to one server.
type feed struct {
	backend *proxy.Backend
	ready   bool
	asked   []question // oldest first
	again   []*topic   // that the server could not take just now
}

// A question is a command on a feed. Each names one topic, so it has one answer.
type question struct {
	topic *topic
	word  string
	at    time.Duration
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
		// one that is on its way at a change of lead can be lost.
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
		h.nominateLead()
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

// nominateLead gives a hub with no lead the first shard, rather than the quickest
// to connect. Nodes order messages differently, so a seam is exact only if both
// its processes have the same lead.
func (h *hub) nominateLead() {
	for _, server := range h.pool.Table().Shards {
		if f := h.feeds[server]; h.lead == nil && f.backend.Connecting() {
			h.lead, h.leadDue = f, h.pool.Now()+connectPatience
		}
	}
}

// replaceLateLead gives up on a nominee that has not connected in its time. A
// reminder would not do, since it ends with the dial to each address.
func (h *hub) replaceLateLead() {
	if h.lead != nil && !h.lead.ready && h.pool.Now() >= h.leadDue {
		h.chooseLead()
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
	h.replaceLateLead()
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
