package sim

import (
	"syscall"

	"nuthatch/internal/proxy"
)

const (
	readBytes   = 32 << 10
	maxSegments = 16
)

// A socket is the kernel's and the engine's part of one connection. Its peer, a
// client or a link, writes to in and consumes out.
type socket struct {
	world  *world
	engine *engine
	name   string
	conn   *proxy.Conn

	in, out pipe
	peer    alarm // runs the peer when there is news for it
	// The peer may watch what the core asks for, and add to the end of a read.
	watch   func()
	trailer func()

	dialing, dialEnded bool
	err                syscall.Errno // ends reads and writes
	deaf               bool          // the peer has closed, so writes fail

	receiving bool
	trickle   bool
	pausing   bool // one more turn's input is on its way
	sawEnd    bool

	segments   [maxSegments][]byte
	submitted  [][]byte // borrowed from conn, for the kernel to read later
	sample     []byte   // a copy of its start
	unreported int      // bytes written, of which the core is yet to hear
	blocked    bool     // a write found no room

	queued, closing, closed bool
	inTransit               bool // between two workers, so conn is the last one's
}

func newSocket(e *engine, name string) *socket {
	return &socket{world: e.world, engine: e, name: name}
}

func (s *socket) attach(c *proxy.Conn) {
	s.conn, c.Socket = c, s
	s.engine.open++
}

// notify has the socket polled in its worker's next turn.
func (s *socket) notify() {
	if !s.queued && !s.closed {
		s.queued = true
		s.engine.ready = append(s.engine.ready, s)
		s.world.soon(&s.engine.next)
	}
}

func (s *socket) wakePeer() {
	if s.peer.run != nil {
		s.world.soon(&s.peer)
	}
}

// fetch is the peer's read: it takes up to most bytes out of the kernel, and
// borrows all that it has fetched and not consumed.
func (s *socket) fetch(most int) []byte {
	if n := min(s.out.len()-s.out.fetched, most); n > 0 {
		s.out.fetched += n
		if s.blocked {
			s.notify()
		}
	}
	return s.out.data()[:s.out.fetched]
}

// hangUp is the peer's close. What it has written still arrives.
func (s *socket) hangUp() {
	s.in.ended, s.deaf = true, true
	s.notify()
}

// reset is the peer's abort. Some of what it has written may still arrive.
func (s *socket) reset() {
	s.in.unwrite(s.world.between(0, s.in.len()))
	s.err = syscall.ECONNRESET
	s.hangUp()
}

// quiet reports whether nothing is under way in either direction.
func (s *socket) quiet() bool { return !s.conn.Writing() && s.out.len() == 0 }

// apply makes the socket what its Conn asks for.
func (s *socket) apply() {
	c := s.conn
	if s.watch != nil {
		s.watch()
	}
	switch {
	case c.Closing():
		s.beginClose()
	case s.dialing:
	default:
		s.syncReceive()
		if c.Finished() && !s.out.ended {
			s.world.note(s.name, "shut down", nil)
			s.out.ended = true
			s.wakePeer()
		}
		if c.Writing() && s.submitted == nil && s.unreported == 0 {
			s.send()
		}
		if c.Lending() && !s.pausing {
			s.lend()
		}
	}
}

// poll reports the socket's news to the worker.
func (s *socket) poll() {
	s.queued = false
	if s.conn != nil && !s.inTransit && s.conn.Lending() {
		s.engine.worker.Review(s.conn) // the read that was in the way may end now
	}
	switch {
	case s.closed || s.conn == nil || s.inTransit:
	case s.engine.completes && s.world.strikes(lateCompletion, s.name):
		s.notify()
	case s.closing:
		s.endClose()
	case s.dialing:
		s.pollDial()
	case s.world.percent(50):
		s.pollSend()
		s.pollReceive()
	default:
		s.pollReceive()
		s.pollSend()
	}
}

func (s *socket) pollDial() {
	switch {
	case !s.dialEnded:
	case s.peer.run == nil:
		s.fail(s.err)
	default:
		s.world.note(s.name, "connected", nil)
		s.dialing = false
		s.engine.worker.Connected(s.conn)
	}
}

func (s *socket) fail(err syscall.Errno) {
	s.world.note(s.name, err.Error(), nil)
	s.engine.worker.Failed(s.conn, err)
	if !s.conn.Closing() {
		s.world.fail("%s failed, and the core does not close it", s.name)
	}
}

func (s *socket) beginClose() {
	if s.closing {
		return
	}
	s.closing = true
	if s.engine.completes {
		s.notify()
	} else {
		s.endClose()
	}
}

// endClose lets what was in flight complete first, which the core must ignore.
func (s *socket) endClose() {
	if s.submitted != nil {
		s.world.saw(sendAfterClose, s.name)
		s.transmitSubmitted()
	}
	if s.unreported > 0 {
		s.engine.worker.Wrote(s.conn, s.unreported)
	}
	if s.engine.completes && s.receiving && s.in.len() > 0 {
		s.receive()
	}
	s.world.note(s.name, "closed", nil)
	s.closed, s.out.ended = true, true
	s.engine.open--
	s.engine.worker.Closed(s.conn)
	s.wakePeer()
}
