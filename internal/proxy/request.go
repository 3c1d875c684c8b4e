package proxy

import (
	"time"
	"unsafe"

	"nuthatch/internal/buffer"
	"nuthatch/internal/stats"
)

// A Request is a reply that a client is owed, or a fragment of one. It holds no
// bytes of the request: those go straight into the backend's queue.
//
// Two lists can hold it: its client's (or its parent's), and its backend's.
// Whichever lets go last frees it.
type Request struct {
	requestState

	// What follows is not cleared between uses, so that its cache lines are
	// touched only as far as they are filled.
	label label
	// short[:shortLen] is a whole reply that waits for an earlier one, which in a
	// pipeline most do. It spares them a chunk.
	short [shortReplyBytes]byte
}

type requestState struct {
	client  *Client  // nil once the client has left
	next    *Request // in the client's order, or among the parent's fragments
	backend *Backend // set while it is in that backend's queue
	behind  *Request // in that queue

	parent *Request // of a fragment
	split  *split   // of a request that has fragments
	kept   *kept    // of one that can be sent again

	// reply collects any other reply that cannot go to the client's output yet,
	// because it is incomplete or an earlier one is missing.
	reply buffer.Queue

	queuedAt time.Duration
	bytes    int
	slot     int32
	server   int32
	skip     int32 // replies to come before its own
	tag      uint32
	expect   Expect
	manner   Manner
	outcome
	shortLen uint8
	keptUse  keptUse

	done      bool
	erred     bool // the reply is an error among those skipped
	unrun     bool // no server ran it
	quiet     bool
	pushes    bool // it is no request, and only holds messages in their place
	endsBatch bool // the last of the requests that arrived together
}

// An outcome says whether a reply is an error, and whose.
type outcome struct {
	isError bool
	reason  stats.Reason
}

const (
	requestBytes = int(unsafe.Sizeof(Request{}))

	// shortReplyBytes makes a Request six cache lines long.
	shortReplyBytes = 148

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
	r.requestState = requestState{}
	r.label.clear()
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
		r.keepBytes(data)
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

// Server is the server that r last went to.
func (r *Request) Server() int { return int(r.server) }

// Slot is the slot that r was sent with.
func (r *Request) Slot() int { return int(r.slot) }
