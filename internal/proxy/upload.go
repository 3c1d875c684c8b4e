package proxy

import (
	"time"

	"nuthatch/internal/buffer"
)

const (
	// uploadTime is how long one client may take before the next gets its turn.
	uploadTime = 500 * time.Millisecond

	// uploadPollTime is how often a worker with waiting clients asks for the turn.
	uploadPollTime = 2 * time.Millisecond
)

// An uploadGate lets large requests in one at a time while requests are
// congested. A request frees nothing until it is whole, so reading a little
// from each of many clients would fill the budget, and pausing them all would
// never end.
type uploadGate struct {
	waiting waitList

	// client has the turn until its request is answered, or until the time is
	// up while it is still sending.
	client   *Client
	until    time.Duration
	received bool

	// askAt gives other workers their chance after this one had a turn.
	askAt time.Duration
}

// mustGate reports whether c is to wait for a turn before more of its request is
// read. A modest request needs none while there is room, so that a stalled server
// does not hold up those for the others.
func (w *Worker) mustGate(c *Client) bool {
	if !w.memory.congested || c.partial.Len() < congestedRequestBytes || c == w.uploads.client {
		return false
	}
	limit := w.budget.Limit()
	modest := int64(c.partial.Len()+c.session.Missing()) <= limit/256
	return !modest || w.budget.UsedBy(buffer.Requests) > limit/2
}

// uploaded notes that c has no unfinished request.
func (w *Worker) uploaded(c *Client) {
	c.gated = false
	if c == w.uploads.client {
		w.uploads.received = true
	}
}

func (w *Worker) endUpload() {
	w.budget.EndUpload()
	w.uploads.client, w.uploads.askAt = nil, w.now+uploadPollTime
}

func (w *Worker) admitUploads() {
	g := &w.uploads
	if c := g.client; c != nil {
		over := w.now >= g.until
		if g.received {
			over = c.owedBytes < congestedRequestBytes || c.first.manner&Blocks != 0
		}
		if over || !w.memory.congested {
			w.endUpload()
		}
	}
	for c := g.waiting.first; c != nil; c = g.waiting.first {
		if w.memory.congested {
			if g.client != nil || w.now < g.askAt || !w.budget.BeginUpload() {
				return
			}
			g.client, g.until, g.received = c, w.now+uploadTime, false
		}
		c.gated = false
		c.waitIn(nil)
		c.conn.touch()
	}
}

func (w *Worker) uploadsDue() time.Duration {
	if w.uploads.client != nil || w.uploads.waiting.first != nil {
		return w.now + uploadPollTime
	}
	return Never
}
