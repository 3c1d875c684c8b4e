package sim

import (
	"math"
	"net/netip"
	"strconv"
	"time"

	"nuthatch/internal/proxy"
)

// A client sends requests and judges the replies.
type client struct {
	*socket
	habits
	index   int
	dialect *dialect

	sent      []*request
	awaited   []*request        // those that are owed a reply and have not had it
	latest    [][slots]progress // by server and slot
	script    []composer        // what it has decided to send next
	restUntil time.Duration     // before the next request
	withheld  []byte            // the end of a request, to be written at writeAt
	writeAt   time.Duration
	readAt    time.Duration
	saidFinal bool
	allSent   bool

	redisClient

	// The reasons for which the proxy may close it early.
	refused   bool
	shed      bool
	owedUntil int // a drain disowns the requests that end later in the stream

	answered bool // it has had all that it was owed
	gone     bool
	leftAt   time.Duration
	flow     flowWatch
}

func newClient(w *world, e *engine, h habits) *client {
	index := len(w.visitors)
	c := &client{
		socket: newSocket(e, "client"+strconv.Itoa(index)), habits: h, index: index, dialect: w.dialect,
		latest: make([][slots]progress, len(w.servers)), owedUntil: math.MaxInt,
	}
	c.peer.run, c.watch = c.run, c.watchFlow
	w.visitors = append(w.visitors, c)
	return c
}

func (c *client) connect() { c.engine.post(c.accepted) }

func (c *client) accepted() {
	w := c.world
	if c.refused = w.pool.MaxClients > 0 && w.admitted() >= w.pool.MaxClients; c.refused {
		w.saw(clientRefused, c.name)
		c.awaited = []*request{{client: c, verb: "connect", line: always(w.dialect.errorPrefix + textMaxClients)}}
		c.saidFinal = true
	} else if c.dialect == memcachedDialect && w.load == chatter && w.percent(40) {
		w.saw(binarySpoken, c.name)
		c.dialect = binaryDialect
	}
	w.note(c.name, "accepted by "+c.engine.name, nil)
	c.attach(c.engine.worker.Accept(0, proxy.Peer{AddrPort: netip.AddrPortFrom(netip.IPv6Loopback(), uint16(c.index))}))
	if c.engine.draining {
		c.cutOff()
	}
	if c.leaves {
		w.after(w.delay(4*w.span), c.leave)
	}
	if c.reading == readsNever {
		w.after(w.delay(4*time.Second), c.leave)
	}
	c.wakePeer()
}

func (w *world) admitted() (count int) {
	for _, c := range w.visitors {
		if c.conn != nil && !c.refused && (!c.conn.Closing() || c.inTransit) {
			count++
		}
	}
	return count
}

// cutOff notes that the proxy takes no further input from c.
func (c *client) cutOff() { c.owedUntil = c.in.consumed }

func (c *client) run() {
	if !c.gone {
		c.write()
		c.read()
	}
	if !c.gone {
		c.write()
	}
	if !c.gone && c.allSent && len(c.awaited) == 0 && c.ending == endsWhenAnswered && !c.in.ended {
		c.in.ended = true
		c.notify()
	}
}

// leave closes the socket, and loses some of what was yet to be sent.
func (c *client) leave() {
	if c.gone {
		return
	}
	c.world.note(c.name, "leaves", nil)
	c.gone, c.leftAt = true, c.world.now
	if c.reset(); c.world.percent(50) {
		c.err = 0
	}
}

// checkFinished runs when nothing is left to happen.
func (c *client) checkFinished() {
	w := c.world
	if !c.gone || !c.closed {
		w.fail("%s is stuck with %d of %d requests unanswered; closed: %t", c.name, len(c.awaited), len(c.sent), c.closed)
	}
	for _, r := range c.sent {
		if c.answered && r.quiet && c.isOwed(r) && len(r.parts) > 0 && !r.parts[0].ran && !w.mayFail(&r.parts[0]) {
			w.fail("%v never ran", r)
		}
	}
	c.sent = nil // the next act forgets the faults that excused them
}

func (c *client) isOwed(r *request) bool { return !r.forbidden && r.end <= c.owedUntil }
