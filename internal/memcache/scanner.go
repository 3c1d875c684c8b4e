package memcache

import (
	"bytes"
	"math"
)

const (
	// maxLineBytes bounds every line but those of get and gets, its end
	// included. memcached closes a connection on which it has read more than
	// this without finding the end, so a longer gat cannot be forwarded safely.
	maxLineBytes = 2048

	// MaxForwardedLine bounds what Request.AppendLine appends.
	MaxForwardedLine = maxLineBytes + 1

	// maxIndent is how many spaces memcached allows before a long get.
	maxIndent = 100

	// nameWindow is how much of a line it takes to recognise a retrieval.
	nameWindow = maxIndent + len("gets ")

	// usualLineBytes holds any line with single spaces and no padded numbers. A
	// scanner keeps a buffer of this size for reuse, but none that is larger.
	usualLineBytes = 352
)

// Limits bound one request. Zero means no bound but the protocol's own.
type Limits struct {
	MaxRequestBytes int // a retrieval's line, or a storage command's line and data block
	MaxKeys         int // in one retrieval
}

func (l *Limits) requestBytes() int {
	if l.MaxRequestBytes <= 0 {
		return math.MaxInt
	}
	return l.MaxRequestBytes
}

// Status tells the caller of Scan what to do with the bytes that were consumed.
type Status uint8

// The outcomes of Scan.
const (
	Partial Status = iota // all of data belongs to an unfinished request: keep it
	Skipped               // drop the bytes, and those kept
	Whole                 // the bytes kept and these are one request: call Parse
	Refused               // as Skipped, and reply with Request.Error unless Request.NoReply
	Broken                // framing is lost: reply with Request.Error unless Request.HTTP, then close
)

type scanState uint8

const (
	inLine scanState = iota // between requests, or in a line whose start is in RequestScanner.line
	inGetLine
	inGatLine
	inBlock
	skippingLine
	skippingBlock
	broken
)

// A RequestScanner finds the text and meta requests in one client's stream, however it is split
// into reads. The zero value is ready.
type RequestScanner struct {
	// line copies the start of a line that spans reads, because the line says
	// how long the request is. A retrieval ends with its line and needs no copy.
	line []byte
	// left is the rest of a data block, or how much longer a retrieval's line may get.
	left    int
	maxKeys int // from the last Scan, for Parse
	state   scanState
}

// Scan borrows data and consumes n bytes of at most one request. It overwrites
// req and expects nothing of it, so all of a worker's clients can share one.
func (s *RequestScanner) Scan(data []byte, limits *Limits, req *Request) (n int, status Status) {
	if len(data) == 0 {
		return 0, Partial
	}
	s.maxKeys = limits.MaxKeys
	req.source = nil
	switch s.state {
	case inLine:
		return s.scanLine(data, limits, req)
	case inGetLine, inGatLine:
		n, ended := lineLength(data)
		return n, s.scanRetrieval(n, ended, req)
	case inBlock:
		if n = s.consumeBlock(len(data)); s.left > 0 {
			return n, Partial
		}
		return n, Whole
	case skippingBlock:
		return s.consumeBlock(len(data)), Skipped
	case skippingLine:
		n, ended := lineLength(data)
		if ended {
			s.state = inLine
		}
		return n, Skipped
	default:
		return len(data), s.fail(req, replyError)
	}
}

// Parse fills req from the request that Scan just called Whole. req borrows from
// whole. If req.Error is then set, it is the reply and nothing is forwarded.
func (s *RequestScanner) Parse(whole []byte, req *Request) {
	if len(whole) > 0 && req.source == &whole[0] {
		return
	}
	n, ended := lineLength(whole)
	if !ended {
		*req = Request{Error: replyError}
		return
	}
	req.parseLine(whole[:n], s.maxKeys)
	if req.Error == "" && req.Op.hasBlock() {
		req.setData(whole[n:])
	}
}

// Skipping reports whether the next bytes belong to a request that was refused.
// A new scanner could not take over there.
func (s *RequestScanner) Skipping() bool { return s.state == skippingLine || s.state == skippingBlock }

// Missing is the number of bytes to come of the value being read.
func (s *RequestScanner) Missing() int {
	if s.state != inBlock {
		return 0
	}
	return s.left
}

