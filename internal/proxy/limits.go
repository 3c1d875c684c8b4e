package proxy

import "time"

// Limits are the sizes above which a request or reply is refused. They follow
// from the memory budget, so that anything within them can be served.
type Limits struct {
	// RequestBytes is half the budget, because a request that arrived in
	// pieces is copied once to make it contiguous.
	RequestBytes int
	// Args bounds a request's arguments or keys, each of which takes a few
	// words of scratch space while it is served.
	Args int
	// ReplyBytes bounds one reply of one server.
	ReplyBytes int
}

func limitsFor(budgetBytes int64) Limits {
	return Limits{
		RequestBytes: int(min(budgetBytes/2, 768<<20)),
		Args:         int(min(budgetBytes/128, 4<<20)),
		ReplyBytes:   int(budgetBytes / 4 * 3),
	}
}

// A window bounds what one client may have unanswered. At any of the bounds its
// further requests wait, and it is no longer read.
type window struct {
	requests     int
	requestBytes int
	replyBytes   int // expected, going by the client's recent replies
}

const (
	windowRequests     = 1024
	windowRequestBytes = 1 << 20

	// While requests fill their part of the budget, every client is held to
	// these, and read TrickleBytes at a time.
	congestedRequests     = 16
	congestedRequestBytes = 8 << 10

	// TrickleBytes is the size of a read from a connection that asks to [Conn.Trickle].
	TrickleBytes = 4 << 10

	// crowdedReplyBytes is the window while replies fill half the budget.
	crowdedReplyBytes = 64 << 10

	// firstReplyBytes is the size expected of a new client's replies.
	firstReplyBytes = 128 << 10

	// blockedStashBytes is how far a client is read ahead of a blocked request.
	blockedStashBytes = 1 << 20
)

const (
	// Replies wait for the rest of the requests that arrived with them, so that
	// a pipeline is answered in one write, but no longer than holdTime and no
	// more than holdBytes of them. A lone request is never held.
	holdTime  = time.Millisecond
	holdBytes = 32 << 10

	// A client with a window of replies unread is served no further while it
	// reads them. If it reads nothing for throttleTime it is taken to be
	// writing its whole pipeline first, and is served while the budget allows.
	throttleTime = 250 * time.Millisecond

	// Closing a socket with unread input resets it, which can destroy the last
	// replies. So a client that we end is read until it closes, has been quiet
	// for lingerQuiet, or lingerTime has passed.
	lingerQuiet = 250 * time.Millisecond
	lingerTime  = 5 * time.Second

	// A worker that wakes more than heldUpTime after a backend's deadline was
	// stopped or starved, and its engine may need several turns to report what came
	// meanwhile. So nothing times out for as long again, up to maxGraceTime.
	heldUpTime   = 10 * time.Millisecond
	maxGraceTime = 100 * time.Millisecond

	// addressTime is how long a dial may take when the server has another
	// address to try.
	addressTime = time.Second

	// defaultAckTimeout is as long as keep-alive takes to give up: see Conn.AckTimeout.
	defaultAckTimeout = 30 * time.Second

	// provisionalTime is the life of a connection whose greeting was refused.
	provisionalTime = time.Second

	// complaintTime is the least time between a worker's log lines about one
	// server's failures or one pool's number of clients.
	complaintTime = 5 * time.Second

	// routeTime is how often a worker that waits for a server looks for a new
	// routing table. A client's input always brings the newest.
	routeTime = 50 * time.Millisecond

	// goneTime is how long a server that has left a cluster may still answer.
	goneTime = time.Second

	// sweepTime is how long spare buffers outlive their last use.
	sweepTime = 2 * time.Second
)
