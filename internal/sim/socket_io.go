package sim

import (
	"bytes"
	"syscall"

	"nuthatch/internal/proxy"
)

func (s *socket) syncReceive() {
	reading := s.conn.Reading()
	if reading != s.receiving && !s.sawEnd {
		s.pausing = !reading && s.engine.completes
		if !reading {
			s.world.saw(clientPaused, s.name)
		}
	}
	s.receiving, s.trickle = reading, s.conn.Trickle()
	if (s.receiving && s.hasInput()) || (s.pausing && (s.hasInput() || s.conn.Lending())) {
		s.notify()
	}
}

func (s *socket) hasInput() bool { return !s.sawEnd && (s.in.len() > 0 || s.in.ended) }

func (s *socket) pollReceive() {
	wanted, late := s.receiving || s.pausing, s.pausing
	s.pausing = false
	switch {
	case !wanted || !s.hasInput():
		return
	case s.in.len() > 0:
		if late {
			s.world.saw(inputAfterPause, s.name)
		}
		s.receive()
	case s.err != 0:
		s.sawEnd = true
		s.fail(s.err)
	default:
		s.world.note(s.name, "end of input", nil)
		s.sawEnd = true
		s.engine.worker.Ended(s.conn)
	}
	if s.receiving && s.hasInput() {
		s.notify()
	}
}

// receive makes one read, or with io_uring maybe several that completed together.
func (s *socket) receive() {
	w := s.world
	room := readBytes
	if s.trickle || s.conn.Trickle() {
		room = proxy.TrickleBytes
		w.saw(trickled, s.name)
	}
	for more := true; more && room > 0 && s.in.len() > 0; more = s.engine.completes && w.percent(50) {
		n := min(s.in.len(), room)
		if n > 1 && w.strikes(splitRead, s.name) {
			n = w.skewed(n - 1)
		} else if n == s.in.len() && s.trailer != nil {
			s.trailer()
			n = s.in.len()
		}
		data := s.in.data()[:n:n]
		w.note(s.name, "read", data)
		s.engine.worker.Received(s.conn, data)
		clear(data) // the borrow has ended
		s.in.consume(n)
		room -= n
	}
	s.wakePeer()
}

func (s *socket) send() {
	segments := s.conn.Output(s.segments[:])
	switch {
	case len(segments) == 0 || s.out.ended:
		s.world.fail("%s is to write %d pieces; shut down: %t", s.name, len(segments), s.out.ended)
	case s.engine.completes:
		s.submitted = segments
		s.sample = append(s.sample[:0], segments[0][:min(len(segments[0]), 16)]...)
		s.notify()
	case s.deaf:
		s.fail(syscall.EPIPE)
	default:
		if n := s.transmit(segments); n > 0 {
			s.engine.worker.Wrote(s.conn, n)
		}
	}
}

func (s *socket) pollSend() {
	switch n := s.unreported; {
	case n > 0:
		s.unreported = 0
		s.engine.worker.Wrote(s.conn, n)
		if s.conn.Writing() {
			s.engine.worker.Review(s.conn)
		}
	case s.submitted != nil && s.deaf:
		s.submitted = nil
		s.fail(syscall.EPIPE)
	case s.submitted != nil:
		s.transmitSubmitted()
	case s.blocked:
		s.engine.worker.Review(s.conn)
	}
}

func (s *socket) transmitSubmitted() {
	if !bytes.HasPrefix(s.submitted[0], s.sample) {
		s.world.fail("%s: the output changed while the kernel had it", s.name)
	}
	if s.unreported = s.transmit(s.submitted); s.unreported > 0 {
		s.submitted = nil
		s.notify()
	}
}

// transmit copies as much of segments as the kernel takes.
func (s *socket) transmit(segments [][]byte) (written int) {
	w := s.world
	room := min(w.pipeBytes-(s.out.len()-s.out.fetched), totalLen(segments))
	if s.blocked = room == 0; s.blocked {
		return 0
	}
	if room > 1 && w.strikes(shortWrite, s.name) {
		room = w.skewed(room - 1)
	}
	for _, segment := range segments {
		n := min(len(segment), room-written)
		s.out.write(segment[:n])
		written += n
	}
	w.note(s.name, "wrote", s.out.data()[s.out.len()-written:])
	s.wakePeer()
	return written
}

func totalLen(segments [][]byte) (bytes int) {
	for _, segment := range segments {
		bytes += len(segment)
	}
	return bytes
}
