package clusterbus

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"
)

// MinInterval is the least time to leave between two PINGs to one node.
const MinInterval = 100 * time.Millisecond

// maxPongBytes leaves room for gossip about ten thousand nodes.
const maxPongBytes = 1 << 20

// A Node is a member of a cluster.
type Node struct {
	ID   string // "" accepts whichever node answers
	Addr string // host:port of its bus
}

// Dialable reports whether Addr names a host and a port. CLUSTER NODES gives no
// host for a node that has not learnt its own IP, and such a node would adopt
// and save whatever address a PING reached it on.
func (n Node) Dialable() bool {
	host, port, err := net.SplitHostPort(n.Addr)
	if err != nil || host == "" || host == "?" || net.ParseIP(host).IsUnspecified() {
		return false
	}
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number != 0
}

// A DialFunc opens a connection, as net.Dialer's DialContext does.
type DialFunc func(ctx context.Context, network, addr string) (net.Conn, error)

// A Link asks one node for its view as a non-member. It connects on demand and
// belongs to one goroutine.
type Link struct {
	Node    Node
	Timeout time.Duration // for one Ping, dialling included
	Dial    DialFunc      // nil: plain TCP

	conn net.Conn
}

// Ping returns the node's PONG. After an error, the next call reconnects.
func (l *Link) Ping(ctx context.Context) (*Frame, error) {
	ctx, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	pong, err := l.exchange(ctx)
	if err == nil {
		return pong, nil
	}
	l.Close()
	switch {
	case ctx.Err() == context.DeadlineExceeded:
		return nil, fmt.Errorf("no answer within %v", l.Timeout)
	case err == io.EOF:
		return nil, errors.New("connection closed without a PONG")
	}
	return nil, err
}

// Close drops the connection, if there is one.
func (l *Link) Close() {
	if l.conn != nil {
		l.conn.Close()
		l.conn = nil
	}
}

func (l *Link) connect(ctx context.Context) error {
	if !l.Node.Dialable() {
		return fmt.Errorf("%q lacks a host or a port", l.Node.Addr)
	}
	dial := l.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	conn, err := dial(ctx, "tcp", l.Node.Addr)
	if err == nil {
		l.conn = conn
	}
	return err
}

func (l *Link) exchange(ctx context.Context) (*Frame, error) {
	if l.conn == nil {
		if err := l.connect(ctx); err != nil {
			return nil, err
		}
	}
	conn := l.conn
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := conn.Write(observerPing); err != nil {
		return nil, err
	}
	pong, err := NewReader(conn, maxPongBytes).Next()
	switch {
	case err != nil:
		return nil, err
	case pong.Type != TypePong:
		return nil, fmt.Errorf("answered with %v, want PONG", pong.Type)
	case l.Node.ID != "" && pong.Sender != l.Node.ID:
		return nil, fmt.Errorf("answered by another node, %q", pong.Sender)
	}
	return pong, nil
}

// observerPing is signed with a name that no member can have, since ids are
// hexadecimal. Under a member's id, a node would believe its empty fields.
var observerPing = func() []byte {
	var random [idBytes / 2]byte
	rand.Read(random[:])
	name := ("observer-" + hex.EncodeToString(random[:]))[:idBytes]
	ping, err := (&Frame{Version: 1, Type: TypePing, Header: Header{Sender: name}}).Append(nil)
	if err != nil {
		panic(err)
	}
	return ping
}()
