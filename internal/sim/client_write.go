package sim

import (
	"slices"
	"time"
)

// write sends as many requests as the client's habits and the socket allow.
func (c *client) write() {
	w := c.world
	for !c.allSent && !c.closed && c.mayWrite() && c.in.len() < w.pipeBytes {
		if w.now < c.writeAt {
			w.set(&c.peer, c.writeAt)
			return
		}
		switch {
		case c.withheld != nil:
			c.in.write(c.withheld)
			c.withheld = nil
			c.notify()
		case w.now < c.restUntil:
			w.set(&c.peer, c.restUntil)
			return
		case len(c.sent) < c.requests || len(c.script) > 0:
			c.pause(c.send(c.nextComposer()))
		default:
			c.finishWriting()
		}
	}
}

// mayWrite reports whether c has no reply to wait for first. It cannot wait for
// one that may never come.
func (c *client) mayWrite() bool {
	return len(c.awaited) < c.depth || c.withheld != nil || c.awaited[len(c.awaited)-1].silentOn != nil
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
		return c.dialect.login
	}
	if len(c.script) == 0 && w.load == chatter && w.percent(25) {
		c.script = c.dialect.script(c)
	}
	if len(c.script) == 0 {
		return c.nextAction()
	}
	next := c.script[0]
	c.script = c.script[1:]
	return next
}

// send writes one request and returns its length.
func (c *client) send(compose composer) int {
	w := c.world
	r := w.newRequest(c)
	r.forbidden = c.saidFinal
	w.scratch = compose(w.scratch[:0], r)
	c.in.write(w.scratch)
	c.notify()
	r.end = c.in.written()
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
		c.sendFinal(c.dialect.quit)
	case endsByBadFraming:
		c.sendFinal(c.dialect.badFraming)
	case endsWithinRequest:
		c.saidFinal = true
		bytes := c.send(c.nextAction())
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
		c.send(c.nextAction())
	}
}
