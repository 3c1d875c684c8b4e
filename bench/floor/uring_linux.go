package main

import (
	"os"

	"golang.org/x/sys/unix"
)

const (
	opAccept, opSend, opRecv = 13, 26, 27

	acceptMultishot, recvMultishot = 1 << 0, 1 << 1
	selectBuffer                   = 1 << 5
	hasBuffer, hasMore             = 1 << 0, 1 << 1
)

// A submitter is the io_uring engine. A turn is one system call, which submits the
// last turn's sends and waits for input.
type submitter struct {
	*forwarder
	*ring
	listener int
	conns    connTable
	serial   uint32
	sends    int // submitted in this turn
}

func runUring(f *forwarder, listener int) error {
	r, err := openRing()
	if err != nil {
		return err
	}
	s := &submitter{forwarder: f, ring: r, listener: listener}
	s.accept()
	for _, server := range f.servers {
		s.adopt(server)
	}
	for busy := false; f.err == nil; {
		// A send nearly always completes at once, and is not worth a turn of its own.
		r.enter(s.sends+1, busy)
		s.sends = 0
		busy = r.reap(s.complete)
		f.flush(s.write)
	}
	return f.err
}

func (s *submitter) accept() {
	s.push(submission{opcode: opAccept, mode: acceptMultishot, fd: int32(s.listener), tag: opAccept})
}

func (s *submitter) adopt(c *conn) {
	s.serial++
	c.serial = s.serial
	s.conns.add(c)
	s.receive(c)
}

func (s *submitter) submit(c *conn, op submission) {
	op.fd, op.tag = int32(c.fd), uint64(c.serial)<<32|uint64(c.fd)<<8|uint64(op.opcode)
	s.push(op)
}

func (s *submitter) receive(c *conn) {
	s.submit(c, submission{opcode: opRecv, mode: recvMultishot, flags: selectBuffer})
}

func (s *submitter) complete(done completion) {
	if uint8(done.tag) == opAccept {
		s.accepted(done)
		return
	}
	switch c := s.conns[uint32(done.tag)>>8]; {
	case c == nil || c.serial != uint32(done.tag>>32):
	case uint8(done.tag) == opSend:
		s.sent(c, int(done.result))
	case done.result > 0 || done.result == -int32(unix.ENOBUFS):
		if done.result > 0 {
			s.received(c, s.buffer(done.flags >> 16)[:done.result])
		}
		if done.flags&hasMore == 0 && !c.ended {
			s.receive(c)
		}
	default:
		s.end(c)
	}
	if done.flags&hasBuffer != 0 {
		s.offer(done.flags >> 16)
	}
}

func (s *submitter) accepted(done completion) {
	if done.result < 0 {
		s.err = os.NewSyscallError("accept", unix.Errno(-done.result))
		return
	}
	s.adopt(&conn{fd: int(done.result)})
	if done.flags&hasMore == 0 {
		s.accept()
	}
}

// sent takes a short send for a failure, since MSG_WAITALL has the kernel finish any other.
func (s *submitter) sent(c *conn, n int) {
	if n < len(c.sending) {
		s.end(c)
	}
	if c.sending = c.sending[:0]; c.ended || len(c.out) > 0 {
		s.touch(c)
	}
}

func (s *submitter) write(c *conn) {
	switch {
	case c.finished():
		_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // ends the receive, which would keep the socket open
		unix.Close(c.fd)
		s.conns[c.fd] = nil
	case len(c.out) > 0 && len(c.sending) == 0:
		c.out, c.sending = c.sending, c.out
		s.sends++
		s.submit(c, submission{opcode: opSend, addr: address(&c.sending[0]), length: uint32(len(c.sending)), opFlags: unix.MSG_NOSIGNAL | unix.MSG_WAITALL})
	}
}
