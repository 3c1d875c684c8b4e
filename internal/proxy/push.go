package proxy

import (
	"slices"

	"nuthatch/internal/buffer"
)

const (
	// maxPushBacklog is how far a client may fall behind the messages pushed to
	// it. It is Redis's own limit for subscribers.
	maxPushBacklog = 32 << 20

	// sharedPushBytes is the size from which a message is not copied for each client.
	sharedPushBytes = 512
)

// A Message is something to push to many clients.
type Message struct {
	data   []byte
	shared *buffer.Shared // made when a second client needs it
	source int            // the server that it was published on, or NoServer
	pushed bool
}

// NewMessage is for a message that came on the connection that carries the
// client's replies. It borrows data until [LocalPool.Release].
func NewMessage(data []byte) Message { return Message{data: data, source: NoServer} }

// NewPublished is NewMessage for one that came from a server on another
// connection, and so may have overtaken the reply to the request that caused it.
func NewPublished(data []byte, server int) Message { return Message{data: data, source: server} }

// Release follows the last push of m.
func (p *LocalPool) Release(m *Message) {
	if m.shared != nil {
		m.shared.Release(p.worker.replies)
	}
	*m = Message{}
}

// Push copies a message that answers no request to the client. It comes after
// every reply that a server has already given, since it may invalidate them, and
// after the reply to any request that may have published it. It waits for no other.
func (c *Client) Push(m *Message) {
	w := c.conn.worker
	if (c.inputEnded && !c.at(sent)) || c.lagging {
		return
	}
	c.conn.touch()
	if int(c.pushBacklog) > min(maxPushBacklog, w.limits.ReplyBytes/3) {
		c.lagging = true // closing it here would pull it from under the caller's loop
		return
	}

	c.pushBacklog += int32(min(len(m.data), maxPushBacklog+1))
	queue := &c.conn.out
	if r := c.pushCarrier(m); r != nil {
		queue = &r.reply
		c.heldBytes += len(m.data)
	}
	c.batchAnswered = true
	before := w.replies.InUse()
	if m.pushed && len(m.data) >= sharedPushBytes {
		if m.shared == nil {
			m.shared = buffer.NewShared(w.replies, m.data)
		}
		queue.AppendShared(w.replies, m.shared)
	} else {
		queue.Append(w.replies, m.data)
	}
	m.pushed = true
	w.pushedBytes += w.replies.InUse() - before
}

// pushCarrier returns the request whose reply a push is added to, or nil if it
// can go out at once.
func (c *Client) pushCarrier(m *Message) *Request {
	var after *Request
	for r := c.first; r != nil; r = r.next {
		if r.begun() {
			after = r
		} else if m.source != NoServer && r.mayPublishOn(m.source) {
			after = r
		}
	}
	if after == nil || after.pushes {
		return after
	}
	r := c.conn.worker.newRequest(c)
	r.done, r.pushes, r.endsBatch, r.slot = true, true, true, NoServer
	r.next, after.next = after.next, r
	if c.last == after {
		c.last = r
	}
	c.owed++
	return r
}

// begun reports whether any part of r has its reply.
func (r *Request) begun() bool {
	if r.split != nil {
		for f := range r.Fragments() {
			if f.done {
				return true
			}
		}
	}
	return r.done
}

// mayPublishOn reports whether r, which has no reply yet, can be the cause of a
// message from server. Any command can, through keyspace events. A blocked request
// is left out, since it could hold the message up for ever.
func (r *Request) mayPublishOn(server int) bool {
	if r.split != nil {
		for f := range r.Fragments() {
			if f.mayPublishOn(server) {
				return true
			}
		}
	}
	b, p := r.backend, r.client.pool
	return b != nil && r.manner&Blocks == 0 &&
		(p.config.Cluster || slices.Equal(b.route().Addrs, p.table.Routes[server].Addrs))
}

func (c *Client) dropLagging() {
	c.pool.log.Warn("closing client", "client", c.peer.String(), "reason", "it is not reading the messages pushed to it",
		"held_bytes", c.conn.out.Len()+c.heldBytes)
	c.faulty = true
	c.close()
}

// pushedEnough reports whether this turn has fanned out as much as it may before
// the clients get their chance to read it.
func (w *Worker) pushedEnough() bool { return w.pushedBytes > w.budget.Share()/16 }

// catchUp goes on with the input that backends put aside in an earlier turn.
func (w *Worker) catchUp() {
	w.behind = false
	for _, b := range w.backends {
		conn := b.conn
		for b.stash.Len() > 0 && !w.pushedEnough() {
			// If the connection ends meanwhile, it must not free what is being read.
			stash := b.stash
			b.stash = buffer.Queue{}
			stash.Discard(w.replies, b.consume(stash.Front()))
			if b.stash = stash; b.conn != conn {
				b.stash.Release(w.replies)
			}
		}
		if b.stash.Len() > 0 {
			w.behind = true
		} else if b.conn == conn && b.state == ready && !conn.reading {
			conn.reading = true
			conn.touch()
		}
	}
}
