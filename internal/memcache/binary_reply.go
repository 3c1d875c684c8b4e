package memcache

import "errors"

var (
	errMagic   = errors.New("reply is not a binary response")
	errLengths = errors.New("response has impossible lengths")
)

// A BinaryReplyScanner finds the end of each reply on one binary backend
// connection, however the stream is split into reads. The zero value is ready.
type BinaryReplyScanner struct {
	header header
	offset int // how much of the current packet has arrived
}

// Offset is how much of the current packet earlier calls of Scan have consumed.
func (s *BinaryReplyScanner) Offset() int { return s.offset }

// Missing is the number of bytes to come of a packet whose header has arrived.
func (s *BinaryReplyScanner) Missing() int {
	if s.offset < HeaderBytes {
		return 0
	}
	return HeaderBytes + s.header.bodyBytes() - s.offset
}

// Result is the status of the reply that Scan has just found the end of.
func (s *BinaryReplyScanner) Result() Result { return s.header.status() }

// Outcome is that of the same reply.
func (s *BinaryReplyScanner) Outcome() Outcome {
	if s.Result().isError() {
		return OutcomeError
	}
	return outcomeOf(Opcode(s.header[opcodeAt]).Op().Retrieval(), s.Result() == ResultOK)
}

// Scan borrows data and consumes n bytes of at most one packet of the reply to
// opcode. Only a reply to stat has several. After err the connection is out of
// step and must be closed.
func (s *BinaryReplyScanner) Scan(data []byte, opcode Opcode, opaque uint32) (n int, done bool, err error) {
	h := &s.header
	if s.offset < HeaderBytes {
		n = copy(h[s.offset:], data)
		switch {
		case h[0] != responseMagic:
			return 0, false, errMagic
		case s.offset+n < HeaderBytes:
			s.offset += n
			return n, false, nil
		case Opcode(h[opcodeAt]) != opcode || h.opaque() != opaque:
			return 0, false, errWrongReply
		case h.extraBytes()+h.keyBytes() > h.bodyBytes() || h.bodyBytes() > maxValueBytes+maxReplyLine:
			return 0, false, errLengths
		}
	}
	size := HeaderBytes + h.bodyBytes()
	n = min(len(data), size-s.offset)
	if s.offset += n; s.offset < size {
		return n, false, nil
	}
	s.offset = 0
	return n, opcode != opcodeStat || h.keyBytes() == 0 || h.status() != ResultOK, nil
}
