package proxy

import (
	"slices"
	"time"

	"nuthatch/internal/stats"
)

// lost handles the end of a connection that its backend did not choose.
func (b *Backend) lost(f failure) {
	state, interrupted := b.state, b.interrupted && b.blocked()
	b.hangUp()
	if state == dialing && f.reason != reasonRoute {
		b.addrIndex++
		b.server.nextAddr = b.addrIndex
		switch addrs := b.route().Addrs; {
		case interrupted || len(addrs) == 0 || (f.reason == reasonTimeout && b.addrsLeft == 0):
		case !slices.Equal(addrs, b.addrs):
			b.dial() // the list has changed, and all of the new one gets its try
			return
		case b.addrsLeft > 0:
			b.dialNext()
			return
		}
	}
	if state == ready && b.heardAt-b.dialedAt > maxRedial {
		b.redialGap = minRedial
	}

	// Servers close idle connections; that is no failure. It is also all that a
	// server's death shows while nobody needs it, so the server is checked.
	idle := state == ready && b.sent.count == 0 && f.reason != reasonTimeout && f.reason != reasonNotReady
	if idle && f.blames() && !interrupted {
		b.pool.topology.Suspect(b.server.index)
	}
	switch {
	case interrupted:
		b.unblock(f)
	case idle && b.shared() && b.unsent.count > 0 && !b.redialed && f.reason != reasonLocal:
		// Requests that were about to use it get one more, and only one, so that a
		// server that accepts and closes does not keep us dialing.
		f.count(&b.server.stats)
		b.redialed = true
		b.dialIfNeeded()
	default:
		f.count(&b.server.stats)
		if !idle || (b.unsent.count > 0 && b.shared()) {
			b.report(f, b.attemptBegan())
		}
		b.redialed = false
		b.missAll(f)
	}
	if !b.shared() && !b.discarded {
		b.disconnectOwner()
	}
}

func (b *Backend) attemptBegan() time.Duration {
	if r := b.oldest(); r != nil {
		return r.queuedAt
	}
	return b.dialedAt
}

// unblock ends an interrupted request that got no reply. As with Redis, a client
// that has left gets none, and its later requests are dropped.
func (b *Backend) unblock(f failure) {
	c, q := b.client, &b.sent
	if q.count == 0 {
		q = &b.unsent
	}
	b.pending.Release(b.pool.worker.requests)
	r := q.pop()
	r.failFor(stats.Unavailable, unblocked)
	switch {
	case c.inputEnded:
		r.Quiet()
		r.complete()
		c.Quit()
	case q == &b.unsent || f.reason == reasonEOF:
		r.refused() // the server has not run it, so it can wait somewhere else
	default:
		r.complete()
	}
	c.progress()
}

// report logs a failure and counts it against the server's health.
func (b *Backend) report(f failure, since time.Duration) {
	p, now := b.pool, b.pool.worker.now
	if b.server.complaint.allow(now) {
		p.log.Warn("backend failed", "server", b.route().Name, "reason", f.reason,
			"error", f.describe(), "requests", b.sent.count+b.unsent.count)
	}
	switch {
	case !f.blames():
	case f.reason != reasonNotReady:
		p.topology.Failed(b.server.index, since, now, f.text)
	case b.conn == nil && !b.shared() && b.server.stats.Connections > 0:
		// A server with no room for one more connection may serve well on the others.
		p.topology.Suspect(b.server.index)
	default:
		p.topology.Declined(b.server.index, since, now, f.text)
	}
}

// missAll ends every request after a failure. There is no connection.
func (b *Backend) missAll(f failure) {
	b.failQueue(&b.sent, f, true)
	b.failUnsent(f)
}

// failAll answers every request with an error. There is no connection.
func (b *Backend) failAll(text string) { b.missAll(failure{reason: reasonLocal, text: text}) }

func (b *Backend) failUnsent(f failure) {
	b.pending.Release(b.pool.worker.requests)
	b.failQueue(&b.unsent, f, false)
}

func (b *Backend) failQueue(q *requestQueue, f failure, written bool) {
	// Delivering can make a merger send more, which must not join those that fail.
	failing := *q
	*q = requestQueue{}
	for failing.count > 0 {
		r := failing.pop()
		b.server.stats.Failed++
		if f.reason == reasonTimeout {
			b.observe(r, 0)
		}
		c := r.client
		switch {
		case c == nil:
			b.pool.worker.freeRequest(r)
			continue
		case f.reason != reasonLocal && f.reason != reasonRefused:
			r.missed(f.forClients(), f.text, written)
		default:
			r.failFor(f.forClients(), f.text)
			r.complete()
		}
		c.progress()
	}
}
