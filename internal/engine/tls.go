package engine

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"time"

	"nuthatch/internal/proxy"
)

const (
	handshakeTime = 10 * time.Second

	// A TLS connection waits inside a read, so it has a buffer of its own. That
	// starts small and grows to the size of a record if reads fill it.
	minTLSBufferBytes = 1 << 10
	maxTLSBufferBytes = 16 << 10

	// longWriteBytes is less than a record, and than any chunk that a backend's queue fills.
	longWriteBytes = 8 << 10
)

// openTLS does the handshake, on the socket's own goroutine.
func openTLS(ctx context.Context, conn streamConn, config *tls.Config, accepted bool) (sender, reader, error) {
	t := &tlsStream{socket: conn, toServer: !accepted, buffer: make([]byte, minTLSBufferBytes)}
	if accepted {
		t.Conn = tls.Server(conn, config)
	} else {
		config = config.Clone()
		config.DynamicRecordSizingDisabled = true // see Write
		t.Conn = tls.Client(conn, config)
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	switch err := t.HandshakeContext(ctx); {
	case err == nil:
		return t, t.read, nil
	case accepted && errors.Is(err, io.EOF):
		return nil, nil, err // a health check that only connects is not worth a log line
	case errors.Is(err, context.DeadlineExceeded):
		return nil, nil, proxy.HandshakeError{Cause: fmt.Errorf("not finished after %v", handshakeTime)}
	default:
		return nil, nil, proxy.HandshakeError{Cause: err}
	}
}

type tlsStream struct {
	*tls.Conn
	socket streamConn
	buffer []byte // the worker's from a read until it asks for the next
	filled bool

	toServer  bool
	afterLong bool // the last write was long, so it may have ended inside a request
}

// Write gives the last byte a record of its own wherever a request may span
// records. Having read a value that does, memcached 1.6 waits for its socket
// although OpenSSL holds the requests behind it; that record wakes it.
func (t *tlsStream) Write(data []byte) (int, error) {
	long := len(data) >= longWriteBytes
	split := t.toServer && (long || t.afterLong) && len(data) > 1
	if t.afterLong = long; !split {
		return t.Conn.Write(data)
	}
	n, err := t.Conn.Write(data[:len(data)-1])
	if err != nil {
		return n, err
	}
	last, err := t.Conn.Write(data[n:])
	return n + last, err
}

func (t *tlsStream) read(limit int) portableEvent {
	if t.filled && len(t.buffer) < maxTLSBufferBytes {
		t.buffer = make([]byte, 4*len(t.buffer))
	}
	n, err := t.Read(t.buffer[:min(limit, len(t.buffer))])
	t.filled = n == len(t.buffer)
	// An error that comes with data comes again. Many clients hang up without
	// TLS's goodbye, and the protocols inside show for themselves what was cut short.
	if n > 0 || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return portableEvent{kind: received, buffer: t.buffer, n: n, err: err}
}

func (t *tlsStream) CloseWrite() error {
	return errors.Join(t.Conn.CloseWrite(), t.socket.CloseWrite())
}
