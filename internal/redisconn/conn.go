// Package redisconn is the control plane's Redis client: one blocking RESP2
// connection, on which every step ends with its context and every reply is
// bounded. Workers never use it.
package redisconn

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"

	"nuthatch/internal/resp"
	"nuthatch/internal/respvalue"
)

// defaultMaxReplyBytes is several times the COMMAND reply of a server with many
// modules, and the CLUSTER NODES reply of one whose every slot is migrating.
const defaultMaxReplyBytes = 8 << 20

// Dial opens the socket under every connection of the control plane. Unless
// secure is nil it completes a TLS handshake too, which expects the host of
// address if secure names no server.
func Dial(ctx context.Context, network, address string, secure *tls.Config) (net.Conn, error) {
	if secure == nil {
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	socket, err := (&tls.Dialer{Config: secure}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return promptCloser{socket.(*tls.Conn)}, nil
}

// A promptCloser sends no closing alert, whose write can wait for seconds on a
// frozen server. Closing is how a context interrupts a step.
type promptCloser struct{ *tls.Conn }

func (c promptCloser) Close() error { return c.NetConn().Close() }

// A Conn belongs to one goroutine at a time. After an error that is not a
// Refusal, it can only be closed.
type Conn struct {
	MaxReplyBytes int

	socket  net.Conn
	replies *bufio.Reader
}

// New takes socket.
func New(socket net.Conn) *Conn {
	return &Conn{MaxReplyBytes: defaultMaxReplyBytes, socket: socket, replies: bufio.NewReader(socket)}
}

// Close closes the connection. Any goroutine may call it.
func (c *Conn) Close() { c.socket.Close() }

// Auth authenticates, as the default user if user is empty. It sends nothing if
// password is empty.
func (c *Conn) Auth(ctx context.Context, user, password string) (err error) {
	switch {
	case password == "":
	case user == "":
		_, err = c.Do(ctx, "AUTH", password)
	default:
		_, err = c.Do(ctx, "AUTH", user, password)
	}
	return err
}

// Do sends a command and returns its reply, or a *Refusal.
func (c *Conn) Do(ctx context.Context, args ...string) (respvalue.Value, error) {
	reply, _, err := c.exchange(ctx, args)
	return reply, err
}

// DoRaw is Do for a caller that decodes the reply itself, and takes its bytes.
func (c *Conn) DoRaw(ctx context.Context, args ...string) ([]byte, error) {
	_, wire, err := c.exchange(ctx, args)
	return wire, err
}

func (c *Conn) exchange(ctx context.Context, args []string) (respvalue.Value, []byte, error) {
	if err := c.Send(ctx, args...); err != nil {
		return respvalue.Value{}, nil, err
	}
	reply, wire, err := c.receive(ctx)
	if err == nil && reply.Kind == respvalue.Error {
		return respvalue.Value{}, nil, &Refusal{Command: args[0], Reply: reply.Text}
	}
	return reply, wire, err
}

// Send writes a command without waiting for a reply. One goroutine may Send
// while another is in Receive.
func (c *Conn) Send(ctx context.Context, args ...string) error {
	request := resp.AppendCommand(nil, args...)
	return c.until(ctx, func() error {
		_, err := c.socket.Write(request)
		return err
	})
}

// Receive reads the next value as it is, even if it is an error reply.
func (c *Conn) Receive(ctx context.Context) (respvalue.Value, error) {
	reply, _, err := c.receive(ctx)
	return reply, err
}

func (c *Conn) receive(ctx context.Context) (reply respvalue.Value, wire []byte, err error) {
	err = c.until(ctx, func() (err error) {
		reply, wire, err = respvalue.Read(c.replies, c.MaxReplyBytes)
		return err
	})
	return reply, wire, err
}

// until runs step, and interrupts it by closing the connection if ctx ends.
func (c *Conn) until(ctx context.Context, step func() error) error {
	stop := context.AfterFunc(ctx, c.Close)
	err := step()
	if !stop() {
		return ctx.Err()
	}
	return err
}
