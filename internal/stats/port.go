package stats

import (
	"io"
	"net"
	"slices"
	"sync"
	"time"
)

// MaxReaders is how many connections the stats port keeps open. One more
// closes the oldest, so that readers who stall can neither use up the
// process's descriptors nor lock others out.
const MaxReaders = 64

const (
	readerDeadline = 10 * time.Second
	acceptPause    = 100 * time.Millisecond
)

// A Port gives whoever connects one fresh report, then closes the connection.
type Port struct {
	listener net.Listener
	report   func() *Report
	closing  chan struct{}
	running  sync.WaitGroup

	mu      sync.Mutex
	readers []net.Conn // oldest first
}

// Serve takes listener and serves it until Close. It calls report once for
// each connection, never twice at a time.
func Serve(listener net.Listener, report func() *Report) *Port {
	p := &Port{listener: listener, report: report, closing: make(chan struct{})}
	p.running.Go(p.accept)
	return p
}

// Close ends every connection. Once it returns, report is not called again.
func (p *Port) Close() {
	close(p.closing)
	p.listener.Close()
	p.running.Wait()
}

func (p *Port) accept() {
	defer p.closeReaders()
	for {
		conn, err := p.listener.Accept()
		if err != nil {
			// Unless the port is closing, descriptors or memory ran short, which passes.
			select {
			case <-p.closing:
				return
			case <-time.After(acceptPause):
				continue
			}
		}
		line := p.report().Line()
		p.admit(conn)
		p.running.Go(func() {
			send(conn, line)
			p.dismiss(conn)
		})
	}
}

// send writes line and waits for the reader to hang up. Closing at once with
// unread input, such as an HTTP request, would reset the connection and could
// destroy the line on its way.
func send(conn net.Conn, line []byte) {
	if conn.SetDeadline(time.Now().Add(readerDeadline)) != nil {
		return
	}
	if _, err := conn.Write(line); err != nil {
		return
	}
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_, _ = io.Copy(io.Discard, conn) // however it ends, the connection is closed next
	}
}

func (p *Port) admit(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.readers) == MaxReaders {
		p.readers[0].Close()
		p.readers = slices.Delete(p.readers, 0, 1)
	}
	p.readers = append(p.readers, conn)
}

func (p *Port) dismiss(conn net.Conn) {
	conn.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readers = slices.DeleteFunc(p.readers, func(c net.Conn) bool { return c == conn })
}

func (p *Port) closeReaders() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.readers {
		conn.Close()
	}
}
