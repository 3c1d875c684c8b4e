package proxy

import "log/slog"

// NewProtocol makes the Protocol for one pool on one worker.
type NewProtocol func(Env) Protocol

// Env is what a Protocol is made from.
type Env struct {
	Pool   *LocalPool
	Limits Limits
	Log    *slog.Logger
}

// A Protocol says what the bytes of one pool mean. It belongs to one worker, so
// its sessions may share scratch space.
type Protocol interface {
	// NewSession begins the conversation with a client.
	NewSession(c *Client) Session
	// NewLink begins the conversation on a new connection of b.
	NewLink(b *Backend) Link
	// AppendError appends the reply for a request that failed in the proxy.
	AppendError(dst []byte, text string) []byte
	// Commands lists the names under which requests are counted: see [Client.Count].
	// The first is for those that have no name of their own.
	Commands() []string
	// TableChanged is called between requests when the pool has a new routing
	// table, which may bring a new configuration.
	TableChanged()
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
// Its methods borrow their argument for the call.
type Session interface {
	// Scan consumes n bytes, at least one, and no more than one request.
	Scan(data []byte) (n int, frame Frame)
	// Missing is how many more bytes the unfinished request has announced.
	Missing() int
	// Serve acts on the request that Scan has just found whole, or on one that
	// an earlier Serve postponed.
	Serve(request []byte)
	// AppendError is the Protocol's, in the framing that this client has chosen.
	AppendError(dst []byte, text string) []byte
	// Answered follows [Client.HoldNext], once the client is owed nothing.
	Answered()
	// Close is the last call.
	Close()
}

// A Dialect is the state that a backend connection is put in before it is used.
// Only clients of the same dialect share one. The zero value is the pool's own.
type Dialect struct {
	Version  uint8 // of the protocol; its values are the protocol's own
	Database int32
}

// Expect tells a Link what kind of reply a request is owed. Its values are the
// protocol's own.
type Expect uint8

// A Piece says what the bytes that Link.Scan consumed are part of.
type Piece uint8

// The properties of a piece.
const (
	// Last ends a reply.
	Last Piece = 1 << iota
	// Error is set on every piece of an error reply. A protocol that never
	// uses [Dest.Skip] need set it only on the last.
	Error
	// Push is set on every piece of a message that answers no request.
	Push
)

// A Link reads the replies on one backend connection.
type Link interface {
	// Greeting returns what must be sent, and how many replies to it must be
	// read, before any client's request goes out. It is asked again after those,
	// until it has nothing more.
	Greeting() (requests []byte, replies int)
	// Greeted borrows the next reply to the greeting. An error fails the
	// connection, and its text is what clients see. A provisional connection
	// is used, but soon replaced by one that tries the greeting again.
	Greeted(reply []byte) (provisional bool, err error)
	// Scan consumes n bytes, up to the end of one reply. expect is 0 if no
	// request is waiting. An error means that the connection has lost its framing.
	// It may overwrite the bytes that it consumes.
	Scan(data []byte, expect Expect) (n int, piece Piece, err error)
	// Missing is how many more bytes the unfinished reply has announced.
	Missing() int
}

// A Refusal is an error from Link.Greeted that says nothing about the server's
// health: it works, and does not do what was asked.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// NotReady is an error from Link.Greeted or Link.Scan for a connection that the
// server has turned away, because it is full or cannot serve yet.
type NotReady string

func (n NotReady) Error() string { return string(n) }

// A Diagnosis is what an error reply says of its server, beside the request.
type Diagnosis uint8

// The results of Diagnoser.Diagnose.
const (
	// Serving says that the error is the request's own.
	Serving Diagnosis = iota
	// Declining says that the server turns down nearly all requests for now.
	Declining
	// MaybeDeclining is Declining from a request that can make up its error.
	MaybeDeclining
	// Demoted says that the server takes no writes, because it is a replica.
	Demoted
)

// A Diagnoser is a Link whose error replies can speak of the server's state.
type Diagnoser interface {
	// Diagnose is called when Scan has ended an error reply. cause is for the log.
	Diagnose(expect Expect) (diagnosis Diagnosis, cause string)
}

// A Merger makes the reply to a split request.
type Merger interface {
	// Merge is called when every fragment of r is answered or has failed, and
	// every earlier request of the client is too. If it adds fragments and
	// seals r anew, it is called again.
	Merge(r *Request)
}

// An Owner is a session or protocol with backends of its own.
type Owner interface {
	// Ready says that b has a new connection, which has been greeted.
	Ready(b *Backend)
	// Pushed borrows a whole message that answers no request.
	Pushed(b *Backend, message []byte)
	// Lost says that b's connection is gone, and any state with it.
	Lost(b *Backend)
}

// A Borrower is a Session that uses [Exclusive].
type Borrower interface {
	Owner
	// Rerouted says that keys may have changed owner while it held a backend.
	Rerouted()
}

// A Resender is a Session that uses [Keep].
type Resender interface {
	// Refused is given a request with the error reply it got. If that shows
	// that the request did not run, it may plan to send it again.
	Refused(r *Request) (plan Plan, again bool)
	// GaveUp says that a plan came to nothing, so r's error stands. It may reword it.
	GaveUp(r *Request)
	// Conflict reports whether r must not run after later, which has the same
	// slot and may have run.
	Conflict(r, later *Request) bool
}

// Readiness says when a session can move.
type Readiness uint8

// The answers of Mover.PrepareMove.
const (
	MoveLater Readiness = iota // perhaps after further requests
	MoveSoon                   // in a few milliseconds, by itself
	MoveNow                    // as soon as it is owed no reply
)

// A Mover is a Session that can be handed to another process.
type Mover interface {
	PrepareMove() Readiness
	// Save returns the session's state, and serves nothing afterwards. The
	// unfinished request that it may have scanned is scanned anew.
	Save() []byte
	// Restore gives a new session the state that a Save of this or an earlier
	// release returned.
	Restore(state []byte) error
	// Moving is asked every few milliseconds after Save or Restore, until the
	// session's part in the move is over.
	Moving() bool
}
