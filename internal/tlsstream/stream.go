// Package tlsstream runs crypto/tls over memory, so that a worker's own engine can
// carry the records. Only the handshake reads and writes a socket, because an
// error during it is permanent, and so it cannot be resumed.
package tlsstream

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
)

const (
	// RecordBytes is the most plaintext that one record holds.
	RecordBytes = 16 << 10

	// longWriteBytes is less than a record, and than any chunk that a backend's queue fills.
	longWriteBytes = 8 << 10

	// smallRecordBytes is a size for which the handshake has left crypto/tls with room.
	smallRecordBytes = 1 << 10
)

// A Stream is one TLS connection after its handshake. It belongs to one goroutine at a time.
type Stream struct {
	conn *tls.Conn
	wire wire

	toServer  bool
	afterLong bool // the last write was long, so it may have ended inside a request
}

// Accept does a server's side of the handshake on socket, which it borrows.
func Accept(ctx context.Context, socket net.Conn, config *tls.Config) (*Stream, error) {
	s := &Stream{wire: wire{socket: socket}}
	s.conn = tls.Server(&s.wire, config)
	return s, s.handshake(ctx)
}

// Connect is Accept for the client's side.
func Connect(ctx context.Context, socket net.Conn, config *tls.Config) (*Stream, error) {
	config = config.Clone()
	config.DynamicRecordSizingDisabled = true // see Encrypt
	s := &Stream{wire: wire{socket: socket}, toServer: true}
	s.conn = tls.Client(&s.wire, config)
	return s, s.handshake(ctx)
}

func (s *Stream) handshake(ctx context.Context) error {
	if err := s.conn.HandshakeContext(ctx); err != nil {
		return err
	}
	s.wire.socket, s.wire.largest = nil, 0
	return nil
}

// Attach names the function that copies the records to be sent. Decrypt can send
// some too, such as its answer to a key update.
func (s *Stream) Attach(send func(records []byte)) { s.wire.send = send }

// TakeUnread returns the input that was read together with the end of the
// handshake, which is to be given to Decrypt before any other.
func (s *Stream) TakeUnread() []byte {
	unread := s.wire.input
	s.wire.input = nil
	return unread
}

// Decrypt consumes input until it is used up or plain has no room for a whole
// record, and returns the plaintext and the rest. The start of a record is kept
// until its end comes. The error is io.EOF if the peer has said that it sends no more.
func (s *Stream) Decrypt(plain, input []byte) (text, rest []byte, err error) {
	n := 0
	for s.wire.input = input; len(s.wire.input) > 0 && len(plain)-n >= RecordBytes && err == nil; {
		var more int
		more, err = s.conn.Read(plain[n:])
		n += more
	}
	rest, s.wire.input = s.wire.input, nil
	if err != nil && errors.Is(err, errNoInput) {
		err = nil
	}
	return plain[:n], rest, err
}

// Encrypt sends data as records. Towards a server it gives the last byte a record
// of its own wherever a request may span records. Having read a value that does,
// memcached 1.6 waits for its socket although OpenSSL holds the requests behind
// it; that record wakes it.
func (s *Stream) Encrypt(data []byte) error {
	long := len(data) >= longWriteBytes
	if s.toServer && (long || s.afterLong) && len(data) > 1 {
		if _, err := s.conn.Write(data[:len(data)-1]); err != nil {
			return err
		}
		data = data[len(data)-1:]
	}
	s.afterLong = long
	_, err := s.conn.Write(data)
	return err
}

// Finish sends the record which says that no more will follow, and nothing after it.
func (s *Stream) Finish() {
	_ = s.conn.CloseWrite() // it fails only if an earlier error has ended the connection
	s.wire.finished = true
}

// InputBytes is about how much the stream's input buffer has grown since the
// handshake. crypto/tls makes room for the largest record, and never gives it back.
func (s *Stream) InputBytes() int {
	if s.wire.largest <= smallRecordBytes {
		return 0
	}
	return s.wire.largest + s.wire.largest/4
}
