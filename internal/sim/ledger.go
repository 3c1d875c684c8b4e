package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"time"

	"nuthatch/internal/config"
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

	// accepts, if set, replaces line. then runs once the reply is found right.
	accepts func(line string) bool
	then    func()

	// silentOn, if set, says which outcomes have no reply.
	silentOn func(*part) bool
	opcode   byte // of a binary request

	session session      // the client's, when it was sent
	tx      *transaction // that it is an EXEC, a WATCH or a queued command of
	stable  bool         // its keys do not end with its id, so other requests have the very same
	taught  bool         // the proxy has seen its script

	quiet     bool // it is owed no reply
	forbidden bool // it must not run

	end       int // where it ends in the client's stream
	placement int // the newest one when it was sent
	sentAt    time.Duration
	pool      *config.Pool // in force then
}

// A part is one key of a request.
type part struct {
	request *request
	slot    int
	key     string
	stores  value

	ran     bool
	link    *link         // on which it ran
	staleAt time.Duration // when what it found was overwritten, if it may be cached
	refusal string        // the server's error, if that was its answer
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
	r := &request{id: len(l.entries) + 1, client: c, session: c.session, sentAt: c.world.now, placement: len(c.world.monitor.placements) - 1}
	r.pool = c.world.pool
	l.entries = append(l.entries, r)
	return r
}

func (r *request) addKey(slot int) {
	key := r.client.world.keyOf(slot)
	if !r.stable {
		key += strconv.Itoa(r.id)
	}
	r.parts = append(r.parts, part{request: r, slot: slot, key: key})
}

// tagOf gives two slots one hash tag in a cluster, so that a migration can part them.
func (w *world) tagOf(slot int) int {
	if w.layout == cluster {
		return slot / 2
	}
	return slot
}

func (w *world) keyOf(slot int) string {
	return "{" + strconv.Itoa(w.tagOf(slot)) + "}" + string(rune('a'+slot))
}

// cutKey returns the slot of key, or -1, and the digits that follow.
func cutKey(key []byte) (slot int, digits []byte) {
	if _, name, _ := bytes.Cut(key, []byte("}")); len(name) > 0 && name[0]-'a' < slots {
		return int(name[0] - 'a'), name[1:]
	}
	return -1, nil
}

// requestOf returns the request that c names, or nil.
func (l *ledger) requestOf(c *call) *request {
	if len(c.keys) == 0 {
		return nil
	}
	_, digits := cutKey(c.keys[0])
	if len(digits) == 0 {
		digits, _, _ = bytes.Cut(c.label, []byte(":"))
	}
	return l.numbered(digits)
}

func (l *ledger) numbered(digits []byte) *request {
	if id, ok := parseCount(digits); ok && id >= 1 && id <= len(l.entries) {
		return l.entries[id-1]
	}
	return nil
}

// awaitsRun reports whether p may run now. Where servers replace each other, a
// read may run again once the proxy has given up on its connection.
func (p *part) awaitsRun() bool {
	return !p.ran || (p.link.world.layout != static && harmless[p.request.verb] && p.link.conn.Closing())
}

// claim enters in the ledger that a server runs c, and returns the parts that
// its keys stand for.
func (l *link) claim(c *call) []*part {
	w := l.world
	r := w.requestOf(c)
	if r == nil {
		w.fail("%s got %s %q, which no client sent", l.name, c.verb, c.keys)
	}
	if r.verb != c.verb || r.forbidden {
		w.fail("%s got %s for %v; forbidden: %t", l.name, c.verb, r, r.forbidden)
	}
	l.checkSession(r)
	l.checkCurrent(r)
	parts := make([]*part, len(c.keys))
	rest := r.parts
	for i, key := range c.keys {
		at := slices.IndexFunc(rest, func(p part) bool { return p.awaitsRun() && p.key == string(key) })
		if at < 0 {
			w.fail("%s got key %q of %v twice, or out of place", l.name, key, r)
		}
		p := &rest[at]
		p.ran, p.link, p.refusal, parts[i], rest = true, l, "", p, rest[at+1:]
		if p.stores.hit() && (i >= len(c.values) || !p.stores.is(c.values[i])) {
			w.fail("%s got the wrong value for %v", l.name, r)
		}
		l.checkOwner(r, key)
		if r.verb != "PUBLISH" { // a channel is no key, and subscribers check its order
			l.checkOrder(r, p)
		}
	}
	return parts
}

// checkOwner accepts any placement since the request was sent.
func (l *link) checkOwner(r *request, key []byte) {
	w := l.world
	if w.layout == cluster || r.verb == "PUBLISH" {
		return // a node turns away what it does not own, and any server can pass a message on
	}
	if at := l.server.deposedAt; at != 0 && r.sentAt > at && !harmless[r.verb] {
		w.fail("%s got %v, which was sent after the switch to another master", l.name, r)
	}
	owns := func(m *placement.Map) bool { return m.Locate(key) == l.server.group }
	if w.pool.Placement.Distribution != placement.Random && !slices.ContainsFunc(w.monitor.placements[r.placement:], owns) {
		w.fail("%s got key %q, which it does not own", l.name, key)
	}
}

// A progress is how far a client's requests have come on one key.
type progress struct {
	settled int   // the id of the last to run that none may follow
	read    *part // the last read to run that may yet run again
}

// checkOrder holds across servers, unless keys have no place of their own.
// It lets only one kind of command run late: one on a connection that
// the proxy has given up, whose client is told that it failed. Where requests
// are sent again, it holds keys of the same name to their order, and lets one
// read pass another.
func (l *link) checkOrder(r *request, p *part) {
	w := l.world
	latest := &r.client.latest[0][p.slot]
	switch {
	case w.layout != static && !r.stable:
		return
	case w.pool.Placement.Distribution == placement.Random:
		latest = &r.client.latest[l.server.index][p.slot]
	}
	repeatable := w.layout != static && harmless[r.verb]
	limit := latest.settled
	if read := latest.read; read != nil && !repeatable && !read.link.conn.Closing() {
		limit = max(limit, read.request.id)
	}
	if limit > r.id && !l.conn.Closing() {
		w.fail("%s runs %v after request %d, on one key", l.name, r, limit)
	}
	if !repeatable {
		latest.settled = max(latest.settled, r.id)
	} else if latest.read == nil || latest.read.request.id < r.id {
		latest.read = p
	}
}
