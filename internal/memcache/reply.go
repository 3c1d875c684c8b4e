package memcache

import (
	"bytes"
	"errors"
)

// MaxValueLine is the length of the longest VALUE line: a key, flags of up to 64
// bits, a length, a cas unique and CRLF.
const MaxValueLine = len("VALUE ") + MaxKeyBytes + (1 + 20) + (1 + 10) + (1 + 20) + len(crlf)

// maxReplyLine is the size of the buffer in which memcached builds a line.
const maxReplyLine = 1024

// replyDiscarded is the one error that is not passed on. memcached throws away
// the replies it has queued before it sends this, so nobody can tell which
// request it answers.
const replyDiscarded = "SERVER_ERROR out of memory writing get response"

var (
	errLongLine   = errors.New("reply line is too long")
	errLineEnd    = errors.New("reply line does not end in CRLF")
	errValueLine  = errors.New("malformed VALUE line")
	errValueEnd   = errors.New("value does not end in CRLF")
	errWrongReply = errors.New("reply does not answer the request")
	errDiscarded  = errors.New("server ran out of memory for replies and discarded some")
)

// An Outcome sums up a reply for the counters.
type Outcome uint8

// The outcomes of a reply. Only a retrieval or an mg has a hit or a miss.
const (
	OutcomeOther Outcome = iota
	OutcomeHit           // it found at least one key
	OutcomeMiss
	OutcomeError
)

// Outcome is that of the reply that Scan has just found the end of.
func (s *ReplyScanner) Outcome() Outcome { return s.outcome }

// A ReplyScanner finds the end of each reply on one backend connection, however
// the stream is split into reads. The zero value is ready.
type ReplyScanner struct {
	left int // the rest of a value, with its CRLF
	held int // how much of a line that spans reads is in line
	meta MetaReply

	valueSeen bool    // in the reply so far
	outcome   Outcome // of the last reply

	line [maxReplyLine]byte
}

// Missing is the number of bytes to come of the value being read.
func (s *ReplyScanner) Missing() int { return s.left }

// Scan borrows data and consumes n bytes of the reply to op: all of data, unless
// done reports that the reply ends at n. An error line answers any op, and ends
// a retrieval. After err the connection is out of step and must be closed.
func (s *ReplyScanner) Scan(data []byte, op Op) (n int, done bool, err error) {
	for n < len(data) && !done && err == nil {
		var used int
		if s.left > 0 {
			used, err = s.scanValue(data[n:])
			done = err == nil && s.left == 0 && op.Meta()
		} else {
			used, done, err = s.scanLine(data[n:], op)
		}
		n += used
	}
	return n, done, err
}

func (s *ReplyScanner) scanValue(data []byte) (n int, err error) {
	n = min(len(data), s.left)
	cr, lf := s.left-2, s.left-1
	if 0 <= cr && cr < n && data[cr] != '\r' || lf < n && data[lf] != '\n' {
		return 0, errValueEnd
	}
	s.left -= n
	return n, nil
}

func (s *ReplyScanner) scanLine(data []byte, op Op) (n int, done bool, err error) {
	n, ended := lineLength(data)
	if s.held+n > len(s.line) {
		return 0, false, errLongLine
	}
	line := data[:n]
	if s.held > 0 || !ended {
		s.held += copy(s.line[s.held:], line)
		if !ended {
			return n, false, nil
		}
		line, s.held = s.line[:s.held], 0
	}
	if op.Retrieval() && line[0] == 'V' {
		v, ok := parseValueLine(line)
		if !ok || v.hasUnique != (op == OpGets || op == OpGats) {
			return 0, false, errValueLine
		}
		s.left, s.valueSeen = v.valueBytes+len(crlf), true
		return n, false, nil
	}
	if op.Meta() {
		done, err = s.scanMetaLine(line, op)
		return n, done, err
	}
	if op == OpStats && bytes.HasPrefix(line, []byte(statPrefix)) && bytes.HasSuffix(line, []byte(crlf)) {
		return n, false, nil
	}
	if err := s.scanLastLine(line, op); err != nil {
		return 0, false, err
	}
	return n, true, nil
}

func (s *ReplyScanner) scanLastLine(line []byte, op Op) error {
	text, ok := bytes.CutSuffix(line, []byte(crlf))
	found := s.valueSeen
	s.valueSeen, s.outcome = false, OutcomeError
	switch {
	case !ok:
		return errLineEnd
	case answers(text, op):
		s.outcome = outcomeOf(op.Retrieval(), found)
		return nil
	case string(text) == replyDiscarded:
		return errDiscarded
	}
	switch word, _, _ := bytes.Cut(text, []byte(" ")); string(word) {
	case "ERROR", "CLIENT_ERROR", "SERVER_ERROR":
		return nil
	}
	return errWrongReply
}

func outcomeOf(lookup, found bool) Outcome {
	switch {
	case !lookup:
		return OutcomeOther
	case found:
		return OutcomeHit
	default:
		return OutcomeMiss
	}
}

// answers reports whether text is a line other than an error that can end the reply to op.
func answers(text []byte, op Op) bool {
	switch string(text) {
	case "END":
		return op.Retrieval() || op == OpStats
	case "RESET":
		return op == OpStats
	case "EN":
		return op == OpMetaDebug
	case "STORED", "NOT_STORED":
		return op.Storage()
	case "EXISTS":
		return op == OpCas
	case "NOT_FOUND":
		return op == OpCas || op == OpIncr || op == OpDecr || op == OpTouch || op == OpDelete
	case "DELETED":
		return op == OpDelete
	case "TOUCHED":
		return op == OpTouch
	case "OK":
		return op == OpVerbosity || op == OpFlushAll
	}
	if op == OpIncr || op == OpDecr {
		_, rest, ok := cutDigits(text)
		return ok && len(skipSpaces(rest)) == 0 // the protocol lets a server pad a number that shrank
	}
	return op == OpVersion && bytes.HasPrefix(text, []byte("VERSION ")) || op == OpMetaDebug && bytes.HasPrefix(text, []byte("ME "))
}

// ParseValueLine reads the VALUE line that data starts with; ok is false if it
// starts with anything else. key borrows from data. blockBytes is the length of
// the line, the value and the value's CRLF together.
func ParseValueLine(data []byte) (key []byte, blockBytes int, ok bool) {
	n, _ := lineLength(data[:min(len(data), MaxValueLine)])
	v, ok := parseValueLine(data[:n])
	if !ok {
		return nil, 0, false
	}
	return v.key, n + v.valueBytes + len(crlf), true
}

type valueLine struct {
	key        []byte
	valueBytes int
	hasUnique  bool
}

// parseValueLine reads "VALUE key flags length [unique]" and CRLF.
func parseValueLine(line []byte) (v valueLine, ok bool) {
	rest, ok := bytes.CutPrefix(line, []byte("VALUE "))
	end := bytes.IndexByte(rest, ' ')
	if !ok || end < 1 || end > MaxKeyBytes || len(line) > MaxValueLine {
		return v, false
	}
	v.key, rest = rest[:end:end], rest[end:]
	var numbers [3]uint64
	count := 0
	for ; count < len(numbers) && len(rest) > 0 && rest[0] == ' '; count++ {
		if numbers[count], rest, ok = cutDigits(rest[1:]); !ok {
			return v, false
		}
	}
	v.valueBytes, v.hasUnique = int(numbers[1]), count == 3
	return v, count >= 2 && numbers[1] <= maxValueBytes && string(rest) == crlf
}
