package proxy

import (
	"time"

	"nuthatch/internal/buffer"
)

// napTime is how often a client that waits for something outside the worker is
// looked at again.
const napTime = 4 * time.Millisecond

// A pause is the reason why a client's next request is not served.
type pause uint8

const (
	notPaused pause = iota

	// The session has postponed a request, which is in partial.
	untilAnswered
	untilWoken
	woken
)

// Owed is the number of earlier requests that have no reply yet.
func (c *Client) Owed() int { return c.owed }

// AwaitReplies reports whether every earlier request is answered. If not, the
// current request is postponed until they are: Serve must return without having
// acted on it, and is called with it again.
func (c *Client) AwaitReplies() bool {
	if c.owed > 0 {
		c.pause = untilAnswered
	}
	return c.owed == 0
}

// Nap postpones the current request, like AwaitReplies, for a few milliseconds
// or until Wake.
func (c *Client) Nap() { c.pause = untilWoken }

// Postponed reports whether the current request will be served again.
func (c *Client) Postponed() bool { return c.pause != notPaused }

// Wake ends a Nap early. It may be called at any time on the client's worker.
func (c *Client) Wake() {
	if c.pause == untilWoken {
		c.pause = woken
	}
	c.conn.touch()
}

// HoldNext serves nothing after the current request until it is answered, and
// then calls Session.Answered.
func (c *Client) HoldNext() { c.held = true }

// serveAssembled serves the request in partial, and leaves it there if it is postponed.
func (c *Client) serveAssembled() {
	w := c.conn.worker
	w.whole, c.partial, c.pause = c.partial, buffer.Queue{}, notPaused
	c.serveOne(w.whole.Flatten(w.requests))
	if c.pause != notPaused {
		c.partial, w.whole = w.whole, buffer.Queue{}
	}
	w.whole.Release(w.requests)
	w.uploaded(c)
}

// resume goes on with whatever the client was waiting to do, as far as it can.
func (c *Client) resume() {
	w := c.conn.worker
	for {
		if w.handover != nil || c.move != nil {
			c.reviewMove()
		}
		switch {
		case c.parked > 0 && c.inFlight == 0 && w.now >= c.resendAt:
			c.resendParked()
		case c.held && c.owed == 0:
			c.held = false
			c.session.Answered()
		case c.pause == woken || (c.pause == untilAnswered && c.owed == 0):
			c.pool.refresh()
			if c.held || c.parked > 0 || c.behindTable() {
				c.pause = untilAnswered
				continue
			}
			c.serveAssembled()
			c.endBatch()
			c.deliver()
		case c.stash.Len() > 0 && !c.mustWait():
			c.stash.Discard(w.requests, c.serve(c.stash.Front()))
		default:
			return
		}
	}
}

// behindTable reports whether the client has requests in flight that were routed
// by an older table. A later one for the same key could overtake them.
func (c *Client) behindTable() bool { return c.epoch != c.pool.table.Epoch && c.owed > 0 }

// napping reports whether only time will let the client go on.
func (c *Client) napping() bool {
	return c.pause == untilWoken || (c.parked > 0 && c.inFlight == 0) || c.at(awaiting)
}

// Remember copies data to the end of what the session has put aside. It reports
// false, and copies nothing, if that would exceed the size of one request.
func (c *Client) Remember(data []byte) bool {
	w := c.conn.worker
	if c.memo.Len()+len(data) > w.limits.RequestBytes {
		return false
	}
	c.memo.Append(w.requests, data)
	return true
}

// Remembered borrows what was put aside, until Forget.
func (c *Client) Remembered() []byte { return c.memo.Flatten(c.conn.worker.requests) }

// Forget drops what was put aside.
func (c *Client) Forget() { c.memo.Release(c.conn.worker.requests) }

// Charge counts memory that the session holds for the client against the budget.
// A negative number gives it back, as closing the client does.
func (c *Client) Charge(bytes int) {
	c.chargedBytes += bytes
	c.conn.worker.replies.Charge(bytes)
}
