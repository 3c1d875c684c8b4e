package engine

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

// A streamConn is a TCP or unix connection.
type streamConn interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// A fileConn is an accepted socket under the descriptor that it came with.
// net.FileConn would move it to another, past the acceptor's count of those in use.
type fileConn struct{ *os.File }

func (fileConn) LocalAddr() net.Addr  { return &net.UnixAddr{} }
func (fileConn) RemoteAddr() net.Addr { return &net.UnixAddr{} }

func (c fileConn) CloseWrite() error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return errors.Join(raw.Control(func(fd uintptr) { err = syscall.Shutdown(int(fd), syscall.SHUT_WR) }), err)
}

// A portableSocket is a connection with its two goroutines. Each does one read
// or write when the worker asks, and answers with an event.
type portableSocket struct {
	driver *portable
	ctx    context.Context
	cancel context.CancelFunc

	reads  chan int  // the most bytes to read
	writes chan bool // true to write output, false to shut down

	// output is the writer's between a request and its event.
	output   net.Buffers
	segments [maxSegments][]byte

	// These are the worker's.
	conn                   *proxy.Conn
	reading, writing, shut bool
}

func newPortableSocket(p *portable, c *proxy.Conn) *portableSocket {
	s := &portableSocket{driver: p, conn: c, reads: make(chan int, 1), writes: make(chan bool, 1)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// sync passes what the core wants to the goroutines. It runs on the worker, and
// never blocks, because each has at most one request at a time.
func (s *portableSocket) sync() {
	c := s.conn
	if c.Writing() && !s.writing {
		s.writing, s.output = true, c.Output(s.segments[:])
		s.writes <- true
	}
	if c.Finished() && !s.shut {
		s.shut = true
		s.writes <- false
	}
	if c.Reading() && !s.reading {
		s.reading = true
		if c.Trickle() {
			s.reads <- proxy.TrickleBytes
		} else {
			s.reads <- portableBufferBytes
		}
	}
}

func (s *portableSocket) report(e portableEvent) {
	e.socket = s
	s.driver.events <- e
}

func (s *portableSocket) runAccepted(fd int) {
	s.run(fileConn{os.NewFile(uintptr(fd), "client")}, nil)
}

func (s *portableSocket) runDialed(addr topology.Addr) {
	network, address := "tcp", addr.IP.String()
	if addr.Path != "" {
		network, address = "unix", addr.Path
	}
	dialer := net.Dialer{KeepAlive: -1}
	conn, err := dialer.DialContext(s.ctx, network, address)
	if err == nil {
		s.report(portableEvent{kind: dialed})
	}
	s.run(conn, err)
}

// run serves conn, or reports why there is none, until the socket is cancelled.
func (s *portableSocket) run(conn net.Conn, err error) {
	defer s.report(portableEvent{kind: closed})
	if err != nil {
		s.report(portableEvent{kind: dialed, err: err})
		<-s.ctx.Done()
		return
	}
	stream := conn.(streamConn) //nolint:errcheck // only TCP and unix sockets come here
	var others sync.WaitGroup
	others.Add(1)
	context.AfterFunc(s.ctx, func() {
		defer others.Done()
		_ = conn.Close() // ends a blocked read or write
	})
	others.Go(func() { s.writeLoop(stream) })
	s.readLoop(stream)
	others.Wait()
}

func (s *portableSocket) writeLoop(conn streamConn) {
	for {
		select {
		case <-s.ctx.Done():
			return
		case more := <-s.writes:
			if !more {
				_ = conn.CloseWrite() // a dead socket shows in the next read
				return
			}
			n, err := s.output.WriteTo(conn)
			s.report(portableEvent{kind: wrote, n: int(n), err: err})
		}
	}
}

func (s *portableSocket) readLoop(conn streamConn) {
	raw, err := conn.SyscallConn()
	if err != nil {
		s.report(portableEvent{kind: received, err: err})
		return
	}
	// A buffer is taken only for the read itself, so a waiting socket holds none.
	var limit int
	var event portableEvent
	tryRead := func(fd uintptr) (done bool) {
		event = portableEvent{kind: received, buffer: <-s.driver.buffers}
		for event.err = syscall.EINTR; errors.Is(event.err, syscall.EINTR); {
			event.n, event.err = syscall.Read(int(fd), event.buffer[:limit])
		}
		if errors.Is(event.err, syscall.EAGAIN) {
			s.driver.buffers <- event.buffer
			return false
		}
		return true
	}
	for {
		select {
		case <-s.ctx.Done():
			return
		case limit = <-s.reads:
			if err := raw.Read(tryRead); err != nil {
				event = portableEvent{kind: received, err: err}
			}
			s.report(event)
		}
	}
}
