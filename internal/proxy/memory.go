package proxy

import (
	"cmp"
	"slices"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/stats"
)

const (
	// watchTime is how often a worker that holds much looks at the budget while
	// it has no traffic: another worker may be waiting for it to shed.
	watchTime = 10 * time.Millisecond

	outOfMemory = "out of memory: the proxy's buffers are at --max-memory"
)

// memoryState is a worker's view of the shared budget.
type memoryState struct {
	requests, replies int64 // the budget's figures that the rest follows from
	known             bool

	// congested means that requests have filled their part of the budget.
	congested bool
	window    window

	surveyed int64 // Worker.Buffered when its largest holder was last published
}

// Congested reports whether clients are [Conn.Metered]. When it turns true,
// an engine that reads ahead stops doing so.
func (w *Worker) Congested() bool { return w.memory.congested }

// checkMemory follows the budget. Its figures move in large steps, so nearly
// every call finds nothing to do.
func (w *Worker) checkMemory() {
	m := &w.memory
	requests, replies := w.budget.UsedBy(buffer.Requests), w.budget.UsedBy(buffer.Replies)
	limit := w.budget.Limit()
	if !m.known || requests != m.requests || replies != m.replies {
		m.requests, m.replies, m.known = requests, replies, true
		m.adjust(limit)
	}

	// The step between surveys is below the size at which memoryDue keeps watch,
	// so the watch ends once the worker holds little.
	if requests+replies > limit {
		w.shed()
	} else if moved := w.Buffered() - m.surveyed; max(moved, -moved) > limit/64 {
		w.publishLargest()
	}
}

// adjust sets the clients' window. Requests may fill a third of what replies
// leave, which keeps room to finish a large one.
func (m *memoryState) adjust(limit int64) {
	room := max((limit-m.replies)/3, limit/32)
	m.congested = m.requests > room || (m.congested && m.requests > room/4*3)

	m.window = window{requests: windowRequests, requestBytes: windowRequestBytes, replyBytes: int(limit / 16)}
	if m.congested {
		m.window.requests, m.window.requestBytes = congestedRequests, congestedRequestBytes
	}
	if m.replies > limit/2 {
		m.window.replyBytes = crowdedReplyBytes
	}
}

func (w *Worker) memoryDue() time.Duration {
	if max(w.Buffered(), w.memory.surveyed)-w.tlsInputBytes > w.budget.Limit()/32 {
		return w.now + watchTime
	}
	return Never
}

// A holder is a client or backend, with the bytes that giving it up would free.
type holder struct {
	client  *Client
	backend *Backend
	bytes   int
}

// input is the memory of what the client has sent and is not served yet.
func (c *Client) input() int { return c.partial.Len() + len(c.partial.Room()) + c.stash.Len() }

func (w *Worker) eachHolder(visit func(holder)) {
	for _, c := range w.clients {
		if bytes := c.input() + c.memo.Len() + c.chargedBytes + c.heldBytes + c.replyRoom() + c.conn.out.Held() + c.conn.secure.held(); bytes > 0 {
			visit(holder{client: c, bytes: bytes})
		}
	}
	// Requests outlive a client that has left, so a stalled backend can come to
	// hold more than any window allows.
	for _, b := range w.backends {
		if b.conn != nil && (b.oldest() != nil || b.pending.Len() > 0) {
			bytes := b.pending.Len() + b.conn.outputHeld() + (b.unsent.count+b.sent.count)*requestBytes
			visit(holder{backend: b, bytes: bytes})
		}
	}
}

func (w *Worker) publishLargest() int64 {
	largest := 0
	w.eachHolder(func(h holder) { largest = max(largest, h.bytes) })
	w.memory.surveyed = w.Buffered()
	w.budget.SetLargest(w.index, int64(largest))
	return int64(largest)
}

// shed gives up the largest holders until the budget has some room again. It
// leaves that to a worker with a larger one, unless the excess grows too great
// to wait.
func (w *Worker) shed() {
	limit := w.budget.Limit()
	elsewhere := w.budget.LargestElsewhere(w.index)
	ours := func(bytes int64) bool { return bytes >= elsewhere || w.budget.Used() > limit+limit/8 }
	if !ours(w.publishLargest()) {
		return
	}

	var holders []holder
	w.eachHolder(func(h holder) { holders = append(holders, h) })
	slices.SortStableFunc(holders, func(a, b holder) int { return cmp.Compare(b.bytes, a.bytes) })
	for _, h := range holders {
		if w.budget.Used() <= limit-limit/32 || !ours(int64(h.bytes)) {
			break
		}
		if h.client != nil {
			h.client.shed(h.bytes)
		} else if h.backend.conn != nil {
			h.backend.shed(h.bytes)
		}
	}
	w.publishLargest()
}

func (c *Client) shed(bytes int) {
	w := c.conn.worker
	input := c.input()
	reason := "max_memory: it is not reading its replies"
	switch {
	case c.memo.Len()+c.chargedBytes > bytes/2:
		reason = "max_memory: its transaction or subscriptions are the largest"
	case input > bytes/2:
		reason = "max_memory: its unfinished requests are the largest"
	case c.heldBytes+c.replyRoom() > bytes/2:
		reason = "max_memory: its unfinished replies are the largest"
	case c.conn.out.Len() == 0 && c.conn.secure.held() > bytes/2:
		reason = "max_memory: its TLS buffers are the largest"
	}
	c.pool.log.Warn("closing client", "client", c.peer.String(), "reason", reason,
		"held_bytes", bytes, "max_memory", w.budget.Limit())

	c.faulty = true
	if input < bytes || c.stopped {
		c.close()
		return
	}
	// Only input is in the way, so the client can be told.
	c.partial.Release(w.requests)
	c.stash.Release(w.requests)
	c.CountError(stats.Limit)
	c.ReplyError(outOfMemory)
	c.Quit()
}

// shed fails the requests that were never written, and the connection too if
// what it was given is the greater part.
func (b *Backend) shed(bytes int) {
	p := b.pool
	p.log.Warn("failing queued requests", "server", b.route().Name,
		"reason", "max_memory", "held_bytes", bytes, "max_memory", p.worker.budget.Limit())
	if unsent := b.pending.Len() + b.unsent.count*requestBytes; unsent > bytes/2 && b.owner == nil {
		b.failUnsent(failure{reason: reasonLocal, text: outOfMemory})
		return
	}
	b.lost(failure{reason: reasonLocal, text: outOfMemory})
}
