package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
	"nuthatch/internal/tlsstream"
)

const handshakeTime = 10 * time.Second

// A handshake is the Socket of a TLS connection until its driver has it. It runs
// on a goroutine, with a descriptor of its own that Go's poller watches.
type handshake struct {
	fd      int // the one for the driver; -1 while a dial has none
	cancel  context.CancelFunc
	running bool
}

// A handshaker does a handshake's work. If it has dialed, it returns the descriptor.
type handshaker func(context.Context) (stream *tlsstream.Stream, dialed int, err error)

// shakeWithClient takes fd. The client keeps that number, which the acceptor has allowed it.
func (l *loop) shakeWithClient(fd int, c *proxy.Conn) {
	duplicate, err := duplicateOf(fd)
	config := c.Handshake()
	l.startHandshake(c, fd, func(ctx context.Context) (*tlsstream.Stream, int, error) {
		if err != nil {
			return nil, -1, handshakeError(err)
		}
		socket := fileConn{os.NewFile(uintptr(duplicate), "client")}
		defer socket.Close()
		ctx, cancel := context.WithTimeout(ctx, handshakeTime)
		defer cancel()
		stream, err := tlsstream.Accept(ctx, socket, config)
		if errors.Is(err, io.EOF) {
			return nil, -1, err // a health check that only connects is not worth a log line
		}
		return stream, -1, handshakeError(err)
	})
}

func (l *loop) shakeWithServer(c *proxy.Conn) {
	addr, ackTimeout, config := c.Addr(), c.AckTimeout(), c.Handshake()
	l.startHandshake(c, -1, func(ctx context.Context) (*tlsstream.Stream, int, error) {
		socket, err := dial(ctx, addr, ackTimeout)
		if err != nil {
			return nil, -1, err
		}
		defer socket.Close()
		ctx, cancel := context.WithTimeout(ctx, handshakeTime)
		defer cancel()
		stream, err := tlsstream.Connect(ctx, socket, config)
		if err != nil {
			return nil, -1, handshakeError(err)
		}
		fd, err := descriptorOf(socket)
		return stream, fd, err
	})
}

func handshakeError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return proxy.HandshakeError{Cause: fmt.Errorf("not finished after %v", handshakeTime)}
	default:
		return proxy.HandshakeError{Cause: err}
	}
}

// descriptorOf returns a duplicate that outlives socket, or -1.
func descriptorOf(socket net.Conn) (fd int, err error) {
	raw, err := socket.(syscall.Conn).SyscallConn() //nolint:errcheck // only TCP and unix sockets are dialed
	if err != nil {
		return -1, err
	}
	if failed := raw.Control(func(original uintptr) { fd, err = duplicateOf(int(original)) }); failed != nil {
		return -1, failed
	}
	return fd, err
}

func (l *loop) startHandshake(c *proxy.Conn, fd int, shake handshaker) {
	ctx, cancel := context.WithCancel(context.Background())
	h := &handshake{fd: fd, cancel: cancel, running: true}
	c.Socket = h
	l.handshakes++
	go func() {
		stream, dialed, err := shake(ctx)
		l.postAlways(func() {
			cancel()
			l.handshakes--
			h.fd, h.running = max(h.fd, dialed), false
			switch {
			case c.Closing():
				l.worker.Review(c)
			case err != nil:
				l.worker.Failed(c, err)
			default:
				l.driver.adopt(h.fd, c)
				l.worker.Secured(c, stream)
			}
		})
	}()
}

// applyHandshake is driver.apply for a connection that no driver has yet.
func (l *loop) applyHandshake(c *proxy.Conn) {
	switch h, _ := c.Socket.(*handshake); {
	case !c.Closing():
		if h == nil {
			l.shakeWithServer(c)
		}
	case h != nil && h.running:
		h.cancel()
	default:
		if h != nil && h.fd >= 0 {
			_ = unix.Close(h.fd)
		}
		l.worker.Closed(c)
	}
}
