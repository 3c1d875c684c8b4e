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
	hash    uint64
	topic   *topic
	message []byte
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
func (l *ledger) hold(hash uint64, t *topic, message []byte, now time.Duration) {
	l.change(hash, t, -1, now)
	l.ahead = append(l.ahead, heldCopy{hash, t, bytes.Clone(message)})
	l.aheadBytes += len(message)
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
			void = y.doubtful() && leadHeard > y.since-skewTime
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
