package proxy

import "nuthatch/internal/buffer"

// A Handoff is a client on its way to another process.
type Handoff struct {
	ID    uint64 // unique in this process
	Pool  int
	FD    int    // a duplicate of its socket
	State []byte // from Mover.Save
	Input []byte // what was read from it and not served
}

// A Handover says where clients go. Its functions run on a worker and must not block.
//
// A client moves in two steps. Send passes it on at a moment when it is owed no
// reply; the new owner sets it up, but neither reads nor writes. Release follows
// when this worker has written its last byte, which for a subscriber is after
// the messages that the new owner will not get.
type Handover struct {
	// Moves says whether the clients of a pool go. If it is nil, all do.
	Moves func(pool int) bool
	// Send takes the descriptor.
	Send func(Handoff)
	// Release says whether all that was owed was written. If not, the client's
	// stream is cut short and the new owner must close it.
	Release func(id uint64, whole bool)
	// Done, if set, is called once, when the worker has no client left.
	Done func()
}

type moveStage uint8

const (
	staying      moveStage = iota
	awaiting               // the session is getting ready
	leaving                // nothing further is served
	transferring           // likewise, on its way to another worker: see transfer.go
	unable                 // its descriptor could not be duplicated
	sent                   // the new owner has it too
	arriving
	transferred
)

// A move is the state of a client that is leaving or arriving.
type move struct {
	stage    moveStage
	busy     bool // see Mover.Moving
	released bool // by the old owner
	id       uint64
	handover *Handover
}

// HandOver moves each client away as soon as it can be. With nil it stops that.
// Calling it again retries the clients whose descriptor could not be duplicated.
func (w *Worker) HandOver(h *Handover) {
	w.handover, w.handedOver = h, nil
	if h != nil {
		w.handedOver = h.Done
	}
	for _, c := range w.clients {
		if c.at(unable) {
			c.move = nil
		}
		c.conn.touch()
	}
	w.checkDrained()
}

// Leaving counts the clients that the current Handover has yet to move.
func (w *Worker) Leaving() (count int) {
	for _, c := range w.clients {
		if c.toMove() {
			count++
		}
	}
	return count
}

func (c *Client) toMove() bool {
	h := c.conn.worker.handover
	return h != nil && (h.Moves == nil || h.Moves(c.pool.index)) && c.conn.tls == nil && c.conn.secure == nil && !c.inputEnded
}

// frozen reports whether a move keeps the client's requests from being served.
func (c *Client) frozen() bool {
	return c.move != nil && c.move.stage != awaiting && c.move.stage != unable
}

// reviewMove decides whether a client that is still ours is to leave. One that
// does not read its replies may be busy writing, and is served until it does.
func (c *Client) reviewMove() {
	if c.move != nil && c.move.stage >= transferring {
		return
	}
	mover, ok := c.session.(Mover)
	readiness := MoveLater
	if ok && c.toMove() && !c.notReading {
		readiness = mover.PrepareMove()
	}
	if readiness == MoveLater {
		c.move = nil
		return
	}
	if c.move == nil {
		c.move = new(move)
	}
	if c.move.stage = leaving; readiness == MoveSoon {
		c.move.stage = awaiting
	}
}

func (c *Client) at(stage moveStage) bool { return c.move != nil && c.move.stage == stage }

func (c *Client) mayLend() bool {
	return c.move != nil && (c.at(leaving) || (c.at(transferring) && c.mayTransfer())) &&
		c.owed == 0 && c.postponed == notPostponed && c.conn.outputHeld() == 0
}

// Lending reports whether the engine is to end any read that is under way, and
// then call Worker.Lent.
func (c *Conn) Lending() bool { return c.lending }

// Lent passes on a duplicate of the socket of a Conn that is Lending, or the
// error of making one.
func (w *Worker) Lent(conn *Conn, fd int, err error) {
	c := conn.client
	conn.lending = false
	conn.touch()
	switch {
	case c.at(transferring) && err == nil:
		c.transfer(fd)
		return
	case c.at(transferring):
		c.move = nil // it is served as well here
		return
	case err != nil:
		c.pool.log.Warn("cannot hand over a client", "client", c.peer.String(), "error", err.Error())
		c.move.stage = unable
		return
	}
	w.moves++
	*c.move = move{stage: sent, busy: true, id: w.moves<<16 | uint64(w.index), handover: w.handover}
	var input []byte
	for _, q := range []*buffer.Queue{&c.partial, &c.stash} {
		input = append(input, q.Flatten(w.requests)...)
		q.Release(w.requests)
	}
	w.uploaded(c)
	w.handover.Send(Handoff{ID: c.move.id, Pool: c.pool.index, FD: fd, State: c.mover().Save(), Input: input})
}

func (c *Client) mover() Mover {
	return c.session.(Mover) //nolint:errcheck // no other has a move
}

// AcceptMoved is Accept for a client of another process. It copies input, and
// leaves the socket alone until Released.
func (w *Worker) AcceptMoved(pool int, peer Peer, state, input []byte) *Conn {
	p := w.pool(pool)
	if p == nil {
		return w.closedConn()
	}
	c := p.newClient(peer)
	c.conn.tls = nil // it was not speaking TLS, whatever the pool does now
	c.admitted = true
	p.shared.clients.Add(1)
	c.stash.Append(w.requests, input)
	c.move = &move{stage: arriving, busy: true}
	if mover, ok := c.session.(Mover); !ok {
		c.close()
	} else if err := mover.Restore(state); err != nil {
		p.log.Warn("closing client", "client", peer.String(), "reason", "it cannot be taken over: "+err.Error())
		c.faulty = true
		c.close()
	}
	return &c.conn
}

// Released says that the old owner of a moved client has let go of it.
func (w *Worker) Released(conn *Conn, whole bool) {
	switch {
	case conn.closing:
	case whole:
		conn.client.move.released = true
		conn.touch()
	default:
		conn.client.faulty = true
		conn.client.close()
	}
}

// settleShared is settle for a client whose socket two processes hold. It
// reports false if the client has just become ours alone.
func (c *Client) settleShared() bool {
	m := c.move
	m.busy = m.busy && c.mover().Moving()
	c.conn.reading = false
	c.conn.writing = c.conn.out.Len() > 0 && (m.stage == sent || m.released)
	switch {
	case m.busy:
		c.waitIn(&c.conn.worker.napping)
	case m.stage == arriving && m.released:
		c.move = nil
		return false
	case m.stage == sent && !c.conn.writing && c.owed == 0:
		c.close()
	default:
		c.waitIn(nil)
	}
	return true
}
