package engine

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

// An operation is something that a socket can have in flight, one of each at
// most. With the descriptor it makes up a submission's user data.
type operation uint8

const (
	receiving operation = 1 << iota
	sending
	dialing
	cancelling

	// These are no socket's.
	waking
	listening
	unlistening
)

func userData(fd int32, op operation) uint64 { return uint64(fd)<<8 | uint64(op) }

// maxSendBytes keeps a send's length within the 32 bits of its result.
const maxSendBytes = 1 << 30

// routineSendBytes is a size for which a socket nearly always has room.
const routineSendBytes = 32 << 10

// uring is the io_uring driver. A turn is one system call, which submits the
// last turn's writes and waits for input.
type uring struct {
	waker
	threadClock
	listeners
	worker  *proxy.Worker
	ring    *ring
	buffers *ringBuffers
	table   socketTable[uringSocket]

	idle      bool
	congested bool

	// A routine send completes at once, and its result can wait for the next
	// event, or for busyWait. Not waking for it saves a turn per write.
	routineSends uint32
	urgentSend   bool

	segments [maxSegments][]byte
	// The kernel reads a message while the submission is made, and not after.
	messages     [32]message
	messagesUsed int
}

// A uringSocket's descriptor stays open while anything is in flight, so that no
// completion is taken for a later socket with the same number.
type uringSocket struct {
	conn      *proxy.Conn
	fd        int32
	inFlight  operation
	multishot bool // the receive in flight is
	sendBytes int  // the output when the last send began
	full      bool // that send did not write it all
	shut      bool
}

func newUring(w *proxy.Worker) (driver, error) {
	r, err := newRing()
	if err != nil {
		return nil, err
	}
	u := &uring{worker: w, ring: r, listeners: listeners{}}
	if u.buffers, err = newRingBuffers(r, w.ReadAheadBytes()); err != nil {
		r.close()
		return nil, err
	}
	if u.waker, err = newWaker(); err != nil {
		u.release()
		return nil, err
	}
	u.watchWaker()
	return u, nil
}

func (u *uring) release() {
	u.ring.close()
	u.buffers.close()
	_ = unix.Close(u.eventFD)
}

func (u *uring) sockets() int { return u.table.open }

// pollMask encodes poll events for an sqe, which wants the low half first on
// every architecture.
func pollMask(events uint16) uint32 {
	var mask [4]byte
	binary.NativeEndian.PutUint16(mask[:], events)
	return binary.NativeEndian.Uint32(mask[:])
}

func (u *uring) watchWaker() {
	u.ring.push(sqe{opcode: opPollAdd, fd: int32(u.eventFD), len: pollMultishot, opFlags: pollMask(unix.POLLIN), userData: uint64(waking)})
}

func (u *uring) wait(pause, timeout time.Duration) {
	if congested := u.worker.Congested(); congested != u.congested {
		u.congested = congested
		u.reviewReceives()
	}
	limit, raw := waitPlan(timeout, u.idle && u.routineSends == 0)
	completions := 1 + u.routineSends
	if pause > 0 {
		completions, limit, raw = cqEntries, pause, true
	} else if u.urgentSend {
		completions = 1
	}
	u.ring.enter(completions, limit, raw)
	u.routineSends, u.urgentSend = 0, false
	if u.ring.unsubmitted() > 0 {
		u.ring.flush()
	}
	u.releaseMessages()
}

func (u *uring) releaseMessages() {
	clear(u.messages[:u.messagesUsed])
	u.messagesUsed = 0
}

// reviewReceives ends the multishot receives of sockets that are now metered.
func (u *uring) reviewReceives() {
	for _, s := range u.table.byFD {
		if s != nil && !s.conn.Closing() {
			u.syncReceive(s)
		}
	}
}

func (u *uring) dispatch() {
	head, tail := u.ring.completed()
	u.idle = head == tail
	for ; head != tail; head++ {
		u.complete(u.ring.completion(head))
	}
	u.ring.consume(tail)
	u.buffers.publish()
}

