package redis

import (
	"bytes"
	"hash/maphash"
	"maps"
	"slices"
	"time"
)

const (
	// lateTime is far longer than the nodes of a cluster take to pass a message on.
	lateTime = 250 * time.Millisecond

	// skewTime is how long after a subscription the nodes may still disagree on
	// whether a message came before it.
	skewTime = 100 * time.Millisecond

	// reorderTime is by how much a node may send messages out of the lead's order.
	reorderTime = time.Second

	// maxTallies bounds a ledger. A node that falls further behind is lost track of.
	maxTallies = 16 << 10

	maxHistory = 4 << 10
)

var textSeed = maphash.MakeSeed()

// A ledger is the difference between the messages that a cluster's hub has
// delivered and the copies that one node has sent. With it the node can take over
// as the lead: it has sent what is ahead, and is yet to send what it owes.
//
// Messages carry no ID, so a node's nth copy of a text is taken for the nth
// message with that text.
type ledger struct {
	tallies    map[uint64]tally // by the hash of the text; none is zero
	ahead      []heldCopy       // oldest first
	aheadBytes int

	// overflowed means that tallies were dropped, so that a copy which has none may
	// be that of a message delivered long ago.
	overflowed bool

	// A node that wakes sends its backlog over several turns. So what it has
	// skipped is judged by its progress at the audit before.
	progress, audited progress
	auditedAt         time.Duration
}

type progress struct {
	heard   time.Duration // when the node last sent a copy
	reached time.Duration // the latest time at which a message that it has sent was delivered
}

type tally struct {
	owed  int // copies that the node has yet to send, or if negative, that are ahead
	since time.Duration
	topic *topic
}

// A heldCopy is a message that a node has sent and the lead has not.
type heldCopy struct {
	serial  int // rises with each that the hub holds
	hash    uint64
	topic   *topic
	message []byte
}

// A history is the last messages that a hub delivered. A node that it subscribes
// on a moment later may still send them.
type history struct {
	entries []historyEntry
	oldest  int
}

type historyEntry struct {
	hash  uint64
	topic *topic
	at    time.Duration
}

func (h *history) add(e historyEntry) {
	if len(h.entries) < maxHistory {
		h.entries = append(h.entries, e)
		return
	}
	h.entries[h.oldest], h.oldest = e, (h.oldest+1)%maxHistory
}

// ledger returns the one with which a node's new connection starts.
func (h *history) ledger(now time.Duration) (l ledger) {
	for _, e := range h.entries {
		if now-e.at < lateTime {
			l.change(e.hash, e.topic, 1, now)
		}
	}
	return l
}

// doubtful reports whether the nodes' subscribing at different moments can explain y.
func (y tally) doubtful() bool { return y.topic.holders == 0 || y.since < y.topic.answeredAt+skewTime }

func (y tally) overdue(now time.Duration) bool { return now-y.since >= lateTime }

func (l *ledger) change(hash uint64, t *topic, by int, now time.Duration) {
	y, known := l.tallies[hash]
	if !known {
		y.since = now
	}
	y.topic = t
	if y.owed += by; y.owed == 0 {
		delete(l.tallies, hash)
		return
	}
	if l.tallies == nil {
		l.tallies = map[uint64]tally{}
	}
	l.tallies[hash] = y
}

// repays notes the node's copy of a message, and reports whether that was delivered before.
func (l *ledger) repays(hash uint64, now time.Duration) bool {
	l.progress.heard = now
	y := l.tallies[hash]
	if y.owed <= 0 {
		return false
	}
	l.progress.reached, l.overflowed = max(l.progress.reached, y.since), false
	l.change(hash, y.topic, -1, now)
	return true
}

// hold copies a message that is not delivered yet.
func (l *ledger) hold(c heldCopy, now time.Duration) {
	l.change(c.hash, c.topic, -1, now)
	c.message = bytes.Clone(c.message)
	l.ahead = append(l.ahead, c)
	l.aheadBytes += len(c.message)
}

// forgetUpTo drops the doubtful copies up to that serial, which the lead is known to have passed.
func (l *ledger) forgetUpTo(serial int, now time.Duration) {
	l.ahead = slices.DeleteFunc(l.ahead, func(c heldCopy) bool {
		void := c.serial <= serial && l.tallies[c.hash].doubtful()
		if void {
			l.change(c.hash, c.topic, 1, now)
			l.aheadBytes -= len(c.message)
		}
		return void
	})
}

// delivered notes a message that was taken from another node.
func (l *ledger) delivered(hash uint64, t *topic, now time.Duration) {
	if l.tallies[hash].owed < 0 {
		// It is nearly always the first, so the ones before it are the ones to move.
		i := slices.IndexFunc(l.ahead, func(c heldCopy) bool { return c.hash == hash })
		l.aheadBytes -= len(l.ahead[i].message)
		copy(l.ahead[1:], l.ahead[:i])
		l.ahead[0], l.ahead = heldCopy{}, l.ahead[1:]
		l.progress.reached = now
	} else if len(l.tallies)-len(l.ahead) >= maxTallies {
		maps.DeleteFunc(l.tallies, func(_ uint64, y tally) bool { return y.owed > 0 })
		l.overflowed = true
	}
	l.change(hash, t, 1, now)
}

// holdsDoubtful reports whether a held copy may be from before the lead had subscribed, to such a topic.
func (l *ledger) holdsDoubtful(such func(*topic) bool) bool {
	return slices.ContainsFunc(l.ahead, func(c heldCopy) bool { return such(c.topic) && l.tallies[c.hash].doubtful() })
}

// takeAhead returns the held copies, which the caller is to deliver.
func (l *ledger) takeAhead() []heldCopy {
	ahead := l.ahead
	l.ahead, l.aheadBytes = nil, 0
	for _, c := range ahead {
		delete(l.tallies, c.hash)
	}
	return ahead
}

// audit forgets the differences that will never be made up. It reports whether
// the node has sent a message that the lead, last heard at leadHeard, is late with.
func (l *ledger) audit(now, leadHeard time.Duration) (leadIsLate bool) {
	for hash, y := range l.tallies {
		var void bool
		switch {
		case !y.overdue(now):
		case y.topic.holders == 0:
			void = true
		case y.owed > 0:
			void = y.since+reorderTime < l.audited.reached || (y.doubtful() && y.since < l.audited.heard)
		default:
			void = y.doubtful() && leadHeard >= y.since+skewTime
			leadIsLate = leadIsLate || !void
		}
		if void {
			delete(l.tallies, hash)
		}
	}
	l.ahead = slices.DeleteFunc(l.ahead, func(c heldCopy) bool {
		_, kept := l.tallies[c.hash]
		if !kept {
			l.aheadBytes -= len(c.message)
		}
		return !kept
	})
	l.audited, l.auditedAt = l.progress, now
	return leadIsLate
}

// debts reports whether the node owes copies that should be on their way, and
// whether it owes any that it may never send.
func (l *ledger) debts(now time.Duration) (recent, old bool) {
	for _, y := range l.tallies {
		if y.owed > 0 {
			recent = recent || !y.overdue(now)
			old = old || (y.overdue(now) && !y.doubtful())
		}
	}
	return recent, old || l.overflowed
}
