package proxytest

import (
	"bytes"
	"math"
	"syscall"

	"nuthatch/internal/proxy"
	"nuthatch/internal/testbed"
)

const unlimited = math.MaxInt

// A Conn is the test's end of a connection: a client's or a server's.
type Conn struct {
	// Addr is the address that the proxy dialed; a client has none.
	Addr string
	// ReadInPlace counts the bytes that were read straight into proxy.Conn.Room.
	ReadInPlace int

	t      testbed.T
	worker *worker
	name   string
	core   *proxy.Conn

	sent    bytes.Buffer // not yet read by the proxy
	ending  bool         // the end of input follows sent
	failure error        // overtakes sent, as a reset does

	received bytes.Buffer // not yet expected by the test
	room     int          // how much more the proxy can write

	reading, finished, closed bool // on the proxy's side
}

// Establish completes a dial that Server.Dialed returned.
func (c *Conn) Establish() {
	c.worker.begin()
	c.worker.core.Connected(c.core)
	c.worker.proxy.run()
}

// Send writes data. What the proxy will not read yet waits for it.
func (c *Conn) Send(data string) {
	c.t.Helper()
	if c.closed {
		c.t.Fatalf("%s: sending %s, but the proxy has closed", c.name, testbed.Brief(data))
	}
	c.enlist()
	c.sent.WriteString(data)
	c.worker.proxy.run()
}

// Trickle sends data in one read per byte.
func (c *Conn) Trickle(data string) {
	c.t.Helper()
	for i := range len(data) {
		c.Send(data[i : i+1])
	}
}

// Close ends the input after what was sent. The proxy can still write.
func (c *Conn) Close() {
	c.enlist()
	c.ending = true
	c.worker.proxy.run()
}

// Reset aborts the connection.
func (c *Conn) Reset() { c.Fail(syscall.ECONNRESET) }

// Fail makes the proxy's socket, or its dial, report err.
func (c *Conn) Fail(err error) {
	c.enlist()
	c.failure = err
	c.worker.proxy.run()
}

// Stall makes the proxy's writes block.
func (c *Conn) Stall() { c.room = 0 }

// Allow lets the proxy write n more bytes, and then stalls.
func (c *Conn) Allow(n int) {
	c.room = n
	c.worker.begin()
	c.write()
	c.worker.proxy.run()
}

// Resume ends a stall.
func (c *Conn) Resume() { c.Allow(unlimited) }

// Expect fails unless want is what has arrived, all of it.
func (c *Conn) Expect(want string) {
	c.t.Helper()
	if got := c.received.Bytes(); string(got) != want {
		c.t.Fatalf("%s:\n got %s\nwant %s", c.name, testbed.Brief(string(got)), testbed.Brief(want))
	}
	c.received.Reset()
}

// ExpectNothing fails if anything has arrived.
func (c *Conn) ExpectNothing() {
	c.t.Helper()
	c.Expect("")
}

// Take returns what has arrived, in place of Expect.
func (c *Conn) Take() string { return string(c.received.Next(c.received.Len())) }

// Paused reports whether the proxy keeps the connection but does not read it.
func (c *Conn) Paused() bool { return !c.reading && !c.closed }

// Closed reports whether the proxy has closed the connection.
func (c *Conn) Closed() bool { return c.closed }

// ExpectOpen fails if the proxy has closed or half-closed the connection.
func (c *Conn) ExpectOpen() {
	c.t.Helper()
	c.expectState("open")
}

// ExpectFinished fails unless the proxy has half-closed, with nothing more said.
func (c *Conn) ExpectFinished() {
	c.t.Helper()
	c.ExpectNothing()
	c.expectState("half-closed")
}

// ExpectClosed fails unless the proxy has closed, with nothing more said.
func (c *Conn) ExpectClosed() {
	c.t.Helper()
	c.ExpectNothing()
	c.expectState("closed")
}

func (c *Conn) expectState(want string) {
	c.t.Helper()
	state := "open"
	if c.closed {
		state = "closed"
	} else if c.finished {
		state = "half-closed"
	}
	if state != want {
		c.t.Fatalf("%s: the proxy's end is %s, want it %s", c.name, state, want)
	}
}

// enlist must precede whatever makes c pending.
func (c *Conn) enlist() {
	if !c.pending() {
		c.worker.senders = append(c.worker.senders, c)
	}
}

func (c *Conn) pending() bool {
	return !c.closed && (c.failure != nil || c.sent.Len() > 0 || c.ending)
}

func (c *Conn) deliverable() bool { return c.pending() && (c.reading || c.failure != nil) }

// deliver reports one event to the core.
func (c *Conn) deliver() {
	core := c.worker.core
	switch {
	case c.failure != nil:
		core.Failed(c.core, c.failure)
	case c.sent.Len() > 0 && c.core.Room() != nil && !c.core.Trickle():
		room := c.core.Room()
		n, _ := c.sent.Read(room)
		c.ReadInPlace += n
		core.Received(c.core, room[:n])
	case c.sent.Len() > 0:
		size := readBytes
		if c.core.Trickle() {
			size = proxy.TrickleBytes
		}
		data := c.sent.Next(size)
		core.Received(c.core, data)
		clear(data) // the borrow has ended
	default:
		c.ending = false
		core.Ended(c.core)
	}
}

// write takes as much of the core's output as one system call would.
func (c *Conn) write() {
	if c.closed || !c.core.Writing() || c.room == 0 {
		return
	}
	n := 0
	for _, segment := range c.core.Output(c.worker.segments[:]) {
		segment = segment[:min(len(segment), c.room-n)]
		c.received.Write(segment)
		n += len(segment)
	}
	if c.room != unlimited {
		c.room -= n
	}
	c.worker.core.Wrote(c.core, n)
}