func (u *uring) complete(c cqe) {
	op, more := operation(c.userData), c.flags&cqeMore != 0
	if op >= waking {
		if op == listening {
			u.polledListener(int32(c.userData >> 8))
		} else if op == waking && !more {
			u.watchWaker()
		}
		return
	}
	s := u.table.byFD[c.userData>>8]
	if !more {
		s.inFlight &^= op
	}
	if op == sending {
		s.full = int(c.result) < s.sendBytes
	}
	switch errno := unix.Errno(max(-c.result, 0)); {
	case errno == unix.ENOBUFS && op == receiving && s.conn.Reading() && !s.conn.Trickle():
		// It goes ahead of the socket that took all the buffers, and would again.
		s.multishot = false
		u.submit(s, receiving, sqe{opcode: opRecv, flags: sqeBufferSelect})
	case op == cancelling || errno == unix.ECANCELED || errno == unix.ENOBUFS || errno == unix.EAGAIN || errno == unix.EINTR:
	case errno != 0:
		u.worker.Failed(s.conn, errno)
	case op == sending:
		u.worker.Wrote(s.conn, int(c.result))
		if !s.conn.Writing() && !s.conn.Closing() {
			return
		}
	case op == dialing:
		reportDial(u.worker, s.conn, int(s.fd))
	case c.result == 0:
		u.worker.Ended(s.conn)
	default:
		u.worker.Received(s.conn, u.buffers.filled(uint16(c.flags>>cqeBufferShift), int(c.result)))
	}
	if c.flags&cqeBuffer != 0 {
		u.buffers.giveBack(uint16(c.flags >> cqeBufferShift))
	}
	if !more {
		u.worker.Review(s.conn)
	}
}

func (u *uring) adopt(fd int, c *proxy.Conn) {
	s := &uringSocket{conn: c, fd: int32(fd)}
	c.Socket = s
	u.table.add(fd, s)
}

func (u *uring) apply(c *proxy.Conn) {
	s, _ := c.Socket.(*uringSocket)
	switch {
	case c.Closing():
		u.close(c, s)
	case s == nil:
		u.dial(c)
	default:
		if c.Writing() && s.inFlight&sending == 0 {
			u.send(s)
		}
		if c.Finished() && !s.shut {
			s.shut = true
			_ = unix.Shutdown(int(s.fd), unix.SHUT_WR) // a dead socket shows in the next receive
		}
		u.syncReceive(s)
		if c.Lending() && s.inFlight == 0 {
			u.table.lend(u.worker, c, int(s.fd))
		}
	}
}

func (u *uring) submit(s *uringSocket, op operation, e sqe) {
	e.fd, e.userData = s.fd, userData(s.fd, op)
	s.inFlight |= op
	u.ring.push(e)
}

// cancel asks for op to end, unless a cancellation is on its way. When that
// completes the socket is reviewed, and comes here again if op is still in flight.
func (u *uring) cancel(s *uringSocket, op operation) {
	if s.inFlight&cancelling == 0 {
		u.submit(s, cancelling, sqe{opcode: opCancel, addr: userData(s.fd, op)})
	}
}

func (u *uring) close(c *proxy.Conn, s *uringSocket) {
	if s != nil {
		if s.inFlight != 0 {
			u.cancel(s, s.inFlight&-s.inFlight)
			return
		}
		u.table.close(int(s.fd))
	}
	u.worker.Closed(c)
}

func (u *uring) dial(c *proxy.Conn) {
	fd, err := startDial(c)
	if err != nil {
		u.worker.Failed(c, err)
		return
	}
	u.adopt(fd, c)
	u.submit(u.table.byFD[fd], dialing, sqe{opcode: opPollAdd, opFlags: pollMask(unix.POLLOUT)})
}

func (u *uring) syncReceive(s *uringSocket) {
	c := s.conn
	if s.inFlight&receiving != 0 {
		if c.Lending() || (s.multishot && (!c.Reading() || c.Metered())) {
			u.cancel(s, receiving)
		}
		return
	}
	if !c.Reading() {
		return
	}
	e := sqe{opcode: opRecv, flags: sqeBufferSelect}
	if s.multishot = !c.Metered(); s.multishot {
		e.ioprio = recvMultishot
	} else if c.Trickle() {
		e.len = proxy.TrickleBytes
	}
	u.submit(s, receiving, e)
}

func (u *uring) send(s *uringSocket) {
	segments := s.conn.Output(u.segments[:])
	e := sqe{opcode: opSend, opFlags: unix.MSG_NOSIGNAL}
	s.sendBytes = s.conn.Unwritten()
	if !s.full && s.conn.Routine() && s.sendBytes <= routineSendBytes && len(segments) < maxSegments {
		e.opFlags |= unix.MSG_DONTWAIT
		u.routineSends++
	} else {
		u.urgentSend = true
	}
	if len(segments) == 1 {
		e.addr, e.len = addressOf(&segments[0][0]), uint32(min(len(segments[0]), maxSendBytes))
	} else {
		if u.messagesUsed == len(u.messages) {
			u.ring.flush()
			u.releaseMessages()
		}
		m := &u.messages[u.messagesUsed]
		u.messagesUsed++
		m.fill(segments)
		e.opcode, e.addr, e.len = opSendmsg, addressOf(&m.header), 1
	}
	clear(segments)
	u.submit(s, sending, e)
}
