package resp

import (
	"bytes"
	"fmt"
	"math"
)

// Limits bounds one request. Each must be below a thousand million.
type Limits struct {
	Args         int
	ArgBytes     int
	RequestBytes int
	InlineBytes  int

	// Hint ends the error for a request that is too large, to say how the
	// limit is lifted.
	Hint string
}

// A ProtocolError means that a stream has lost its framing.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

const (
	errArgCount = ProtocolError("invalid multibulk length")
	errArgSize  = ProtocolError("invalid bulk length")
	errArgEnd   = ProtocolError("expected CRLF after bulk data")
	errInline   = ProtocolError("too big inline request")
	errQuotes   = ProtocolError("unbalanced quotes in request")
)

type requestPhase uint8

const (
	atRequest requestPhase = iota
	inInline
	inArgCount
	atArg
	inArgSize
	inArg
)

// A RequestScanner finds the end of each request of one client. It keeps no
// bytes and looks at none twice. The zero value is ready.
type RequestScanner struct {
	number   number
	seen     int32 // bytes of this request in earlier calls
	argsLeft int32
	left     int32 // bytes of this argument to come, with its CRLF
	phase    requestPhase
	indexed  bool // Scan has already filled the Request
}

// Scan consumes n bytes of data, up to the end of one request. If that end was
// reached the caller passes the whole request to Parse, before req is used for
// anything else. After an error the stream cannot be resumed.
func (s *RequestScanner) Scan(data []byte, limits *Limits, req *Request) (n int, done bool, err error) {
	if s.phase == atRequest {
		if n = req.Index(data, limits); n > 0 {
			s.indexed = true
			return n, true, nil
		}
	}
	for n < len(data) && !done {
		var used int
		if used, done, err = s.step(data[n:], limits); err != nil {
			return n, false, err
		}
		n += used
		s.seen += int32(used)
	}
	if done {
		*s = RequestScanner{}
	}
	return n, done, nil
}

// Missing is the number of bytes to come of the argument being read.
func (s *RequestScanner) Missing() int { return int(s.left) }

// Parse fills req from the request whose end Scan just found. A request with no
// arguments, such as an empty line, is valid and is owed no reply.
func (s *RequestScanner) Parse(whole []byte, limits *Limits, req *Request) error {
	if s.indexed {
		s.indexed = false
		return nil
	}
	if whole[0] != '*' {
		return req.parseInline(whole, limits)
	}
	if req.Index(whole, limits) == 0 {
		req.args = req.args[:0]
	}
	return nil
}

// step consumes as much of data as belongs to the current phase.
func (s *RequestScanner) step(data []byte, limits *Limits) (n int, done bool, err error) {
	switch s.phase {
	case atRequest:
		if data[0] != '*' {
			s.phase = inInline
			return 0, false, nil
		}
		s.phase = inArgCount
		return 1, false, nil
	case inInline:
		return s.inline(data, limits)
	case inArgCount:
		return s.argCount(data, limits)
	case atArg:
		if data[0] != '$' {
			return 0, false, ProtocolError("expected '$', got '" + string(data[:1]) + "'")
		}
		s.phase = inArgSize
		return 1, false, nil
	case inArgSize:
		n, err = s.argSize(data, limits)
		return n, false, err
	default:
		return s.arg(data)
	}
}

func (s *RequestScanner) inline(data []byte, limits *Limits) (n int, done bool, err error) {
	n = len(data)
	if i := bytes.IndexByte(data, '\n'); i >= 0 {
		n, done = i+1, true
	}
	if int(s.seen)+n > limits.InlineBytes {
		return 0, false, errInline
	}
	return n, done, nil
}

func (s *RequestScanner) argCount(data []byte, limits *Limits) (n int, done bool, err error) {
	n, count, state := s.number.scan(data)
	switch {
	case state == numberPartial:
		return n, false, nil
	case state == numberInvalid || count > math.MaxInt32:
		return 0, false, errArgCount
	case count > int64(limits.Args):
		return 0, false, tooManyArgs(limits)
	}
	s.argsLeft, s.phase = int32(max(count, 0)), atArg
	return n, count <= 0, nil
}

func tooManyArgs(limits *Limits) error {
	return ProtocolError(fmt.Sprintf("%s: over %d arguments%s", string(errArgCount), limits.Args, limits.Hint))
}

func (s *RequestScanner) argSize(data []byte, limits *Limits) (n int, err error) {
	n, size, state := s.number.scan(data)
	switch {
	case state == numberPartial:
		return n, nil
	case state == numberInvalid || size < 0 || size > MaxBulkBytes:
		return 0, errArgSize
	case size > int64(limits.ArgBytes):
		return 0, ProtocolError(fmt.Sprintf("%s: argument over %d bytes%s", string(errArgSize), limits.ArgBytes, limits.Hint))
	case int64(s.seen)+int64(n)+size+2 > int64(limits.RequestBytes):
		return 0, ProtocolError(fmt.Sprintf("%s: request over %d bytes%s", string(errArgSize), limits.RequestBytes, limits.Hint))
	}
	s.left, s.phase = int32(size)+2, inArg
	return n, nil
}

func (s *RequestScanner) arg(data []byte) (n int, done bool, err error) {
	n, ok := skipBulk(data, int64(s.left))
	if !ok {
		return 0, false, errArgEnd
	}
	if s.left -= int32(n); s.left == 0 {
		s.argsLeft--
		s.phase = atArg
	}
	return n, s.argsLeft == 0, nil
}
