package load

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"nuthatch/internal/testbed"
)

const (
	// patience is how long a reply may take.
	patience     = 15 * time.Second
	maxReadBytes = 256 << 10
)

// A Target is where load goes.
type Target struct {
	Addr testbed.Addr
	TLS  *tls.Config // nil: plain
}

// A client has one connection at a time. One goroutine may send while another expects.
type client struct {
	to     Target
	socket net.Conn
	conn   net.Conn // the socket, or TLS over it
	in     *bufio.Reader
	out    []byte
	parts  []exchange
	waits  []time.Duration // one for each pipeline
}

func dial(to Target, readBytes int) (*client, error) {
	c := &client{to: to, in: bufio.NewReaderSize(nil, min(readBytes, maxReadBytes))}
	return c, c.connect()
}

func (c *client) connect() error {
	dialer := net.Dialer{Timeout: patience, KeepAlive: -1}
	socket, err := dialer.Dial(c.to.Addr.Network(), c.to.Addr.String())
	if err != nil {
		return err
	}
	c.socket, c.conn = socket, socket
	if c.to.TLS != nil {
		c.conn = tls.Client(socket, c.to.TLS)
	}
	c.in.Reset(c.conn)
	c.finishBy(time.Now())
	return nil
}

// reconnect closes in the ordinary way, since a reset would take a proxy down its path for errors.
func (c *client) reconnect() error {
	c.conn.Close()
	return c.connect()
}

func (c *client) finishBy(end time.Time) {
	_ = c.socket.SetDeadline(end.Add(patience)) // a closed socket fails its next use
}

// close resets the connection, or thousands of them would use up the ports in TIME_WAIT.
func (c *client) close() {
	if socket, ok := c.socket.(*net.TCPConn); ok {
		_ = socket.SetLinger(0)
	}
	c.socket.Close()
}

func (c *client) roundTrip(parts []exchange) error {
	if err := c.send(parts); err != nil {
		return err
	}
	return c.expect(parts)
}

func (c *client) send(parts []exchange) error {
	c.out = c.out[:0]
	for _, part := range parts {
		c.out = append(c.out, part.request...)
	}
	_, err := c.conn.Write(c.out)
	return err
}

// expect compares each read as it arrives, since a wrong reply may be shorter than the right one.
func (c *client) expect(parts []exchange) error {
	for _, part := range parts {
		for at := 0; at < len(part.reply); {
			if _, err := c.in.Peek(1); err != nil {
				return fmt.Errorf("awaiting the reply to %.80q: %w", part.request, err)
			}
			got, _ := c.in.Peek(min(c.in.Buffered(), len(part.reply)-at))
			if part.hasCAS {
				within := func(offset int) int { return min(max(offset-at, 0), len(got)) }
				clear(got[within(casOffset):within(casOffset+casBytes)])
			}
			if string(got) != part.reply[at:at+len(got)] {
				return fmt.Errorf("wrong reply to %.80q: got %.120q, want %.120q", part.request, got, part.reply[at:])
			}
			n, _ := c.in.Discard(len(got))
			at += n
		}
	}
	return nil
}
