package proxy

import (
	"time"
	"unsafe"

	"nuthatch/internal/buffer"
)

// A Request is a reply that a client is owed, or a fragment of one. It holds no
// bytes of the request: those go straight into the backend's queue.
//
// Two lists can hold it: its client's (or its parent's), and its backend's.
// Whichever lets go last frees it.
type Request struct {
	client  *Client  // nil once the client has left
	next    *Request // in the client's order, or among the parent's fragments
	backend *Backend // set while it is in that backend's queue
	behind  *Request // in that queue

	parent *Request // of a fragment
	split  *split   // of a request that has fragments
	kept   *kept    // of one that can be sent again

	// reply collects a reply that cannot go to the client's output yet, because
	// it is incomplete or an earlier one is missing.
	reply buffer.Queue

	queuedAt time.Duration
	bytes    int
	slot     int32
	server   int32
	skip     int32 // replies to come before its own
	expect   Expect
	manner   Manner

	done      bool
	failed    bool // the reply is the proxy's own error
	erred     bool // the reply is an error among those skipped
	unrun     bool // no server ran it
	quiet     bool
	pushes    bool // it is no request, and only holds messages in their place
	endsBatch bool // the last of the requests that arrived together
}

const (
	requestBytes = int(unsafe.Sizeof(Request{}))

	// Room for a turn's worth of small messages in one chunk, and so in one write.
	clientRoomBytes  = 4 << 10
	backendRoomBytes = 16 << 10

	// moveBytes is the size above which an assembled request is moved to the
	// backend rather than copied.
	moveBytes = 64 << 10
)

func (w *Worker) newRequest(c *Client) *Request {
	r := w.spareRequests.Get()
	if r == nil {
		r = new(Request)
	}
	w.requests.Charge(requestBytes)
	r.client, r.slot = c, NoServer
	return r
}

func (w *Worker) freeRequest(r *Request) {
	if r.kept != nil {
		w.releaseKept(r)
	}
	w.requests.Charge(-requestBytes)
	*r = Request{}
	w.spareRequests.Put(r)
}

// begin adds a request to the end of the client's order.
func (c *Client) begin() *Request {
	r := c.conn.worker.newRequest(c)
	if c.last == nil {
		c.first = r
		if c.epoch != c.pool.table.Epoch {
			c.followTable()
		}
	} else {
		c.last.next = r
	}
	c.last = r
	c.owed++
	return r
}

// Append copies the next bytes of the request to its backend.
func (r *Request) Append(data []byte) {
	if r.kept != nil {
		r.kept.bytes.Append(r.client.conn.worker.requests, data)
	}
	r.write(data)
}

func (r *Request) write(data []byte) {
	b := r.backend
	if b == nil {
		return // it has failed already
	}
	r.bytes += len(data)
	r.client.owedBytes += len(data)
	b.unsent.bytes += len(data)
	b.server.stats.RequestBytes += int64(len(data))

	w := b.pool.worker
	if whole := w.whole.Front(); len(data) > moveBytes && isSuffix(data, whole) {
		// The chunk lives on in the backend's queue, so the session's borrow holds.
		w.whole.Discard(w.requests, len(whole)-len(data))
		b.pending.Take(w.requests, &w.whole)
		return
	}
	b.pending.AppendRoomy(w.requests, data, backendRoomBytes)
}

// isSuffix reports whether part is the very memory that ends whole.
func isSuffix(part, whole []byte) bool {
	return len(part) <= len(whole) && &part[len(part)-1] == &whole[len(whole)-1]
}

// Quiet drops the reply, even if it is an error.
func (r *Request) Quiet() { r.quiet = true }

// Reply copies the proxy's own answer to the current request.
func (c *Client) Reply(reply []byte) {
	if c.first == nil {
		c.conn.out.AppendRoomy(c.conn.worker.replies, reply, clientRoomBytes)
		return
	}
	r := c.begin()
	r.AppendReply(reply)
	r.done = true
}

// ReplyError answers the current request with the protocol's general error.
func (c *Client) ReplyError(text string) {
	w := c.conn.worker
	w.scratch = c.session.AppendError(w.scratch[:0], text)
	c.Reply(w.scratch)
}

