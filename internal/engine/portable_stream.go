package engine

import (
	"errors"
	"net"
	"os"
	"syscall"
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

func (fileConn) LocalAddr() net.Addr { return &net.UnixAddr{} }

func (fileConn) RemoteAddr() net.Addr { return &net.UnixAddr{} }

func (c fileConn) CloseWrite() error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return errors.Join(raw.Control(func(fd uintptr) { err = syscall.Shutdown(int(fd), syscall.SHUT_WR) }), err)
}

// A reader waits for at most limit bytes.
type reader func(limit int) portableEvent

// plainReader takes one of buffers only for the read itself, so a socket that
// waits holds none.
func plainReader(raw syscall.RawConn, buffers chan []byte) reader {
	var size int
	var event portableEvent
	tryRead := func(fd uintptr) (done bool) {
		event = portableEvent{kind: received, buffer: <-buffers}
		for event.err = syscall.EINTR; errors.Is(event.err, syscall.EINTR); {
			event.n, event.err = syscall.Read(int(fd), event.buffer[:size])
		}
		if errors.Is(event.err, syscall.EAGAIN) {
			buffers <- event.buffer
			return false
		}
		return true
	}
	return func(limit int) portableEvent {
		size = limit
		if err := raw.Read(tryRead); err != nil {
			return portableEvent{kind: received, err: err}
		}
		return event
	}
}
