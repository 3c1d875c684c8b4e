package memcached

import (
	"errors"

	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

var (
	errWrongMark       = errors.New("reply has the opaque token or value of another request")
	errFull      error = proxy.NotReady("server is not ready: " + memcache.FullText)
)

// ungreeted is embedded in the links, which need no greeting. A server that is
// full greets them all the same, with a line of text whatever the protocol.
type ungreeted struct {
	admitted bool
	matched  int // how much of memcache.Full has come
}

func (*ungreeted) Greeting() (requests []byte, replies int) { return nil, 0 }

func (*ungreeted) Greeted([]byte) (provisional bool, err error) { return false, nil }

// turnedAway is given the input of a connection that is not yet admitted, and
// reports whether that has turned out to be the line of a full server.
func (u *ungreeted) turnedAway(data []byte) bool {
	rest := memcache.Full[u.matched:]
	n := min(len(data), len(rest))
	u.admitted = string(data[:n]) != rest[:n]
	u.matched += n
	return !u.admitted && n == len(rest)
}

// These are added to the memcache.Op of a request.
const (
	expectQuiet   proxy.Expect = 0x80 // it had the q flag
	expectSeveral proxy.Expect = 0x40 // it is part of a retrieval of several keys, which the merger counts
)

// lastPiece counts a reply that has ended, and describes its last piece.
func lastPiece(pool *proxy.LocalPool, outcome memcache.Outcome) proxy.Piece {
	switch outcome {
	case memcache.OutcomeError:
		return proxy.Last | proxy.Error
	case memcache.OutcomeHit:
		pool.CountLookups(1, 0)
	case memcache.OutcomeMiss:
		pool.CountLookups(0, 1)
	case memcache.OutcomeOther:
	}
	return proxy.Last
}

// A textLink is one connection to a server, for text and meta commands. What it
// expects of a reply is the request's memcache.Op, and the tag of a meta command
// is its memcache.Mark.
type textLink struct {
	ungreeted
	pool    *proxy.LocalPool
	backend *proxy.Backend
	scanner memcache.ReplyScanner
}

func (l *textLink) Scan(data []byte, expect proxy.Expect) (n int, piece proxy.Piece, err error) {
	if !l.admitted && l.turnedAway(data) {
		return 0, 0, errFull
	}
	op := memcache.Op(expect &^ (expectQuiet | expectSeveral))
	n, done, err := l.scanner.Scan(data, op)
	if !done {
		return n, 0, err
	}
	if op.Meta() {
		reply := l.scanner.Meta()
		r, mark := l.backend.Awaited()
		if !reply.Answers(op, memcache.Mark(mark)) {
			return 0, 0, errWrongMark
		}
		if r != nil && expect&expectQuiet != 0 && reply.Suppressed(op) {
			r.Quiet()
		}
	}
	outcome := l.scanner.Outcome()
	if expect&expectSeveral != 0 && outcome != memcache.OutcomeError {
		outcome = memcache.OutcomeOther
	}
	return n, lastPiece(l.pool, outcome), nil
}

func (l *textLink) Missing() int { return l.scanner.Missing() }

// A binaryLink is one connection to a server, for binary requests. What it
// expects of a reply is the opcode that was sent, and the tag is the opaque. A
// guarded request's notes are the client's memcache.Echo, which the link writes
// over the reply as it passes.
type binaryLink struct {
	ungreeted
	pool    *proxy.LocalPool
	backend *proxy.Backend
	scanner memcache.BinaryReplyScanner
}

func (l *binaryLink) Scan(data []byte, expect proxy.Expect) (n int, piece proxy.Piece, err error) {
	if !l.admitted && l.turnedAway(data) {
		return 0, 0, errFull
	}
	r, opaque := l.backend.Awaited()
	offset := l.scanner.Offset()
	n, done, err := l.scanner.Scan(data, memcache.Opcode(expect), opaque)
	if done {
		piece = lastPiece(l.pool, l.scanner.Outcome())
	}
	if err != nil || r == nil || !r.Guarded() {
		return n, piece, err
	}
	echo := memcache.Echo(r.Notes())
	echo.Restore(data[:n], offset)
	if done {
		r.Unguard()
		if echo.Opcode().Suppresses(l.scanner.Result()) {
			r.Quiet()
		}
	}
	return n, piece, nil
}

func (l *binaryLink) Missing() int { return l.scanner.Missing() }
