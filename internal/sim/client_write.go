package sim

import (
	"slices"
	"time"
)

// write sends as many requests as the client's habits and the socket allow.
func (c *client) write() {
	w := c.world
	for !c.allSent && !c.closed && (len(c.awaited) < c.depth || c.withheld != nil) && c.in.len() < w.pipeBytes {
		if w.now < c.writeAt {
			w.set(&c.peer, c.writeAt)
			return
		}
		switch {
		case c.withheld != nil:
			c.in.write(c.withheld)
			c.withheld = nil
			c.notify()
		case len(c.sent) < c.requests:
			c.pause(c.send(c.nextComposer()))
		default:
			c.finishWriting()
		}
	}
}

// pause may take a rest after the request just sent, or before its last bytes.
func (c *client) pause(requestBytes int) {
	switch w := c.world; {
	case w.load != flood && w.strikes(clientStalls, c.name):
		n := w.skewed(requestBytes)
		c.withheld = slices.Clone(c.in.data()[c.in.len()-n:])
		c.in.unwrite(n)
		c.writeAt = w.now + oneOf(w.dice, latency, time.Second)
	case c.think > 0 && w.percent(30):
		c.writeAt = w.now + w.delay(c.think)
	}
}

func (c *client) nextComposer() composer {
	w := c.world
	if len(c.sent) == 0 && w.pool.RedisAuth != "" {
		return w.dialect.login
	}
	return w.nextAction()
}

// send writes one request and returns its length.
func (c *client) send(compose composer) int {
	w := c.world
	r := w.newRequest(c)
	w.scratch = compose(w.scratch[:0], r)
	c.in.write(w.scratch)
	c.notify()
	r.end, r.placement, r.forbidden = c.in.written(), len(w.monitor.placements)-1, c.saidFinal
	c.sent = append(c.sent, r)
	if !r.quiet && !r.forbidden {
		c.awaited = append(c.awaited, r)
	}
	return len(w.scratch)
}

func (c *client) finishWriting() {
	w := c.world
	c.allSent = true
	switch c.ending {
	case endsWhenAnswered:
	case endsByQuit:
		c.sendFinal(w.dialect.quit)
	case endsByBadFraming:
		c.sendFinal(w.dialect.badFraming)
	case endsWithinRequest:
		c.saidFinal = true
		bytes := c.send(w.nextAction())
		c.in.unwrite(w.between(1, bytes))
		fallthrough
	case endsByHalfClose:
		w.saw(halfClosed, c.name)
		c.in.ended = true
		c.notify()
	}
}

// sendFinal sends a request that ends the connection, and some that must not run after it.
func (c *client) sendFinal(compose composer) {
	c.send(compose)
	c.saidFinal = true
	for range c.world.IntN(3) {
		c.send(c.world.nextAction())
	}
}
