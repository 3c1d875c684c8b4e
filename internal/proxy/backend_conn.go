package proxy

import (
	"errors"
	"time"
)

// maxGreetingBytes bounds a reply to the greeting.
const maxGreetingBytes = 64 << 10

// dial begins a connection, which tries each of the server's addresses in turn.
func (b *Backend) dial() {
	b.dialedAt = b.pool.worker.now
	b.addrIndex, b.addrsLeft = b.server.nextAddr, len(b.route().Addrs)
	b.dialNext()
}

func (b *Backend) dialNext() {
	w, addrs := b.pool.worker, b.route().Addrs
	b.addr = addrs[b.addrIndex%len(addrs)]
	if b.addrsLeft--; b.addrsLeft > 0 {
		b.addrDue = w.now + addressTime
	}
	b.state, b.conn = dialing, &Conn{worker: w, backend: b}
	b.conn.touch()
}

// dialIfNeeded finds a new connection for the requests that were never written.
func (b *Backend) dialIfNeeded() {
	switch {
	case b.unsent.count == 0:
	case len(b.route().Addrs) == 0:
		b.failAll(unresolved.text)
	default:
		b.dial()
	}
}

func (b *Backend) connected() {
	p, conn := b.pool, b.conn
	b.server.nextAddr = b.addrIndex
	b.server.stats.Connections++
	p.stats.TotalConnections++
	b.link = p.protocol.NewLink(b.server.index)
	b.state, b.addrDue = ready, Never
	if requests, replies := b.link.Greeting(); replies > 0 {
		b.state, b.greetingsLeft = greeting, replies
		conn.out.Append(p.worker.requests, requests)
		conn.writing = true
	}
	conn.reading = true
	conn.touch()
}

// receiveGreeting consumes replies to the greeting and returns what follows them.
func (b *Backend) receiveGreeting(data []byte) []byte {
	for len(data) > 0 && b.state == greeting {
		n, done, err := b.link.Scan(data, 0)
		if err == nil && len(b.greetingReply)+n > maxGreetingBytes {
			err = errors.New("the reply to the greeting is too long")
		}
		if err != nil {
			b.lost(garbled(err))
			return nil
		}
		b.greetingReply, data = append(b.greetingReply, data[:n]...), data[n:]
		if done {
			b.greeted()
		}
	}
	return data
}

func (b *Backend) greeted() {
	provisional, err := b.link.Greeted(b.greetingReply)
	b.greetingReply = nil
	if err != nil {
		b.lost(failure{reason: reasonGreeting, text: err.Error()})
		return
	}
	if provisional {
		b.retireAt = b.pool.worker.now + provisionalTime
	}
	if b.greetingsLeft--; b.greetingsLeft == 0 {
		b.state = ready
	}
	b.conn.touch()
}

// retire replaces the connection without a failure. The next one begins when
// this one has answered all it was sent, so no request overtakes another.
func (b *Backend) retire() {
	b.retiring, b.retireAt = true, Never
	b.conn.touch()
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
	b.retiring, b.retireAt, b.addrDue = false, Never, Never
}

// lost handles the end of the connection by any cause but our own choice.
func (b *Backend) lost(f failure) {
	state := b.state
	b.hangUp()
	if state == dialing {
		b.addrIndex++
		b.server.nextAddr = b.addrIndex
		if b.addrsLeft > 0 && len(b.route().Addrs) > 0 {
			b.dialNext()
			return
		}
	}
	f.count(b.server.stats)

	// Servers close idle connections; that is no failure. Requests that were
	// about to use it get one more, so that a server that only ever accepts and
	// closes does not keep us dialing.
	idle := state == ready && b.sent.count == 0 && f.reason != reasonTimeout
	if idle && (b.unsent.count == 0 || !b.redialed) {
		b.redialed = b.unsent.count > 0
		b.dialIfNeeded()
		return
	}

	since := b.dialedAt
	if r := b.oldest(); r != nil {
		since = r.queuedAt
	}
	b.redialed = false
	b.report(f, since)
	b.failAll(f.text)
}

// report logs a failure and counts it against the server's health.
func (b *Backend) report(f failure, since time.Duration) {
	p, now := b.pool, b.pool.worker.now
	if b.server.complaint.allow(now) {
		p.log.Warn("backend failed", "server", p.config.Servers[b.server.index].Name, "reason", f.reason,
			"error", f.describe(), "requests", b.sent.count+b.unsent.count)
	}
	if f.reason != reasonLocal {
		p.topology.Failed(b.server.index, since, now, f.text)
	}
}

// failAll answers every request with an error. There is no connection.
func (b *Backend) failAll(text string) {
	b.failQueue(&b.sent, text)
	b.failUnsent(text)
}

func (b *Backend) failUnsent(text string) {
	b.pending.Release(b.pool.worker.requests)
	b.failQueue(&b.unsent, text)
}

func (b *Backend) failQueue(q *requestQueue, text string) {
	for q.count > 0 {
		r := q.pop()
		if c := r.client; c != nil {
			r.fail(text)
			c.deliver()
		} else {
			b.pool.worker.freeRequest(r)
		}
	}
}
