package testbed

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"time"
	"unsafe"
)

// A Conn is one end of a conversation: a client's, or a mock server's. Each
// step has Patience to finish.
type Conn struct {
	Socket net.Conn
	Reader *bufio.Reader
	t      T
}

// Dial connects to addr until t ends.
func Dial(t T, addr Addr) *Conn {
	t.Helper()
	socket, err := addr.Dial()
	Check(t, err)
	c := &Conn{Socket: socket, Reader: bufio.NewReader(socket), t: t}
	t.Cleanup(c.Close)
	return c
}

// Close closes the connection.
func (c *Conn) Close() { _ = c.Socket.Close() }

// CloseWrite half-closes the connection: the peer reads to the end, and can
// still write.
func (c *Conn) CloseWrite() {
	c.t.Helper()
	Check(c.t, c.Socket.(interface{ CloseWrite() error }).CloseWrite())
}

// Reset aborts a TCP connection.
func (c *Conn) Reset() {
	c.t.Helper()
	Check(c.t, c.Socket.(*net.TCPConn).SetLinger(0))
	c.Close()
}

// Send writes data.
func (c *Conn) Send(data string) {
	c.t.Helper()
	if err := c.Write(data); err != nil {
		c.t.Fatalf("sending %s: %v", Brief(data), err)
	}
}

// Write is Send for other goroutines, and for a peer that may hang up.
func (c *Conn) Write(data string) error { return c.WriteWithin(Patience, data) }

// WriteWithin is Write for so much data that it may take longer than Patience.
func (c *Conn) WriteWithin(limit time.Duration, data string) error {
	_ = c.Socket.SetWriteDeadline(time.Now().Add(limit))
	// Tests send hundreds of megabytes, and under the race detector a copy costs more than the write.
	_, err := c.Socket.Write(unsafe.Slice(unsafe.StringData(data), len(data)))
	return err
}

// Trickle sends data a byte at a time, with pauses that let the peer read
// each byte by itself.
func (c *Conn) Trickle(data string) {
	c.t.Helper()
	for i := range len(data) {
		c.Send(data[i : i+1])
		time.Sleep(200 * time.Microsecond)
	}
}

// Within returns the reader, with limit from now for reads to finish.
func (c *Conn) Within(limit time.Duration) *bufio.Reader {
	_ = c.Socket.SetReadDeadline(time.Now().Add(limit))
	return c.Reader
}

// Expect reads exactly want, and fails at the first byte that differs.
func (c *Conn) Expect(want string) {
	c.t.Helper()
	chunk := make([]byte, min(len(want), 64<<10))
	for at := 0; at < len(want); {
		n, err := c.Within(Patience).Read(chunk[:min(len(chunk), len(want)-at)])
		if err != nil || string(chunk[:n]) != want[at:at+n] {
			more, _ := c.Reader.Peek(c.Reader.Buffered())
			c.t.Fatalf("after %d bytes as expected (read error: %v)\n got %s\nwant %s",
				at, err, Brief(string(chunk[:n])+string(more)), Brief(want[at:]))
		}
		at += n
	}
}

// ExpectLine reads a line that must start with prefix, and returns it.
func (c *Conn) ExpectLine(prefix string) string {
	c.t.Helper()
	line, err := c.Within(Patience).ReadString('\n')
	if err != nil || !strings.HasPrefix(line, prefix) {
		c.t.Fatalf("got %s (read error: %v), want a line starting %q", Brief(line), err, prefix)
	}
	return line
}

// ExpectNothing fails if the peer writes or closes within a moment.
func (c *Conn) ExpectNothing() {
	c.t.Helper()
	if _, err := c.Within(50 * time.Millisecond).Peek(1); !errors.Is(err, os.ErrDeadlineExceeded) {
		got, _ := c.Reader.Peek(c.Reader.Buffered())
		c.t.Fatalf("got %s (read error: %v), want silence", Brief(string(got)), err)
	}
}

// ReadAll reads until the peer closes or resets the connection.
func (c *Conn) ReadAll() string {
	c.t.Helper()
	data, err := io.ReadAll(c.Within(Patience))
	if err != nil && !errors.Is(err, syscall.ECONNRESET) {
		c.t.Fatalf("waiting for the peer to close, after %s: %v", Brief(string(data)), err)
	}
	return string(data)
}

// ExpectClosed fails unless the peer closes with nothing more to say.
func (c *Conn) ExpectClosed() {
	c.t.Helper()
	if rest := c.ReadAll(); rest != "" {
		c.t.Fatalf("got %s, want the connection closed", Brief(rest))
	}
}
