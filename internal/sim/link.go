package sim

import (
	"math"
	"strconv"
	"time"
)

// A link is a server's end of one backend connection.
type link struct {
	*socket
	server  *server
	dialect *dialect // memcached tells it by the first byte
	asked   packet   // the head of the binary request being served

	authenticated bool
	password      string
	database      int
	lockedOut     bool // AUTH was refused, and so is every request

	redisLink

	served     int
	busyUntil  time.Duration
	swallowing bool // the call that is arriving has had its reply
	dead       bool // it will never read or write again
}

func newLink(s *server, sock *socket) *link {
	l := &link{socket: sock, server: s, dialect: s.world.dialect}
	sock.peer.run, sock.trailer = l.run, l.addUnasked
	return l
}

// run serves what has arrived. It goes on after the proxy has closed, as a real
// server does with what is in its buffers.
func (l *link) run() {
	w := l.world
	for !l.dead {
		if w.now < l.busyUntil {
			w.set(&l.peer, l.busyUntil)
			return
		}
		data := l.fetch(math.MaxInt)
		if l.waiter != nil {
			l.wait(data)
			return
		}
		if l.dialect == memcachedDialect && l.out.consumed == 0 && len(data) > 0 && data[0] == requestMagic {
			l.dialect = binaryDialect
		}
		c, n := l.dialect.parseCall(data)
		switch {
		case n == malformed:
			w.fail("%s got bytes that are no request: %.200q", l.name, data)
		case len(data) == 0:
			l.idle()
			return
		case n == incomplete:
			l.answerEarly(&c)
			return
		case l.swallowing:
			l.swallowing = false
		default:
			l.serve(&c)
		}
		l.out.consume(int(n))
	}
}

func (l *link) serve(c *call) {
	w := l.world
	if reply := l.dialect.intercept(l, c); reply != nil {
		l.answer(reply)
		l.announce(l.afterReply)
		l.afterReply = nil
		return
	}
	l.exclusive = l.exclusive || c.verb == "WATCH" // even one that is refused
	parts := l.claim(c)
	l.served++
	l.asking = false
	if l.lockedOut || w.strikes(errorReply, l.name) {
		line := l.refusal(parts[0].request)
		for _, p := range parts {
			p.refusal = line
		}
		if l.dialect.refuse != nil {
			l.answer(l.dialect.refuse(l, line))
		} else {
			l.answer([]byte(line + crlf))
		}
		return
	}
	if w.scratch = l.dialect.commands[c.verb](w.scratch[:0], l.server, parts); len(w.scratch) > 0 {
		l.answer(w.scratch)
	}
	l.announce(parts)
	if (w.load == upload || w.load == crush) && !w.calm {
		l.busyUntil = max(l.busyUntil, w.now+w.delay(20*time.Millisecond))
	}
}

// refusal is an error that answers r and no other request.
func (l *link) refusal(r *request) string {
	return l.dialect.errorPrefix + l.server.name + " refuses request " + strconv.Itoa(r.id)
}

// answer copies reply to the proxy, unless a fault comes between.
func (l *link) answer(reply []byte) {
	w := l.world
	switch {
	case w.strikes(serverReset, l.name):
		l.server.trouble()
		l.abort()
	case w.strikes(serverHang, l.name):
		l.hang()
	case w.strikes(truncatedReply, l.name):
		l.write(reply[:w.IntN(len(reply))])
		oneOf(w.dice, l.hang, l.abort, l.close)()
		l.server.trouble()
	case w.strikes(garbageReply, l.name):
		l.server.trouble()
		l.write([]byte(oneOf(w.dice, l.dialect.garbage...)))
	case w.strikes(serverStall, l.name):
		l.write(reply)
		l.busyUntil = w.now + w.delay(3*time.Second)
		if w.mayTimeOut() || w.features != 0 {
			l.server.trouble()
		}
	default:
		l.write(reply)
	}
}

func (l *link) write(data []byte) {
	l.in.write(data)
	l.notify()
}

// answerEarly may refuse a call of which only the start has arrived. Then it
// drops the rest, as memcached does, or closes, as Redis does.
func (l *link) answerEarly(c *call) {
	w := l.world
	if l.swallowing || len(c.keys) == 0 || l.inMulti || w.layout != static || !w.strikes(earlyError, l.name) {
		return
	}
	r := w.requestOf(c)
	if r == nil {
		return // claim reports it once it is whole
	}
	line := l.refusal(r)
	for i := range r.parts {
		if p := &r.parts[i]; p.key == string(c.keys[0]) {
			p.refusal = line
		}
	}
	l.write([]byte(line + crlf))
	l.swallowing = true
	if len(r.parts) > 1 || w.percent(30) {
		l.server.trouble() // the keys that have not arrived fail too
	}
	if l.server.troubled && w.percent(50) {
		l.close()
	}
}

// idle may close a connection on which nothing is owed. That excuses an error
// only if the proxy hands it a request before it has heard.
func (l *link) idle() {
	if l.served > 0 && !l.closing && l.quiet() && l.world.strikes(idleClose, l.name) {
		if l.close(); l.exclusive {
			l.server.trouble() // its state is lost, and the proxy does not dial again for it
		}
		l.watch = func() {
			if l.conn.Writing() {
				l.server.trouble()
			}
		}
	}
}

// addUnasked may put a reply behind the last one owed, in the same read. If it
// came later it could meet a request, and no proxy could tell it from the answer.
func (l *link) addUnasked() {
	if !l.dead && l.quiet() && l.waiter == nil && l.world.strikes(unaskedReply, l.name) {
		l.server.trouble()
		l.in.write([]byte(l.dialect.unasked))
	}
}

// hang goes silent, for good if the proxy has a limit that will end the wait.
// It has none for a blocking command, or a greeting that no request is waiting behind.
func (l *link) hang() {
	l.server.trouble()
	l.dead = true
	if w := l.world; !w.mustTimeOut() || l.served == 0 || l.exclusive {
		w.after(w.delay(3*time.Second), l.abort)
	}
}

func (l *link) close() {
	l.dead = true
	l.hangUp()
}

func (l *link) abort() {
	l.dead = true
	l.reset()
}
