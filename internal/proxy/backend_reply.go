package proxy

import (
	"fmt"

	"nuthatch/internal/stats"
)

func (b *Backend) received(data []byte) {
	w, conn := b.pool.worker, b.conn
	b.heardAt = w.now
	if b.state == greeting {
		data = b.receiveGreeting(data)
	}
	if b.conn == conn && b.stash.Len() == 0 {
		data = data[b.consume(data):]
	}
	if len(data) > 0 && b.conn == conn {
		b.stash.Append(w.replies, data)
		w.behind, conn.reading = true, false
		conn.touch()
	}
}

// consume matches replies to the requests that were sent, and returns the number
// of bytes used: all, unless pushes have used up the turn.
func (b *Backend) consume(data []byte) int {
	at := 0
	for conn := b.conn; at < len(data) && b.conn == conn; {
		r := b.sent.first
		var expect Expect
		if r != nil {
			expect = r.expect
		}
		n, piece, err := b.link.Scan(data[at:], expect)
		if err != nil && linkFailure(err).reason == reasonNotReady {
			b.lost(linkFailure(err))
			break
		}
		if r == nil && (err != nil || piece&Push == 0) {
			err = errUnasked
		}
		if err != nil {
			b.lost(garbled(err))
			break
		}
		b.server.stats.ResponseBytes += int64(n)
		bytes := data[at : at+n]
		at += n
		if piece&Push == 0 {
			b.receiveReply(r, bytes, piece)
		} else if b.receivePush(bytes, piece&Last != 0); b.pool.worker.pushedEnough() {
			return at
		}
	}
	return len(data)
}

// receiveReply handles a piece of a reply to r, the oldest sent request.
func (b *Backend) receiveReply(r *Request, bytes []byte, piece Piece) {
	if piece == Last|Error {
		b.diagnose(r)
	}
	if r.erred && r.skip == 0 && piece&Error == 0 {
		r.erred = false
		if r.client != nil {
			r.DropReply()
		}
	}
	if r.erred || (r.skip > 0 && piece&Error == 0) {
		bytes = nil
	}
	if piece&Last != 0 && r.skip == 0 {
		b.answered(bytes, piece&Error != 0)
		return
	}
	r = b.collect(bytes)
	if piece&Last != 0 {
		r.skip--
		r.erred = r.erred || piece&Error != 0
	}
}

// diagnose tells the topology what an error reply to r says of the server. The
// reply itself goes to the client like any other.
func (b *Backend) diagnose(r *Request) {
	link, ok := b.link.(Diagnoser)
	if !ok || b.declined {
		return
	}
	switch diagnosis, cause := link.Diagnose(r.expect); diagnosis {
	case Serving:
	case Declining:
		b.declined = true
		b.report(failure{reason: reasonNotReady, text: cause}, r.queuedAt)
	case MaybeDeclining:
		b.declined = true
		b.pool.topology.Suspect(b.server.index)
	case Demoted:
		b.pool.topology.Demoted(b.server.index, b.generation)
	}
}

// answered ends the oldest sent request, whose reply ends with last.
func (b *Backend) answered(last []byte, isError bool) {
	r := b.sent.pop()
	b.server.stats.Responses++
	b.redialed = false
	if b.timedIn--; b.timedIn == 0 {
		b.noteLatency()
	}
	if b.declined {
		b.declined = false
	} else {
		b.pool.topology.Answered(b.server.index)
	}
	b.observe(r, r.reply.Len()+len(last))
	if b.retiring || b.leaving {
		b.conn.touch()
	}

	c := r.client
	switch {
	case c == nil:
		b.pool.worker.freeRequest(r)
		return
	case isError:
		r.outcome = outcome{isError: true, reason: stats.ServerError}
		r.AppendReply(last)
		r.refused()
	case r == c.first && r.reply.Len() == 0:
		c.deliverWhole(last)
	case r.parent == nil && r.split == nil && r.reply.Len() == 0 && 0 < len(last) && len(last) <= shortReplyBytes:
		r.shortLen, r.done = uint8(copy(r.short[:], last)), true
	default:
		r.AppendReply(last)
		r.complete()
	}
	c.progress()
}

// progress follows the end of one of the client's requests at a backend.
func (c *Client) progress() {
	c.deliver()
	if c.parked > 0 {
		c.conn.touch()
	}
}

// collect keeps a piece of the oldest sent request's reply, and returns the
// request that is the oldest then. None of a reply reaches the client before it
// is whole, so one that is cut short can still become an error.
func (b *Backend) collect(piece []byte) *Request {
	r, w := b.sent.first, b.pool.worker
	c := r.client
	if c == nil {
		return r
	}
	if r.reply.Len()+len(piece) <= w.limits.ReplyBytes {
		if r.AppendReply(piece); r.skip == 0 && !r.erred && w.budget.Used() < w.budget.Limit()/2 {
			w.makeRoom(&r.reply, w.replies, b.link)
		}
		return r
	}

	// A stand-in with no client takes r's place and swallows the rest.
	standIn := w.newRequest(nil)
	standIn.backend, standIn.behind = b, r.behind
	standIn.queuedAt, standIn.bytes, standIn.expect, standIn.skip = r.queuedAt, r.bytes, r.expect, r.skip
	standIn.tag = r.tag
	if b.sent.first = standIn; b.sent.last == r {
		b.sent.last = standIn
	}
	r.backend, r.behind = nil, nil
	c.land()
	r.failFor(stats.Limit, fmt.Sprintf("reply over %d bytes; raise --max-memory", w.limits.ReplyBytes))
	r.complete()
	c.progress()
	return standIn
}
