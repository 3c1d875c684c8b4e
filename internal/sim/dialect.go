package sim

import (
	"bytes"

	"nuthatch/internal/proxy"
)

// A dialect is one protocol as clients and servers speak it. Its parsers share
// no code with the proxy's, and accept only the strictest form.
type dialect struct {
	protocol func() proxy.NewProtocol
	// errorPrefix begins the proxy's own errors.
	errorPrefix string

	// The clients' side.
	workload []action
	// script, if set, returns requests that belong together.
	script func(*client) []composer
	// skipped reports whether data begins with a later reply than r's, once that is known.
	skipped    func(data []byte, r *request) (skipped, known bool)
	login      composer // nil if there is no such thing
	quit       composer
	badFraming composer
	// parseReply reads the reply to r at the start of data.
	parseReply func(data []byte, r *request) (reply, parsed)
	// takePush, if set, reads and judges a message that answers no request, if data starts with one.
	takePush func(c *client, data []byte) (n parsed, is bool)

	// The servers' side.
	parseCall func(data []byte) (call, parsed)
	commands  map[string]command
	// intercept answers a call that is about the connection or is not to run now, and returns nil for any other.
	intercept func(l *link, c *call) []byte
	// refuse makes an error reply of line, unless a CRLF is all that it takes.
	refuse func(l *link, line string) []byte
	// garbage is replies that the proxy can tell from any valid one; unasked is a valid one.
	garbage []string
	unasked string
}

// A composer fills in r and appends its bytes to dst.
type composer func(dst []byte, r *request) []byte

// An action is one kind of request that clients make.
type action struct {
	weight  int
	traffic traffic
	compose composer
}

// A traffic says which way an action moves values, for loads that want only one.
type traffic uint8

const (
	light traffic = iota
	stores
	fetches
)

// A call is a command as a server received it. Its slices borrow from the socket.
type call struct {
	verb         string
	keys, values [][]byte
	packet       packet
	args         [][]byte // all of Redis's, after the verb
	label        []byte   // begins with the request's id, if the keys do not end with it
}

// A command carries out a call on s, notes each part's outcome, and appends the
// reply to dst, or nothing if it is to come later.
type command func(dst []byte, s *server, parts []*part) []byte

// parsed is the length of a message, or one of the two constants.
type parsed int

const (
	incomplete parsed = 0
	malformed  parsed = -1
)

const crlf = "\r\n"

// A cursor reads one message. After its first setback it returns only zeros.
type cursor struct {
	data    []byte
	at      int
	stopped bool
	broken  bool
	resp3   bool // says which null is the right one
}

func (c *cursor) reject() {
	if !c.stopped {
		c.stopped, c.broken = true, true
	}
}

func (c *cursor) result() parsed {
	switch {
	case c.broken:
		return malformed
	case c.stopped:
		return incomplete
	default:
		return parsed(c.at)
	}
}

// line returns a line that is not empty, without its CRLF.
func (c *cursor) line() []byte {
	end := bytes.IndexByte(c.data[c.at:], '\n')
	if end < 0 {
		c.stopped = true
	} else if end < 2 {
		c.reject()
	}
	return c.block(end - 1)
}

// block returns size bytes, which CRLF must follow.
func (c *cursor) block(size int) []byte {
	end := c.at + size
	if c.stopped || end+len(crlf) > len(c.data) {
		c.stopped = true
		return nil
	}
	if string(c.data[end:end+len(crlf)]) != crlf {
		c.reject()
		return nil
	}
	block := c.data[c.at:end]
	c.at = end + len(crlf)
	return block
}

func (c *cursor) count(digits []byte) int {
	n, ok := parseCount(digits)
	if !ok {
		c.reject()
	}
	return n
}

func parseCount(digits []byte) (n int, ok bool) {
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = n*10 + int(digit-'0')
	}
	return n, len(digits) >= 1 && len(digits) <= 9
}
