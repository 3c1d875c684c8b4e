package proxy

import (
	"slices"
	"time"

	"nuthatch/internal/buffer"
)

// A transfer takes a client to another worker of the same process. The client is
// served no further until it is owed nothing, so that no later request can
// overtake an earlier one. Then its session and the input that was read go along
// with its socket. The client notices nothing.

const (
	// transferTime is how long a chosen client may wait for its replies. After
	// that it stays, and is served again.
	transferTime = 10 * time.Millisecond

	// maxTransfers bounds how long one call of SendClients holds up the other clients.
	maxTransfers = 1024

	// transferPollTime is how often a worker looks whether all have gone.
	transferPollTime = time.Millisecond
)

// A Transferable is a Session that can go on with another worker.
type Transferable interface {
	// MayTransfer reports whether it has no state that belongs to its worker.
	MayTransfer() bool
	// Transferred makes it the session of c, which protocol serves.
	Transferred(c *Client, protocol Protocol)
}

// A Rester is a Protocol that keeps connections of its own beyond its last client.
type Rester interface {
	// Rest closes them. The pool has no client on this worker.
	Rest()
}

// A Transfer is a client between two workers. Neither counts its memory meanwhile.
type Transfer struct {
	FD int

	pool                 int
	peer                 Peer
	session              Session
	dialect              Dialect
	serial               uint32
	secure               *tlsLayer
	partial, stash, memo buffer.Queue
	chargedBytes         int
	replyBytes           int
}

// transfers is one call of SendClients, while some of its clients have yet to go.
type transfers struct {
	clients []*Client
	until   time.Duration
	send    func(*Transfer)
	done    func()
}

// CountRequests starts the counts by which SendClients chooses.
func (w *Worker) CountRequests() {
	for _, c := range w.clients {
		c.requests = 0
	}
}

// SendClients transfers clients that have made about that share of the requests
// since CountRequests, or with a share of 1 every client. Those that cannot go now
// stay. It calls send for each, which must lead to another worker's AcceptTransfer,
// and then done. Until then it must not be called again, and no pool may be added,
// removed, drained or handed over on any worker.
func (w *Worker) SendClients(share float64, send func(*Transfer), done func()) {
	w.transfers = &transfers{until: w.now + transferTime, send: send, done: done}
	var goal float64
	for _, c := range w.clients {
		goal += share * float64(c.requests)
	}
	for _, c := range w.clients {
		requests := float64(c.requests)
		if c.move != nil || !c.mayTransfer() || (share < 1 && (requests == 0 || requests >= 2*goal)) {
			continue
		}
		goal -= requests
		c.move = &move{stage: transferring}
		c.conn.touch()
		if w.transfers.clients = append(w.transfers.clients, c); len(w.transfers.clients) == maxTransfers {
			break
		}
	}
}

func (c *Client) mayTransfer() bool {
	session, ok := c.session.(Transferable)
	return ok && c.conn.worker.handover == nil && !c.inputEnded && !c.notReading && !c.gated && !c.lagging &&
		c.postponed == notPostponed && c.Borrowed() == 0 && c.conn.Handshake() == nil && session.MayTransfer()
}

func (w *Worker) settleTransfers() {
	t := w.transfers
	t.clients = slices.DeleteFunc(t.clients, func(c *Client) bool {
		if c.at(transferring) && !c.conn.closing && ((w.now >= t.until && !c.mayLend()) || !c.mayTransfer()) {
			c.move = nil
			c.conn.touch()
		}
		return !c.at(transferring) || c.conn.closing
	})
	if len(t.clients) == 0 {
		w.transfers = nil
		t.done()
	}
}

func (w *Worker) transfersDue() time.Duration {
	if w.transfers == nil {
		return Never
	}
	return w.now + transferPollTime
}

// Transferring reports whether a Conn that is Lending is to leave for good. The engine
// may then give Worker.Lent the descriptor itself, if it clears Socket first.
func (c *Conn) Transferring() bool { return c.client.at(transferring) }

// transfer sends c off with fd, and closes what is left of it here.
func (c *Client) transfer(fd int) {
	w := c.conn.worker
	t := &Transfer{
		FD: fd, pool: c.pool.index, peer: c.peer, session: c.session, dialect: c.lane.dialect, serial: c.serial,
		secure: c.conn.detach(), chargedBytes: c.chargedBytes, replyBytes: c.replyBytes,
		partial: c.partial.Detach(w.requests), stash: c.stash.Detach(w.requests), memo: c.memo.Detach(w.requests),
	}
	// Without its settings the engine takes the connection for a plain one, and not for one whose handshake is to come.
	c.conn.tls, c.move.stage, c.admitted = nil, transferred, false
	c.close()
	w.transfers.send(t)
}

// AcceptTransfer is Accept for a client of another worker.
func (w *Worker) AcceptTransfer(t *Transfer) *Conn {
	p := w.pool(t.pool)
	c := p.addClient(t.peer, t.serial)
	c.lane, c.replyBytes, c.admitted = p.lane(t.dialect), t.replyBytes, true
	c.partial, c.stash, c.memo = t.partial.Attach(w.requests), t.stash.Attach(w.requests), t.memo.Attach(w.requests)
	c.Charge(t.chargedBytes)
	// It goes on as it began, whatever a reload has made of the pool's listener.
	if c.conn.tls = nil; t.secure != nil {
		c.conn.attach(t.secure)
	}
	c.session = t.session
	t.session.(Transferable).Transferred(c, p.protocol) //nolint:errcheck // mayTransfer's condition
	return &c.conn
}

// SetResting says whether the worker is out of use. Once such a worker has no
// client left, it closes its connections to the servers.
func (w *Worker) SetResting(resting bool) {
	if !resting && w.resting && !w.draining {
		w.Preconnect()
	}
	w.resting, w.mustRest = resting, resting
}

func (w *Worker) rest() {
	w.mustRest = false
	for _, p := range w.pools {
		if protocol, ok := p.protocol.(Rester); ok {
			protocol.Rest()
		}
	}
	for _, b := range w.backends {
		if b.conn != nil {
			b.leave() // what departed clients have asked for is still sent
		}
	}
}
