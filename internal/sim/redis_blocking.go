package sim

import (
	"strconv"
	"time"
)

// releaseTime is ample for the proxy to let go of a waiter whose client has left.
const releaseTime = 2 * time.Second

// A waiter is a pop that found its list empty.
type waiter struct {
	*part
	since time.Duration
}

func redisListPush(dst []byte, r *request) []byte {
	r.verb, r.line = "RPUSH", always(":1")
	r.addKey(r.client.world.IntN(fewSlots))
	r.parts[0].stores = value{id: r.id}
	return appendRedisRequest(dst, r)
}

func redisListPop(dst []byte, r *request) []byte {
	r.verb = "BLPOP"
	r.addKey(r.client.world.IntN(fewSlots))
	r.line = func(r *request) string {
		if p := &r.parts[0]; p.found.hit() {
			return "* $" + p.key + " $" + p.found.head()
		}
		return "null"
	}
	return appendCommand(dst, r.verb, r.parts[0].key, strconv.Itoa(r.id))
}

// interrupted reports whether r is a pop whose client's input has ended, which
// Redis too takes for its leaving.
func (r *request) interrupted() bool {
	return r.verb == "BLPOP" && (r.client.in.ended || r.client.engine.draining)
}

// checkNotPopped runs for a pop whose client is still reading, and gets no element.
func (w *world) checkNotPopped(r *request) {
	if p := &r.parts[0]; p.found.hit() && !w.mayFail(p) {
		w.fail("%v took element %d, which is lost", r, p.found.id)
	}
}

func redisPush(dst []byte, s *server, parts []*part) []byte {
	p := parts[0]
	s.lists[p.slot] = append(s.lists[p.slot], p.stores)
	return append(dst, ":1\r\n"...)
}

func redisPop(dst []byte, s *server, parts []*part) []byte {
	p, w := parts[0], s.world
	l := p.link
	if len(s.lists[p.slot]) > 0 {
		return s.pop(dst, p)
	}
	blocked := &waiter{p, w.now}
	l.waiter = blocked
	w.after(oneOf(w.dice, w.delay(w.span), w.delay(time.Second), 5*time.Second), func() {
		if l.waiter == blocked && l.live() {
			l.checkWanted()
			l.unblock([]byte(nullArray(l.resp3) + crlf))
		}
	})
	return dst
}

func (s *server) pop(dst []byte, p *part) []byte {
	p.found, s.lists[p.slot] = s.lists[p.slot][0], s.lists[p.slot][1:]
	return appendCommand(dst, p.key, p.found.head())
}

func (s *server) serveWaiter(slot int) {
	for _, l := range s.links {
		if l.live() && l.waiter != nil && l.waiter.slot == slot {
			s.world.saw(waiterServed, l.name)
			l.checkWanted()
			l.unblock(s.pop(nil, l.waiter.part))
			return
		}
	}
}

// wait is what a blocked connection does with its input.
func (l *link) wait(input []byte) {
	if len(input) > 0 {
		l.world.fail("%s is blocked by %v and got %.100q", l.name, l.waiter.request, input)
	}
	if l.out.ended {
		l.world.saw(waiterReleased, l.name)
		l.waiter.ran, l.waiter = false, nil
		l.close()
	}
}

func (l *link) unblock(reply []byte) {
	l.waiter = nil
	l.answer(reply)
	l.wakePeer()
}

// dismissWaiters ends the waits that the server can no longer serve.
func (s *server) dismissWaiters(refusal func(slot int) string) {
	for _, l := range s.links {
		if !l.live() || l.waiter == nil {
			continue
		}
		if line := refusal(l.waiter.slot); line != "" {
			l.waiter.ran = false
			l.unblock([]byte(line + crlf))
		}
	}
}

func (l *link) checkWanted() {
	l.checkFollowed()
	w, r := l.world, l.waiter.request
	if left := r.client.leftAt; left != 0 && w.now-max(left, l.waiter.since) > releaseTime && !l.out.ended {
		w.fail("%s is still blocked by %v, who left at %v", l.name, r, left)
	}
}
