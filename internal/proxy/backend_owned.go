package proxy

import (
	"slices"
	"time"

	"nuthatch/internal/buffer"
)

const (
	// A backend that is kept open redials after minRedial, doubling to maxRedial.
	minRedial = 10 * time.Millisecond
	maxRedial = 500 * time.Millisecond

	// keepOpenDialTime bounds its dial and greeting, which no request's timeout does.
	keepOpenDialTime = 5 * time.Second
)

// Close ends a backend that has an owner, without a call of Lost.
func (b *Backend) Close() {
	b.hangUp()
	b.discard()
	b.failAll(closedByProxy)
}

// discard takes a backend that is not shared out of use for good.
func (b *Backend) discard() {
	if b.idle {
		idle := &b.lane.server(b.server.index).idle
		*idle = slices.DeleteFunc(*idle, func(other *Backend) bool { return other == b })
	}
	b.leaveOwner()
	b.idle, b.keepOpen, b.discarded, b.redialAt = false, false, true, Never
	b.pool.worker.hasDiscarded = true
}

// Dedicate returns a backend in the pool's own dialect that carries no client's
// requests. Its owner writes to it and is pushed all that it receives.
func (p *LocalPool) Dedicate(server int, owner Owner) *Backend {
	b := newBackend(p.lanes[0], server)
	b.owner = owner
	b.KeepOpen()
	return b
}

// KeepOpen has a backend with an owner connect now, and again whenever its
// connection is lost.
func (b *Backend) KeepOpen() {
	if !b.keepOpen {
		b.keepOpen, b.redialGap = true, minRedial
		b.reopen()
	}
}

// Linger has a dedicated backend keep its connection whatever the table says of its
// server, and not dial again. KeepOpen undoes it.
func (b *Backend) Linger() { b.keepOpen = false }

func (b *Backend) lingers() bool { return b.owner != nil && b.client == nil && !b.keepOpen }

// reopen dials if a connection is missing and the server is not known to be down.
func (b *Backend) reopen() {
	b.redialAt = Never
	if route := b.route(); b.keepOpen && !b.pool.worker.closed && b.conn == nil && route.Down == "" && len(route.Addrs) > 0 {
		b.dial()
	}
	b.watchDeadline()
}

// disconnectOwner follows the end of the connection of a backend that is not shared.
func (b *Backend) disconnectOwner() {
	owner := b.owner
	if b.keepOpen {
		b.redialAt = b.pool.worker.now + b.redialGap
		b.redialGap = min(2*b.redialGap, maxRedial)
		b.watchDeadline()
	} else {
		b.discard()
	}
	if owner != nil {
		owner.Lost(b)
	}
}

// Remind has f called after delay, unless the connection ends first. Of several
// reminders only the earliest is kept.
func (b *Backend) Remind(delay time.Duration, f func()) {
	if at := b.pool.worker.now + delay; b.reminder == nil || at < b.remindAt {
		b.reminder, b.remindAt = f, at
		b.watchDeadline()
	}
}

// GiveUp fails the connection of a dedicated backend whose server does not answer.
func (b *Backend) GiveUp() { b.lost(timedOut) }

// Write copies bytes to a dedicated backend that is Ready. What is unwritten
// when the connection is lost is dropped.
func (b *Backend) Write(data []byte) {
	b.pending.Append(b.pool.worker.requests, data)
	b.conn.touch()
}

// receivePush collects a message that answers no request, for the owner.
func (b *Backend) receivePush(piece []byte, last bool) {
	w, owner := b.pool.worker, b.owner
	switch {
	case owner == nil:
	case last && b.push.Len() == 0:
		owner.Pushed(b, piece)
	case b.push.Len()+len(piece) > w.limits.ReplyBytes/2:
		b.lost(failure{reason: reasonLocal, text: "a pushed message is too large for --max-memory"})
	default:
		if b.push.Append(w.replies, piece); last {
			message := b.push
			b.push = buffer.Queue{}
			owner.Pushed(b, message.Flatten(w.replies))
			message.Release(w.replies)
		}
	}
}
