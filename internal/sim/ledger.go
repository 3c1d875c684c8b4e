package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"

	"nuthatch/internal/placement"
)

// A request is what a client asked, and what the servers did about it.
type request struct {
	id     int
	client *client
	verb   string
	parts  []part // one for each key; none if the proxy answers

	// line returns the reply's line once all parts have run; values says that
	// the reply also holds each part's value.
	line   func(*request) string
	values bool
	// lenient is set on a read that reports a failed part as a miss.
	lenient bool

	quiet     bool // it is owed no reply
	forbidden bool // it must not run

	end       int // where it ends in the client's stream
	placement int // the newest one when it was sent
}

// A part is one key of a request.
type part struct {
	slot   int
	key    string
	stores value

	ran     bool
	refusal string // the server's error, if that was its answer
	found   value
	count   int
	line    string
}

func (r *request) String() string {
	return fmt.Sprintf("request %d (%s) of %s", r.id, r.verb, r.client.name)
}

// A ledger holds every request, from id 1.
type ledger struct{ entries []*request }

func (l *ledger) newRequest(c *client) *request {
	r := &request{id: len(l.entries) + 1, client: c}
	l.entries = append(l.entries, r)
	return r
}

func (r *request) addKey(slot int) *part {
	r.parts = append(r.parts, part{slot: slot, key: "{" + strconv.Itoa(slot) + "}" + strconv.Itoa(r.id)})
	return &r.parts[len(r.parts)-1]
}

// requestOf returns the request that key names, or nil.
func (l *ledger) requestOf(key []byte) *request {
	_, digits, _ := bytes.Cut(key, []byte("}"))
	if id, ok := parseCount(digits); ok && id >= 1 && id <= len(l.entries) {
		return l.entries[id-1]
	}
	return nil
}

// claim enters in the ledger that a server runs c, and returns the parts that
// its keys stand for.
func (l *link) claim(c *call) []*part {
	w := l.world
	if len(c.keys) == 0 || w.requestOf(c.keys[0]) == nil {
		w.fail("%s got %s %q, which no client sent", l.name, c.verb, c.keys)
	}
	r := w.requestOf(c.keys[0])
	if r.verb != c.verb || r.forbidden {
		w.fail("%s got %s for %v; forbidden: %t", l.name, c.verb, r, r.forbidden)
	}
	parts := make([]*part, len(c.keys))
	rest := r.parts
	for i, key := range c.keys {
		at := slices.IndexFunc(rest, func(p part) bool { return !p.ran && p.key == string(key) })
		if at < 0 {
			w.fail("%s got key %q of %v twice, or out of place", l.name, key, r)
		}
		p := &rest[at]
		p.ran, parts[i], rest = true, p, rest[at+1:]
		if p.stores.hit() && (i >= len(c.values) || !p.stores.is(c.values[i])) {
			w.fail("%s got the wrong value for %v", l.name, r)
		}
		l.checkOwner(r, key)
		l.checkOrder(r, p)
	}
	return parts
}

// checkOwner accepts any placement since the request was sent.
func (l *link) checkOwner(r *request, key []byte) {
	w := l.world
	owns := func(m *placement.Map) bool { return m.Locate(key) == l.server.index }
	if w.pool.Placement.Distribution != placement.Random && !slices.ContainsFunc(w.monitor.placements[r.placement:], owns) {
		w.fail("%s got key %q, which it does not own", l.name, key)
	}
}

// checkOrder lets only one kind of command run late: one on a connection that
// the proxy has given up, whose client is told that it failed.
func (l *link) checkOrder(r *request, p *part) {
	latest := &r.client.latest[l.server.index][p.slot]
	if *latest > r.id && !l.conn.Closing() {
		l.world.fail("%s runs %v after request %d, on one key", l.name, r, *latest)
	}
	*latest = max(*latest, r.id)
}
