package proxy

import (
	"time"
)

// napTime is how often a client that waits for something outside the worker is
// looked at again.
const napTime = 4 * time.Millisecond

// A postponement says when a request that the session put off is served again.
type postponement uint8

const (
	notPostponed postponement = iota

	// With any of these, the request is in partial.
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
		c.postponed = untilAnswered
	}
	return c.owed == 0
}

// Nap postpones the current request, like AwaitReplies, for a few milliseconds
// or until Wake.
func (c *Client) Nap() { c.postponed = untilWoken }

// Postponed reports whether the current request will be served again.
func (c *Client) Postponed() bool { return c.postponed != notPostponed }

// Wake ends a Nap early. It may be called at any time on the client's worker.
func (c *Client) Wake() {
	if c.postponed == untilWoken {
		c.postponed = woken
	}
	c.conn.touch()
}

// HoldNext serves nothing after the current request until it is answered, and
// then calls Session.Answered.
func (c *Client) HoldNext() { c.held = true }

// napping reports whether only time will let the client go on.
func (c *Client) napping() bool {
	return c.postponed == untilWoken || (c.parked > 0 && c.inFlight == 0) || c.at(awaiting)
}
