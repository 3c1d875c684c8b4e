package proxy

import (
	"errors"
	"slices"
	"time"

	"nuthatch/internal/stats"
)

// maxGreetingBytes bounds a reply to the greeting.
const maxGreetingBytes = 64 << 10

// dial begins a connection, which tries each of the server's addresses in turn.
func (b *Backend) dial() {
	b.dialedAt = b.pool.worker.now
	b.addrs = b.route().Addrs
	b.addrIndex, b.addrsLeft = b.server.nextAddr, len(b.addrs)
	b.term, b.redialAt = b.route().Term, Never
	b.dialNext()
}

func (b *Backend) dialNext() {
	w := b.pool.worker
	b.addr = b.addrs[b.addrIndex%len(b.addrs)]
	if b.addrsLeft--; b.addrsLeft > 0 {
		b.addrDue = w.now + addressTime
	}
	b.leaving = b.removed() || b.slot >= b.pool.config.ServerConnections
	b.state, b.conn = dialing, &Conn{worker: w, backend: b, tls: b.pool.table.ServerTLS(b.server.index)}
	b.conn.touch()
}

// dialIfNeeded finds a new connection for the requests that were never written.
func (b *Backend) dialIfNeeded() {
	switch {
	case b.unsent.count == 0:
	case b.route().Gone && !b.removed():
		b.missAll(replaced)
	case len(b.route().Addrs) == 0:
		b.missAll(unresolved)
	default:
		b.dial()
	}
}

func (b *Backend) connected() {
	p, conn := b.pool, b.conn
	b.server.nextAddr = b.addrIndex
	b.server.stats.Connections++
	p.stats.TotalConnections++
	b.link = p.protocol.NewLink(b)
	b.addrDue, conn.reading = Never, true
	requests, replies := b.link.Greeting()
	if replies == 0 {
		b.becomeReady()
		return
	}
	b.state, b.greetingsLeft = greeting, replies
	conn.out.Append(p.worker.requests, requests)
	conn.writing = true
	conn.touch()
}

func (b *Backend) becomeReady() {
	b.state = ready
	b.conn.touch()
	if b.owner != nil {
		b.owner.Ready(b)
	}
}

// receiveGreeting consumes replies to the greeting and returns what follows them.
func (b *Backend) receiveGreeting(data []byte) []byte {
	for len(data) > 0 && b.state == greeting {
		n, piece, err := b.link.Scan(data, 0)
		if err == nil && len(b.greetingReply)+n > maxGreetingBytes {
			err = errors.New("the reply to the greeting is too long")
		}
		if err != nil {
			b.lost(garbled(err))
			return nil
		}
		b.greetingReply, data = append(b.greetingReply, data[:n]...), data[n:]
		if piece&Last != 0 {
			b.greeted()
		}
	}
	return data
}

func (b *Backend) greeted() {
	provisional, err := b.link.Greeted(b.greetingReply)
	b.greetingReply = nil
	if err != nil {
		f := failure{reason: reasonGreeting, text: err.Error()}
		if _, ok := errors.AsType[Refusal](err); ok {
			f.reason = reasonRefused
		}
		b.lost(f)
		return
	}
	if provisional {
		b.retireAt = b.pool.worker.now + provisionalTime
	}
	if b.greetingsLeft--; b.greetingsLeft == 0 {
		b.becomeReady()
	}
}

// followRoute acts on a new routing table.
func (b *Backend) followRoute() {
	switch route := b.route(); {
	case b.conn == nil:
		b.reopen()
	case route.Term != b.term:
		b.lost(replaced)
	case route.Gone && b.pool.config.FailsOver():
		b.dropAt = min(b.dropAt, b.pool.worker.now+goneTime)
		b.retire()
	case route.Gone:
		b.displaced = true
		b.leave()
	case !slices.Contains(route.Addrs, b.addr):
		b.displaced = !b.pool.config.FailsOver()
		b.retire()
	}
}

// retire replaces the connection without a failure. The next one begins when
// this one has answered all it was sent, so no request overtakes another.
func (b *Backend) retire() {
	b.retiring, b.retireAt = true, Never
	b.conn.touch()
}

// leave closes the connection without a failure, once it has served all its requests.
func (b *Backend) leave() {
	b.leaving = true
	b.conn.touch()
}

// replaceConn ends a retiring connection that is owed nothing.
func (b *Backend) replaceConn() {
	if b.shared() {
		b.hangUp()
		b.dialIfNeeded()
	} else {
		b.lost(replaced)
	}
}

// hangUp closes the connection, if there is one. The caller sees to the requests.
func (b *Backend) hangUp() {
	if b.conn == nil {
		return
	}
	if b.state != dialing {
		b.server.stats.Connections--
	}
	b.conn.close()
	b.state, b.conn, b.link, b.greetingReply = disconnected, nil, nil, nil
	b.retireAt, b.addrDue, b.dropAt = Never, Never, Never
	b.retiring, b.leaving, b.displaced, b.interrupted = false, false, false, false
	b.reminder, b.remindAt = nil, Never
	b.push.Release(b.pool.worker.replies)
	b.stash.Release(b.pool.worker.replies)
}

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

	// Servers close idle connections; that is no failure.
	idle := state == ready && b.sent.count == 0 && f.reason != reasonTimeout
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
	if f.blames() {
		p.topology.Failed(b.server.index, since, now, f.text)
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
