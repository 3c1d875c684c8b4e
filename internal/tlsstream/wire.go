package tlsstream

import (
	"encoding/binary"
	"net"
	"time"
)

const (
	headerBytes = 5

	// handshakeReadBytes holds most handshakes' largest flight.
	handshakeReadBytes = 4 << 10
)

// noInput tells crypto/tls to keep what it has of a record and to try again
// later, which it does for a net.Error that is temporary and not wrapped.
type noInput struct{}

func (noInput) Error() string   { return "no input yet" }
func (noInput) Timeout() bool   { return true }
func (noInput) Temporary() bool { return true }

var errNoInput net.Error = noInput{}

// A wire is the connection under a tls.Conn: a socket during the handshake, and
// memory afterwards. A read never goes past the end of a record. So crypto/tls
// holds no whole record that it has not returned, and its buffer stays at the
// size of one.
type wire struct {
	socket   net.Conn // nil after the handshake
	input    []byte   // borrowed from the caller of Decrypt
	send     func([]byte)
	finished bool

	header    [headerBytes]byte
	headerLen int
	bodyLeft  int // of the current record, once its header is whole
	largest   int // of the records so far
}

func (w *wire) Read(p []byte) (int, error) {
	if len(w.input) == 0 {
		if err := w.fill(); err != nil {
			return 0, err
		}
	}
	n := 0
	if w.bodyLeft == 0 {
		n = copy(p, w.input[:min(len(w.input), headerBytes-w.headerLen)])
		if w.headerLen += copy(w.header[w.headerLen:], p[:n]); w.headerLen == headerBytes {
			w.headerLen, w.bodyLeft = 0, int(binary.BigEndian.Uint16(w.header[3:]))
			w.largest = max(w.largest, w.bodyLeft)
		}
	}
	body := copy(p[n:], w.input[n:min(len(w.input), n+w.bodyLeft)])
	w.bodyLeft -= body
	w.input = w.input[n+body:]
	return n + body, nil
}

func (w *wire) fill() error {
	if w.socket == nil {
		return errNoInput
	}
	buffer := make([]byte, handshakeReadBytes)
	n, err := w.socket.Read(buffer)
	if w.input = buffer[:n]; n > 0 {
		return nil // an error that comes with data comes again
	}
	return err
}

// Write takes every byte, because an error would be permanent.
func (w *wire) Write(p []byte) (int, error) {
	if w.socket != nil {
		return w.socket.Write(p)
	}
	if !w.finished {
		w.send(p)
	}
	return len(p), nil
}

// Close is how crypto/tls ends a handshake whose context has ended.
func (w *wire) Close() error { return w.socket.Close() }

func (*wire) LocalAddr() net.Addr              { return &net.UnixAddr{} }
func (*wire) RemoteAddr() net.Addr             { return &net.UnixAddr{} }
func (*wire) SetDeadline(time.Time) error      { return nil }
func (*wire) SetReadDeadline(time.Time) error  { return nil }
func (*wire) SetWriteDeadline(time.Time) error { return nil }
