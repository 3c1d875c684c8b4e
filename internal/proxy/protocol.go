package proxy

import (
	"log/slog"

	"nuthatch/internal/config"
)

// NewProtocol makes the Protocol for one pool on one worker.
type NewProtocol func(Env) Protocol

// Env is what a Protocol is made from.
type Env struct {
	Config *config.Pool
	Limits Limits
	Log    *slog.Logger
}

// A Protocol says what the bytes of one pool mean. It belongs to one worker, so
// its sessions may share scratch space.
type Protocol interface {
	// NewSession begins the conversation with a client.
	NewSession(c *Client) Session
	// NewLink begins the conversation on a new connection to a server.
	NewLink(server int) Link
	// AppendError appends the reply for a request that failed in the proxy.
	AppendError(dst []byte, text string) []byte
}

// A Frame says what the bytes that Session.Scan consumed amount to.
type Frame uint8

// The results of Session.Scan.
const (
	// Partial bytes are kept until the request is whole.
	Partial Frame = iota
	// Whole bytes end a request, which is passed to Serve next.
	Whole
	// Dropped bytes are forgotten, with the Partial ones before them.
	Dropped
)

// A Session reads one client's requests and acts on them through its [Client].
// Both methods borrow their argument for the call.
type Session interface {
	// Scan consumes n bytes, at least one, and no more than one request.
	Scan(data []byte) (n int, frame Frame)
	// Serve acts on the request that Scan has just found whole.
	Serve(request []byte)
}

// Expect tells a Link what kind of reply a request is owed. Its values are the
// protocol's own.
type Expect uint8

// A Link reads the replies on one backend connection.
type Link interface {
	// Greeting returns what must be sent, and how many replies to it must be
	// read, before any client's request goes out.
	Greeting() (requests []byte, replies int)
	// Greeted borrows the next reply to the greeting. An error fails the
	// connection, and its text is what clients see. A provisional connection
	// is used, but soon replaced by one that tries the greeting again.
	Greeted(reply []byte) (provisional bool, err error)
	// Scan consumes n bytes, up to the end of one reply. An error means that
	// the connection has lost its framing.
	Scan(data []byte, expect Expect) (n int, done bool, err error)
}

// A Merger makes the reply to a split request.
type Merger interface {
	// Merge is called once every fragment of r is answered or has failed.
	Merge(r *Request)
}
