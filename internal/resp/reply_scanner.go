package resp

import (
	"bytes"
	"fmt"
)

type replyPhase uint8

const (
	atValue replyPhase = iota
	inText
	inInteger
	inLength
	inBulk
)

const (
	// maxOpenValues bounds the values that aggregates have announced and not yet sent.
	maxOpenValues = 1 << 40

	maxIntegerBytes = len("-9223372036854775808\r")
)

// A ReplyScanner finds the end of each reply of one backend. It counts the
// values still to come instead of keeping a stack, so replies may nest to any
// depth at no cost. The zero value is ready, for RESP2.
type ReplyScanner struct {
	number number
	open   int64 // values to come after the current one
	left   int64 // bytes of a bulk string to come, or of an integer seen
	phase  replyPhase
	kind   byte // the current value's first byte
	sawCR  bool
	digit  bool // the integer's last byte was one

	// Strings and Nulls count the bulk strings and null values scanned, for the
	// caller to read and reset.
	Strings, Nulls int

	// RESP3 admits the types that protocol adds.
	RESP3 bool
}

// Scan consumes n bytes of data, up to the end of one reply. After an error the
// stream cannot be resumed.
func (s *ReplyScanner) Scan(data []byte) (n int, done bool, err error) {
	for n < len(data) {
		used, ended := 0, false
		if s.phase == atValue {
			_, used = wholeBulk(data[n:])
			if ended = used > 0; ended {
				s.Strings++
			}
		}
		if !ended {
			if used, ended, err = s.step(data[n:]); err != nil {
				return n, false, err
			}
		}
		n += used
		if ended {
			s.phase = atValue
			if s.open == 0 {
				return n, true, nil
			}
			s.open--
		}
	}
	return n, false, nil
}

// Missing is the number of bytes to come of the string being read.
func (s *ReplyScanner) Missing() int {
	if s.phase != inBulk {
		return 0
	}
	return int(min(s.left, MaxBulkBytes))
}

// step consumes as much of data as belongs to the current phase. For an
// aggregate, the value that ends is its header.
func (s *ReplyScanner) step(data []byte) (n int, ended bool, err error) {
	switch s.phase {
	case atValue:
		return 1, false, s.begin(data[0])
	case inText:
		return s.text(data)
	case inInteger:
		return s.integer(data)
	case inLength:
		return s.length(data)
	default:
		n, ok := skipBulk(data, s.left)
		if !ok {
			return 0, false, errArgEnd
		}
		s.left -= int64(n)
		return n, s.left == 0, nil
	}
}

func (s *ReplyScanner) begin(kind byte) error {
	s.kind, s.sawCR, s.digit, s.left = kind, false, false, 0
	known := true
	switch kind {
	case '+', '-':
		s.phase = inText
	case ':':
		s.phase = inInteger
	case '$', '*':
		s.phase = inLength
	case '_':
		s.Nulls++
		fallthrough
	case '#', ',', '(':
		s.phase, known = inText, s.RESP3
	case '!', '=', '%', '~', '>', '|':
		s.phase, known = inLength, s.RESP3
	default:
		known = false
	}
	if !known {
		return ProtocolError(fmt.Sprintf("a reply starts with byte %#02x", kind))
	}
	return nil
}

func (s *ReplyScanner) text(data []byte) (n int, ended bool, err error) {
	i := bytes.IndexByte(data, '\n')
	if i < 0 {
		s.sawCR = data[len(data)-1] == '\r'
		return len(data), false, nil
	}
	if i > 0 {
		s.sawCR = data[i-1] == '\r'
	}
	if !s.sawCR {
		return 0, false, ProtocolError("a reply line ends without CR")
	}
	return i + 1, true, nil
}

func (s *ReplyScanner) integer(data []byte) (n int, ended bool, err error) {
	for i, b := range data {
		if s.sawCR && b == '\n' {
			return i + 1, true, nil
		}
		valid := b-'0' <= 9 || (b == '-' && s.left == 0) || (b == '\r' && s.digit)
		if s.left++; s.sawCR || !valid || s.left > int64(maxIntegerBytes) {
			return 0, false, ProtocolError("invalid integer reply")
		}
		s.sawCR, s.digit = b == '\r', b-'0' <= 9
	}
	return len(data), false, nil
}

func (s *ReplyScanner) length(data []byte) (n int, ended bool, err error) {
	n, length, state := s.number.scan(data)
	switch {
	case state == numberPartial:
		return n, false, nil
	case state == numberInvalid || length < -1 || s.open > maxOpenValues:
		return 0, false, ProtocolError("invalid length in a reply")
	case length == -1:
		s.Nulls++
		return n, true, nil
	}
	switch s.kind {
	case '$', '!', '=':
		if s.kind == '$' {
			s.Strings++
		}
		s.left, s.phase = length+2, inBulk
		return n, false, nil
	case '%':
		s.open += 2 * length
	case '|': // attributes precede the value they describe
		s.open += 2*length + 1
	default:
		s.open += length
	}
	return n, true, nil
}
