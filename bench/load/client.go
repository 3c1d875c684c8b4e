package load

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"time"
)

const (
	// patience is how long a reply may take.
	patience     = 15 * time.Second
	maxReadBytes = 256 << 10
)

// A Target is where load goes.
type Target struct {
	Addrs []string    // clients take them in turn
	TLS   *tls.Config // nil: plain
}

// A client is one connection. One goroutine may send while another expects.
type client struct {
	socket *net.TCPConn
	conn   net.Conn
	in     *bufio.Reader
	out    []byte
	parts  []exchange
	waits  []time.Duration // one for each pipeline
}

func dial(to Target, turn, readBytes int) (*client, error) {
	conn, err := net.DialTimeout("tcp", to.Addrs[turn%len(to.Addrs)], patience)
	if err != nil {
		return nil, err
	}
	c := &client{socket: conn.(*net.TCPConn), conn: conn}
	if to.TLS != nil {
		c.conn = tls.Client(conn, to.TLS)
	}
	c.in = bufio.NewReaderSize(c.conn, min(readBytes, maxReadBytes))
	c.finishBy(time.Now())
	return c, nil
}

func (c *client) finishBy(end time.Time) {
	_ = c.socket.SetDeadline(end.Add(patience)) // a closed socket fails its next use
}

// close resets the connection, or thousands of them would use up the ports in TIME_WAIT.
func (c *client) close() {
	_ = c.socket.SetLinger(0)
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
