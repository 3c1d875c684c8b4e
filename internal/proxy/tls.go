package proxy

import (
	"crypto/tls"
	"errors"
	"io"

	"nuthatch/internal/buffer"
	"nuthatch/internal/tlsstream"
)

// TLS is a layer inside a Conn. An engine does the handshake, and from then on
// moves records as it moves any other bytes. Clients and backends see plaintext.

// tlsBatchBytes is how much is decrypted for one delivery, and encrypted ahead of
// the socket. The rest of the output waits as plaintext, where the rules for a
// peer that does not read apply to it.
const tlsBatchBytes = 4 * tlsstream.RecordBytes

// A HandshakeError is how an engine reports that TLS could not be set up.
type HandshakeError struct{ Cause error }

func (e HandshakeError) Error() string { return "TLS handshake failed: " + e.Cause.Error() }

type tlsLayer struct {
	stream *tlsstream.Stream
	// records is what the engine writes. It stands for the first encrypted bytes
	// of Conn.out, which stay there until all of it is written.
	records   buffer.Queue
	encrypted int

	inputBytes int  // of the stream's buffer, as charged to the budget
	ended      bool // the peer has said that it sends no more
	finished   bool // and so have we
}

// Handshake returns the settings for the TLS handshake that the engine has yet to
// do and report with Worker.Secured, or nil.
func (c *Conn) Handshake() *tls.Config {
	if c.secure != nil {
		return nil
	}
	return c.tls
}

// Secured reports that c's handshake has succeeded, and takes its stream. For a
// connection that was dialed, it stands for Connected.
func (w *Worker) Secured(c *Conn, stream *tlsstream.Stream) {
	c.attach(&tlsLayer{stream: stream})
	if c.touch(); c.backend != nil {
		w.Connected(c)
	}
	w.Received(c, stream.TakeUnread())
}

func (c *Conn) attach(t *tlsLayer) {
	c.secure = t
	c.worker.chargeTLSInput(t.inputBytes)
	t.stream.Attach(func(records []byte) {
		t.records.AppendRoomy(c.outputPool(), records, clientRoomBytes)
		c.touch()
	})
}

// detach takes the layer, which has nothing to write, out of c and its worker's accounts.
func (c *Conn) detach() *tlsLayer {
	t := c.secure
	if c.secure = nil; t != nil {
		c.worker.chargeTLSInput(-t.inputBytes)
	}
	return t
}

// chargeTLSInput counts input buffers with the replies, because holding requests
// back would free none of them.
func (w *Worker) chargeTLSInput(bytes int) {
	w.tlsInputBytes += int64(bytes)
	w.replies.Charge(bytes)
}

// held is the layer's memory that counts against the budget. t may be nil.
func (t *tlsLayer) held() int {
	if t == nil {
		return 0
	}
	return t.records.Held() + t.inputBytes
}

// decrypt borrows input.
func (c *Conn) decrypt(input []byte) {
	w, t := c.worker, c.secure
	if w.plaintext == nil {
		w.plaintext = make([]byte, tlsBatchBytes)
	}
	for len(input) > 0 && !c.closing && !t.ended {
		text, rest, err := t.stream.Decrypt(w.plaintext, input)
		input = rest
		if grown := t.stream.InputBytes() - t.inputBytes; grown > 0 {
			t.inputBytes += grown
			w.chargeTLSInput(grown)
		}
		if len(text) > 0 {
			c.receive(text)
		}
		switch {
		case err == nil:
		case errors.Is(err, io.EOF):
			t.ended = true
			w.Ended(c)
		default:
			w.Failed(c, err)
		}
	}
}

// encrypt gives the engine the next records to write, once it has written the last.
func (c *Conn) encrypt() {
	t := c.secure
	if c.finished && !t.finished {
		t.finished = true
		t.stream.Finish()
	}
	if !c.writing || t.encrypted > 0 {
		return
	}
	var segments [64][]byte // each message to a subscriber can be one
	for _, segment := range c.out.Segments(segments[:]) {
		segment = segment[:min(len(segment), tlsBatchBytes-t.encrypted)]
		if len(segment) == 0 {
			break
		}
		if err := t.stream.Encrypt(segment); err != nil {
			c.worker.Failed(c, err)
			return
		}
		t.encrypted += len(segment)
	}
}

// wroteRecords returns how much of the plaintext those bytes have completed.
func (c *Conn) wroteRecords(n int) (plain int) {
	t := c.secure
	t.records.Discard(c.outputPool(), n)
	if t.records.Len() > 0 || t.finished {
		c.touch()
	}
	if t.records.Len() == 0 {
		plain, t.encrypted = t.encrypted, 0
	}
	return plain
}
