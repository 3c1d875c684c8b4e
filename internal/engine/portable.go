package engine

import (
	"errors"
	"os"
	"sync"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

const (
	portableBufferBytes = 32 << 10
	portableMaxBuffers  = 64

	// portableSegments keeps writes short, since each is reported only when whole.
	portableSegments = 2

	// portableEvents bounds both the queue of events and a turn.
	portableEvents = 256
)

// portable is the driver for every system: goroutines block on a net.Conn each
// way, and pass what happened to the worker's goroutine.
type portable struct {
	worker *proxy.Worker
	open   int

	events chan portableEvent
	first  portableEvent // the one that ended the wait
	woken  chan struct{}
	timer  *time.Timer

	running sync.WaitGroup // one for each socket
	waited  time.Duration  // in all

	// buffers go from here to a reader that has input, with its event to the
	// worker, and back.
	buffers chan []byte
}

type eventKind uint8

const (
	noEvent eventKind = iota
	dialed
	received
	wrote
	closed
)

type portableEvent struct {
	socket *portableSocket
	kind   eventKind
	n      int
	buffer []byte // one of portable.buffers
	err    error
}

func newPortable(w *proxy.Worker) *portable {
	buffers := min(max(w.ReadAheadBytes()/portableBufferBytes, 2), portableMaxBuffers)
	p := &portable{
		worker:  w,
		events:  make(chan portableEvent, portableEvents),
		woken:   make(chan struct{}, 1),
		timer:   time.NewTimer(proxy.Never),
		buffers: make(chan []byte, buffers),
	}
	for range buffers {
		p.buffers <- make([]byte, portableBufferBytes)
	}
	return p
}

func (p *portable) release() {
	p.timer.Stop()
	p.running.Wait()
}

func (p *portable) sockets() int { return p.open }

func (p *portable) wake() {
	select {
	case p.woken <- struct{}{}:
	default:
	}
}

func (p *portable) wait(_, timeout time.Duration) {
	if len(p.events) > 0 {
		return
	}
	began := topology.Now()
	defer func() { p.waited += topology.Now() - began }()
	p.timer.Reset(timeout)
	select {
	case p.first = <-p.events:
	case <-p.woken:
	case <-p.timer.C:
	}
}

// busyTime leaves out the system calls, which other goroutines make.
func (p *portable) busyTime() time.Duration { return topology.Now() - p.waited }

func (p *portable) dispatch() {
	if p.first.kind != noEvent {
		p.handle(p.first)
		p.first = portableEvent{}
	}
	for range len(p.events) {
		p.handle(<-p.events)
	}
}

func (p *portable) handle(e portableEvent) {
	w, s := p.worker, e.socket
	switch {
	case e.kind == closed:
		p.open--
		w.Closed(s.conn)
	case e.kind == received && errors.Is(e.err, os.ErrDeadlineExceeded): // see interruptRead
		s.reading = false
		w.Review(s.conn)
	case e.err != nil:
		w.Failed(s.conn, e.err)
	case e.kind == dialed:
		w.Connected(s.conn)
	case e.kind == wrote:
		s.writing = false
		w.Wrote(s.conn, e.n)
	case e.n == 0:
		w.Ended(s.conn)
	default:
		s.reading = false
		w.Received(s.conn, e.buffer[:e.n])
		w.Review(s.conn)
	}
	if e.buffer != nil {
		p.buffers <- e.buffer
	}
}

func (p *portable) adopt(fd int, c *proxy.Conn) {
	s := p.newSocket(c)
	s.file, s.fd = os.NewFile(uintptr(fd), "socket"), fd
	go s.run(fileConn{s.file}, nil)
}

func (p *portable) newSocket(c *proxy.Conn) *portableSocket {
	s := newPortableSocket(p, c)
	c.Socket = s
	p.open++
	p.running.Add(1)
	return s
}

func (p *portable) apply(c *proxy.Conn) {
	s, _ := c.Socket.(*portableSocket)
	switch {
	case c.Closing() && s == nil:
		p.worker.Closed(c)
	case c.Closing():
		s.cancel()
	case s == nil:
		go p.newSocket(c).runDialed(c.Addr(), c.AckTimeout())
	default:
		s.sync()
	}
}
