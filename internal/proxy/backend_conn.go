package proxy

import (
	"errors"
	"slices"
)

// maxGreetingBytes bounds a reply to the greeting.
const maxGreetingBytes = 64 << 10

// dial begins a connection, which tries each of the server's addresses in turn.
func (b *Backend) dial() {
	b.dialedAt = b.pool.worker.now
	b.addrs = b.route().Addrs
	b.addrIndex, b.addrsLeft = b.server.nextAddr, len(b.addrs)
	b.term, b.generation, b.redialAt = b.route().Term, b.route().Generation, Never
	b.dialNext()
}

func (b *Backend) dialNext() {
	w := b.pool.worker
	b.addr = b.addrs[b.addrIndex%len(b.addrs)]
	if b.addrsLeft--; b.addrsLeft > 0 {
		b.addrDue = w.now + addressTime
	}
	b.leaving = b.removed() || b.strand >= b.pool.config.ServerConnections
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
	b.addrDue, b.fastest, conn.reading = Never, Never, true
	b.greet()
}

// greet sends what is left of the greeting.
func (b *Backend) greet() {
	p, conn := b.pool, b.conn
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
			b.lost(linkFailure(err))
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
		} else if _, ok := errors.AsType[NotReady](err); ok {
			f.reason = reasonNotReady
		}
		b.lost(f)
		return
	}
	if provisional {
		b.retireAt = b.pool.worker.now + provisionalTime
	}
	if b.greetingsLeft--; b.greetingsLeft == 0 {
		b.greet()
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
	case !slices.Contains(route.Addrs, b.addr) || route.Generation != b.generation:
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
	b.retiring, b.leaving, b.displaced, b.interrupted, b.declined = false, false, false, false, false
	b.reminder, b.remindAt, b.timedIn = nil, Never, 0
	b.push.Release(b.pool.worker.replies)
	b.stash.Release(b.pool.worker.replies)
}