// errorReply borrows from the worker until it is called again.
func (p *LocalPool) errorReply(text string) []byte {
	w := p.worker
	w.scratch = p.protocol.AppendError(w.scratch[:0], text)
	return w.scratch
}

// AppendReply copies data to the end of r's reply.
func (r *Request) AppendReply(data []byte) {
	r.reply.Append(r.client.conn.worker.replies, data)
	r.client.heldBytes += len(data)
}

// DropReply empties r's reply.
func (r *Request) DropReply() {
	r.client.heldBytes -= r.reply.Len()
	r.reply.Release(r.client.conn.worker.replies)
}

// Fail makes the protocol's general error r's reply.
func (r *Request) Fail(text string) {
	r.DropReply()
	r.AppendError(text)
}

// AppendError adds the protocol's general error to the end of r's reply.
func (r *Request) AppendError(text string) {
	r.AppendReply(r.client.pool.errorReply(text))
	r.failed = true
}

// Failed reports whether r's reply is the proxy's own error rather than a server's.
func (r *Request) Failed() bool { return r.failed }

// fail ends a request that no backend took.
func (r *Request) fail(text string) {
	r.Fail(text)
	r.unrun = true
	r.complete()
}

// complete marks r's reply as whole. The caller then has the client deliver.
func (r *Request) complete() {
	r.done = true
	if r.parent != nil {
		r.parent.fragmentDone()
	}
}

// deliver moves the replies that are next in order to the output.
func (c *Client) deliver() {
	for r := c.first; r != nil && r.done; r = c.first {
		if r.split != nil {
			r.merge()
			continue
		}
		if r.failed {
			c.pool.stats.ForwardErrors++
		}
		if r.quiet {
			r.DropReply()
		}
		c.noteReply(r.reply.Len())
		c.heldBytes -= r.reply.Len()
		c.conn.out.Take(c.conn.worker.replies, &r.reply)
		c.popFirst()
	}
}

// deliverWhole is the short way for a reply that arrived in one piece for the
// client's oldest request.
func (c *Client) deliverWhole(reply []byte) {
	if !c.first.quiet {
		c.conn.out.AppendRoomy(c.conn.worker.replies, reply, clientRoomBytes)
	}
	c.noteReply(len(reply))
	c.popFirst()
}

func (c *Client) popFirst() {
	r := c.first
	if c.first = r.next; c.first == nil {
		c.last = nil
	}
	c.owed--
	c.owedBytes -= r.bytes
	c.batchAnswered = c.batchAnswered || r.endsBatch
	c.conn.touch()
	c.conn.worker.freeRequest(r)
}

// noteReply keeps an estimate of the client's reply size that rises at once and
// falls by halves.
func (c *Client) noteReply(size int) {
	c.replyBytes = max(size, c.replyBytes/2)
}

// disown lets go of a request on its client's side.
func (r *Request) disown() {
	w := r.client.conn.worker
	r.DropReply()
	if r.split != nil {
		r.releaseSplit()
	}
	if r.backend == nil {
		w.freeRequest(r)
		return
	}
	if r.kept != nil {
		w.releaseKept(r)
	}
	r.client, r.parent, r.next = nil, nil, nil
}

// A requestQueue holds a backend's requests, oldest first.
type requestQueue struct {
	first, last *Request
	count       int
	bytes       int
}

func (q *requestQueue) push(r *Request) {
	q.take(&requestQueue{first: r, last: r, count: 1, bytes: r.bytes})
}

// take moves all of from, which is not empty, to the end of q.
func (q *requestQueue) take(from *requestQueue) {
	if q.last == nil {
		q.first = from.first
	} else {
		q.last.behind = from.first
	}
	q.last = from.last
	q.count += from.count
	q.bytes += from.bytes
	*from = requestQueue{}
}

func (q *requestQueue) pop() *Request {
	r := q.first
	if q.first = r.behind; q.first == nil {
		q.last = nil
	}
	q.count--
	q.bytes -= r.bytes
	r.backend, r.behind = nil, nil
	if r.client != nil {
		r.client.inFlight--
	}
	return r
}
