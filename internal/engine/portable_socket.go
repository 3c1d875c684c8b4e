package engine

import (
	"context"
	"net"
	"os"
	"sync"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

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
	segments [portableSegments][]byte

	// These are the worker's.
	conn                                *proxy.Conn
	file                                *os.File // of a socket that was adopted
	fd                                  int
	reading, writing, shut, interrupted bool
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
	if c.Lending() && !s.reading {
		lend(s.driver.worker, c, s.fd)
	}
	s.interruptRead(c.Lending())
	if c.Reading() && !s.reading {
		s.reading = true
		if c.Trickle() {
			s.reads <- proxy.TrickleBytes
		} else {
			s.reads <- portableBufferBytes
		}
	}
}

// interruptRead ends a read that is waiting, or lets reads wait again.
func (s *portableSocket) interruptRead(interrupt bool) {
	if interrupt == s.interrupted {
		return
	}
	var deadline time.Time
	if s.interrupted = interrupt; interrupt {
		deadline = time.Unix(1, 0)
	}
	_ = s.file.SetReadDeadline(deadline) // fails only on a file that is closed
}

func (s *portableSocket) report(e portableEvent) {
	e.socket = s
	s.driver.events <- e
}

func (s *portableSocket) runDialed(addr topology.Addr, ackTimeout time.Duration) {
	s.run(dial(s.ctx, addr, ackTimeout))
}

// run serves conn, or reports why there is none, until the socket is cancelled.
func (s *portableSocket) run(conn net.Conn, err error) {
	defer s.driver.running.Done()
	defer s.report(portableEvent{kind: closed})
	var others sync.WaitGroup
	defer others.Wait()
	if err == nil {
		others.Add(1)
		context.AfterFunc(s.ctx, func() {
			defer others.Done()
			_ = conn.Close() // ends a blocked read or write
		})
		err = s.serve(conn.(streamConn), &others) //nolint:errcheck // only TCP and unix sockets come here
	}
	if err != nil {
		s.report(portableEvent{kind: dialed, err: err})
		<-s.ctx.Done()
	}
}

func (s *portableSocket) serve(conn streamConn, others *sync.WaitGroup) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	read := plainReader(raw, s.driver.buffers)
	if _, adopted := conn.(fileConn); !adopted {
		s.report(portableEvent{kind: dialed})
	}
	others.Go(func() { s.writeLoop(conn) })
	for {
		select {
		case <-s.ctx.Done():
			return nil
		case limit := <-s.reads:
			s.report(read(limit))
		}
	}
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
