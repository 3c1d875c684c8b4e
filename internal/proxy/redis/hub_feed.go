package redis

import (
	"bytes"
	"slices"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/stats"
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
	review  func() // the hub's, for this feed

	// These belong to one connection.
	ready   bool
	readyAt time.Duration
	asked   []question // oldest first
	again   []*topic   // that the server did not take
	againAt time.Duration
	ledger  ledger

	reconnected bool          // an earlier connection has ended or failed
	missed      bool          // subscribers have been without it since it was last ready
	quietUntil  time.Duration // see reportOutage
	lingerUntil time.Duration // 0 while its server is a shard
}

func (h *hub) newFeed(server int) *feed {
	f := &feed{backend: h.pool.Dedicate(server, h)}
	f.review = func() { h.review(f) }
	return f
}

func (f *feed) lingers() bool { return f.lingerUntil != 0 }

func (f *feed) reviewAfter(delay time.Duration) { f.backend.Remind(delay, f.review) }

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
		f.reviewAfter(feedPatience)
	}
}

// review does what time has made due on f. A backend keeps only its earliest
// reminder, so each duty that is not due yet sets its own again.
func (h *hub) review(f *feed) {
	now := h.pool.Now()
	if f.lingers() {
		if now >= f.lingerUntil {
			h.drop(f)
			return
		}
		f.reviewAfter(f.lingerUntil - now)
	}
	if len(f.asked) > 0 {
		left := f.asked[0].at + feedPatience - now
		if left <= 0 {
			f.backend.GiveUp()
			return
		}
		f.reviewAfter(left)
	}
	if len(f.again) > 0 {
		h.askAgain(f)
	}
	if len(f.ledger.tallies) > 0 {
		h.audit(f)
	}
}

func (h *hub) askLater(f *feed, t *topic, delay time.Duration) {
	if at := h.pool.Now() + delay; len(f.again) == 0 || at < f.againAt {
		f.againAt = at
	}
	f.again = append(f.again, t)
	f.reviewAfter(delay)
}

func (h *hub) askAgain(f *feed) {
	if wait := f.againAt - h.pool.Now(); wait > 0 {
		f.reviewAfter(wait)
		return
	}
	again := f.again
	f.again = nil
	for _, t := range again {
		switch {
		case t.holders == 0:
		case t.server == proxy.NoServer:
			h.move(t)
		default:
			t.refusal = ""
			h.ask(f, t, topicWords[t.kind].subscribe)
		}
	}
}

func (h *hub) answered(t *topic) {
	t.answeredAt = h.pool.Now()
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

func (h *hub) Ready(b *proxy.Backend) {
	f := h.feeds[b.Server()]
	f.ready, f.readyAt, f.ledger = true, h.pool.Now(), h.history.ledger(h.pool.Now())
	for kind := range topicKinds {
		for _, t := range h.held(kind) {
			h.ask(f, t, topicWords[kind].subscribe)
		}
	}
	if f.missed && h.subscribersRelyOn(f) {
		h.reportOutage(stats.GapConnection, f, "there was no connection to the server until now")
	}
	f.missed = false
	if h.lead == nil && h.config.Cluster {
		h.lead = f
	}
	h.announceTable()
}

func (h *hub) Lost(b *proxy.Backend) {
	f := h.feeds[b.Server()]
	// A node that fails may have told no other of its last messages.
	h.deliverAhead(f)
	if h.lead == f {
		h.replaceLead()
	}
	h.reportLoss(f, f.ready)
	asked := f.asked
	f.ready, f.reconnected, f.asked, f.again, f.ledger = false, true, nil, nil, ledger{}
	for _, q := range asked {
		h.answered(q.topic)
	}
	if f.lingers() {
		h.feeds[b.Server()] = nil
	}
	h.announceTable()
}

// hear handles what is not a message: the answer to a question, or a node's word
// that it has given up the slot of a shard channel.
func (h *hub) hear(f *feed, message, word, name []byte) {
	if len(f.asked) == 0 || (!isError(message) && (string(word) != f.asked[0].word || string(name) != f.asked[0].topic.name)) {
		h.pool.Topology().Refresh()
		// The slot may be back before the table shows that it left.
		if t := h.topics[shardChannels][string(name)]; t != nil && t.holders > 0 && string(word) == topicWords[shardChannels].unsubscribe {
			h.ask(f, t, topicWords[shardChannels].subscribe)
			if h.reliesOn(f, t) && t.hasJoined() {
				h.reportGap(stats.GapTopology, f, "the node has given up the slot of a shard channel")
			}
		}
		return
	}
	q := f.asked[0]
	f.asked[0], f.asked = question{}, f.asked[1:]
	if q.word == topicWords[q.topic.kind].subscribe && isError(message) {
		h.refused(f, q.topic, message)
	}
	h.answered(q.topic)
	h.announceTable()
}

// refused handles a server's error for subscribing to t.
func (h *hub) refused(f *feed, t *topic, reply []byte) {
	text := string(bytes.TrimSpace(reply[1:]))
	_, _, _, redirect := parseRedirect(reply)
	passing := redirect || declined(reply) || isPassing(text)
	// A client that waits for its confirmation is given a lasting refusal, and so misses nothing.
	if h.reliesOn(f, t) && (t.hasJoined() || (passing && len(t.subscribers) > 0)) {
		h.reportOutage(stats.GapRefused, f, text)
	}
	if !passing {
		t.refusal = string(reply)
		h.warn(f.backend.Server(), "server refused a subscription", text)
		if t.hasJoined() {
			h.askLater(f, t, outageTime)
		}
		return
	}
	h.pool.Topology().Refresh()
	if redirect && t.server == f.backend.Server() {
		t.server = proxy.NoServer // whichever owner the table names next is asked
	}
	h.askLater(f, t, askAgainTime)
}
