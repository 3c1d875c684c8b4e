package sim

import (
	"math"
	"time"
)

// read takes what the client's habits allow, and judges each whole reply.
func (c *client) read() {
	w := c.world
	most := math.MaxInt
	switch {
	case c.reading == readsNever:
		return
	case c.reading == readsAfterWriting && !c.closed && (!c.allSent || c.in.len() > w.pipeBytes):
		return
	case c.reading == readsSlowly && w.now < c.readAt:
		w.set(&c.peer, c.readAt)
		return
	case c.reading == readsSlowly:
		most, c.readAt = w.between(1, w.pipeBytes), w.now+w.delay(100*time.Millisecond)
	}
	for c.takeReply(c.fetch(most)) {
		most = 0
	}
	if c.out.fetched < c.out.len() {
		c.wakePeer()
	} else if c.out.ended {
		c.readEnd()
	}
}

// takeReply reports whether data began with a whole reply.
func (c *client) takeReply(data []byte) bool {
	w := c.world
	if len(data) == 0 {
		return false
	}
	if c.dialect.takePush != nil {
		if n, is := c.dialect.takePush(c, data); is {
			c.out.consume(int(n))
			return n != incomplete
		}
	}
	if len(c.awaited) == 0 {
		// A client that is shed is told why, even if its request has no reply.
		if !c.shed {
			w.fail("%s is owed nothing and got %.200q", c.name, data)
		}
		c.awaited = []*request{{client: c, verb: "nothing", line: always("no reply")}}
	}
	r := c.awaited[0]
	if r.silentOn != nil {
		if skipped, known := c.dialect.skipped(data, r); !known {
			return false
		} else if skipped {
			c.skip()
			return true
		}
	}
	got, n := c.dialect.parseReply(data, r)
	switch n {
	case incomplete:
		return false
	case malformed:
		w.fail("%v got bytes that are no reply to it: %.200q", r, data)
	}
	w.judge(r, got)
	if !got.failed && r.silentOn != nil && r.silentOn(&r.parts[0]) {
		w.fail("%v is quiet and got %q", r, got.line)
	}
	c.awaited = c.awaited[1:]
	c.out.consume(int(n))
	return true
}

// skip accepts that the oldest request, a quiet one, has had no reply.
func (c *client) skip() {
	r := c.awaited[0]
	if p := &r.parts[0]; !p.ran || p.refusal != "" || !r.silentOn(p) {
		c.world.fail("%v got no reply to the outcome %q %q", r, p.line, p.refusal)
	}
	c.world.saw(quietlySkipped, c.name)
	c.awaited = c.awaited[1:]
}

// readEnd checks that the proxy had a reason to end the connection, and closes it.
func (c *client) readEnd() {
	w := c.world
	for !c.shed && len(c.awaited) > 0 && c.awaited[0].silentOn != nil && c.isOwed(c.awaited[0]) {
		c.skip()
	}
	switch {
	case c.shed:
	case len(c.awaited) > 0 && c.awaited[0].interrupted():
		w.checkNotPopped(c.awaited[0])
	case len(c.awaited) > 0 && c.isOwed(c.awaited[0]):
		w.fail("%v got no reply before the connection closed", c.awaited[0])
	case c.out.len() > 0:
		w.fail("%s got part of a reply before the connection closed: %.200q", c.name, c.out.data())
	case !c.in.ended && !c.saidFinal && !c.engine.draining:
		w.fail("%s was closed for no reason", c.name)
	default:
		c.answered = true
	}
	c.gone = true
	if c.lingers {
		w.after(w.delay(time.Second), c.hangUp)
	} else {
		c.hangUp()
	}
}