func (s *RequestScanner) scanLine(data []byte, limits *Limits, req *Request) (n int, status Status) {
	n, ended := lineLength(data)
	kept := len(s.line)
	if kept == 0 && ended && n <= min(maxLineBytes, limits.requestBytes()) { // the usual case
		req.parseLine(data[:n], s.maxKeys)
		return s.afterLine(data, n, 0, limits, req)
	}

	copied := min(n, max(0, nameWindow-kept))
	s.keep(data[:copied])
	if op := retrievalAt(s.line); op != OpNone {
		s.state, s.left = inGetLine, limits.requestBytes()-kept
		if op.touches() && limits.requestBytes() > maxLineBytes {
			s.state, s.left = inGatLine, maxLineBytes-kept
		}
		s.forgetLine()
		return n, s.scanRetrieval(n, ended, req)
	}
	if kept+n > maxLineBytes {
		return n, s.fail(req, replyLongLine)
	}
	s.keep(data[copied:n])
	if !ended {
		return n, Partial
	}
	req.parseLine(s.line, s.maxKeys)
	s.forgetLine()
	n, status = s.afterLine(data, n, kept, limits, req)
	req.source = nil // req borrows from the copy, so Parse must start over
	return n, status
}

// afterLine acts on the line just parsed into req: kept earlier bytes and data[:n].
func (s *RequestScanner) afterLine(data []byte, n, kept int, limits *Limits, req *Request) (int, Status) {
	if req.Error == "" && req.Op.hasBlock() {
		if req.blockBytes <= min(maxValueBytes, limits.requestBytes()-kept-n) {
			return s.startBlock(data, n, req)
		}
		req.Error = replyTooLarge
		if req.Op == OpSet || req.Op == OpMetaSet {
			req.StaleKey = req.Key
		}
	}
	switch {
	case req.Error == "":
		req.source = &data[0]
		return n, Whole
	case req.HTTP:
		*s, *req = RequestScanner{state: broken}, Request{HTTP: true}
		return n, Broken
	}
	if req.blockBytes > 0 {
		s.state, s.left = skippingBlock, req.blockBytes
	}
	return n, Refused
}

func (s *RequestScanner) startBlock(data []byte, n int, req *Request) (int, Status) {
	if arrived := len(data) - n; arrived < req.blockBytes {
		s.state, s.left = inBlock, req.blockBytes-arrived
		return len(data), Partial
	}
	end := n + req.blockBytes
	req.setData(data[n:end])
	req.source = &data[0]
	return end, Whole
}

func (s *RequestScanner) consumeBlock(available int) int {
	n := min(available, s.left)
	if s.left -= n; s.left == 0 {
		s.state = inLine
	}
	return n
}

// scanRetrieval accounts for n more bytes of a retrieval's line. One that is too
// long is refused at once, and its end is still known, so the stream goes on.
func (s *RequestScanner) scanRetrieval(n int, ended bool, req *Request) Status {
	if s.left -= n; s.left >= 0 {
		if !ended {
			return Partial
		}
		s.state = inLine
		return Whole
	}
	*req = Request{Error: replyLongLine}
	if s.state == inGatLine {
		req.Error = replyLongGat
	}
	if s.state = skippingLine; ended {
		s.state = inLine
	}
	return Refused
}

// retrievalAt returns the retrieval whose name, followed by a space, starts line, or OpNone.
func retrievalAt(line []byte) Op {
	line = line[:min(len(line), nameWindow)]
	text := skipSpaces(line)
	if end := bytes.IndexByte(text, ' '); end >= 0 && len(line)-len(text) <= maxIndent {
		if op := lookupOp(text[:end]); op.Retrieval() {
			return op
		}
	}
	return OpNone
}

// keep copies piece to the end of s.line, which never passes maxLineBytes.
func (s *RequestScanner) keep(piece []byte) {
	if need := len(s.line) + len(piece); need > cap(s.line) {
		size := usualLineBytes
		if need > size {
			size = maxLineBytes
		}
		s.line = append(make([]byte, 0, size), s.line...)
	}
	s.line = append(s.line, piece...)
}

func (s *RequestScanner) forgetLine() {
	if s.line = s.line[:0]; cap(s.line) > usualLineBytes {
		s.line = nil
	}
}

func (s *RequestScanner) fail(req *Request, reply string) Status {
	*s = RequestScanner{state: broken}
	*req = Request{Error: reply}
	return Broken
}
