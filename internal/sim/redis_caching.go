package sim

import (
	"slices"
	"time"
)

// invalidationTime is longer than the proxy takes to notice any fault.
const invalidationTime = 5 * time.Second

func (c *client) cachingScript() []composer {
	w := c.world
	start := "CLIENT TRACKING ON\r\n"
	if w.pool.ExclusiveConnections == plentyExclusive && w.percent(25) {
		start = "CLIENT TRACKING ON BCAST\r\n"
	}
	return slices.Concat(
		[]composer{redisHello(true), setTracking(true, start), redisMultiGet},
		c.somePlain(8),
		[]composer{resting(oneOf(w.dice, 0, 7*time.Second, 7*time.Second), redisGet), setTracking(false, "CLIENT TRACKING OFF\r\n")},
	)
}

func setTracking(on bool, text string) composer {
	return func(dst []byte, r *request) []byte {
		if r.client.session.tracking = on; !on {
			r.then = func() { r.client.checkCache(r.sentAt) }
		}
		return literal(text, "+OK")(dst, r)
	}
}

// remember caches what p found, as a client does on reading the reply.
func (c *client) remember(p *part) {
	if r := p.request; r.session.tracking && r.values && p.found.hit() {
		c.cache[p.slot] = p
	}
}

// invalidate takes the last word of an invalidation.
func (c *client) invalidate(word string) {
	if slot, _ := cutKey([]byte(word)); slot < 0 {
		c.world.saw(cacheFlushed, c.name)
		clear(c.cache[:])
	} else if c.cache[slot] != nil {
		c.world.saw(invalidated, c.name)
		c.cache[slot] = nil
	}
}

// checkCache runs when tracking has ended, which the client asked for at that time.
func (c *client) checkCache(at time.Duration) {
	for _, p := range c.cache {
		// Nothing is pushed to a client whose connection is about to end.
		if p != nil && p.staleAt != 0 && at-p.staleAt > invalidationTime && !c.engine.draining {
			c.world.fail("%s still caches %s from %v, which changed at %v", c.name, p.key, p.request, p.staleAt)
		}
	}
	clear(c.cache[:])
}

func (l *link) track(p *part) {
	if l.tracking {
		l.tracked[p.slot], p.staleAt = true, 0
		l.world.cached[p.slot] = append(l.world.cached[p.slot], p)
	}
}

// changed follows a write on s. It outdates what was read from the same data,
// and from anywhere if the key is now with s.
func (s *server) changed(slot int) {
	w := s.world
	owns := w.layout == static && s.owns(slot)
	w.cached[slot] = slices.DeleteFunc(w.cached[slot], func(p *part) bool {
		if s.isolated || (!owns && p.link.server.store != s.store) {
			return false
		}
		p.staleAt = w.now
		return true
	})
	s.touch(slot)
}

// touch tells those who watch or track a key on s, or on a copy of it.
func (s *server) touch(slot int) {
	w := s.world
	for _, other := range w.servers {
		if !s.copiesTo(other) {
			continue
		}
		for _, l := range other.links {
			if l.watched != nil && l.watched.slot == slot {
				l.watchTripped = true
			}
			if l.live() && (l.tracked[slot] || l.broadcast) {
				l.tracked[slot] = false
				l.write(appendCommand([]byte(">2\r\n$10\r\ninvalidate\r\n"), w.keyOf(slot)))
			}
		}
	}
}
