package testbed

import (
	"bufio"
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A Mock is a server whose side of each conversation the test plays. It
// answers health probes by itself, so that scripts hold only client traffic.
type Mock struct {
	Addr Addr

	t        T
	talking  chan *Conn
	accepted atomic.Int64
	probed   atomic.Int64 // connections that began with a probe
	running  sync.WaitGroup
	ended    <-chan struct{}
}

// probes maps what a proxy asks to find out whether a server is alive to a
// healthy answer.
var probes = map[string]string{
	Request("PING"): Pong,
	"PING\r\n":      Pong,
	"version\r\n":   "VERSION 1.6.0\r\n",
	binaryVersion:   binaryVersionReply,
}

// StartMock listens on a free port of 127.0.0.1 until t ends.
func StartMock(t T) *Mock {
	t.Helper()
	m := &Mock{Addr: TCP(t), t: t, talking: make(chan *Conn)}
	listener, err := net.Listen(m.Addr.Network(), m.Addr.String())
	Check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	m.ended = ctx.Done()
	m.running.Go(func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			m.accepted.Add(1)
			c := &Conn{Socket: socket, Reader: bufio.NewReader(socket), t: t}
			context.AfterFunc(ctx, c.Close)
			m.running.Go(func() { m.greet(c) })
		}
	})
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		m.running.Wait()
	})
	return m
}

// greet answers probes on c, and hands it to Next once anything else arrives.
func (m *Mock) greet(c *Conn) {
	for first := true; ; first = false {
		if _, err := c.Reader.Peek(1); err != nil {
			c.Close()
			return
		}
		if !answerProbe(c) {
			break
		}
		if first {
			m.probed.Add(1)
		}
	}
	select {
	case m.talking <- c:
	case <-m.ended:
	}
}

// answerProbe counts on a probe being one small write, which loopback keeps whole.
func answerProbe(c *Conn) bool {
	received, _ := c.Reader.Peek(c.Reader.Buffered())
	for probe, answer := range probes {
		if bytes.HasPrefix(received, []byte(probe)) {
			_, _ = c.Reader.Discard(len(probe))
			_ = c.Write(answer) // a prober that left is noticed by the next read
			return true
		}
	}
	return false
}

// Next waits for a new connection that has a request to read.
func (m *Mock) Next() *Conn {
	m.t.Helper()
	select {
	case c := <-m.talking:
		return c
	case <-time.After(Patience):
		m.t.Fatalf("waited %v for a request on a new connection to the mock", Patience)
		return nil
	}
}

// Expect waits for a new connection that starts with want.
func (m *Mock) Expect(want string) *Conn {
	m.t.Helper()
	c := m.Next()
	c.Expect(want)
	return c
}

// Serve takes the place of Next from now on: each new connection goes to
// handle, on a goroutine of its own. handle returns when a read fails.
func (m *Mock) Serve(handle func(*Conn)) {
	m.running.Go(func() {
		for {
			select {
			case c := <-m.talking:
				m.running.Go(func() { handle(c) })
			case <-m.ended:
				return
			}
		}
	})
}

// AwaitConnections waits until the mock has had exactly that many connections
// beside probes, which look like any other until their first bytes arrive.
func (m *Mock) AwaitConnections(want int, what string) {
	m.t.Helper()
	Eventually(m.t, what, func() bool { return -m.probed.Load()+m.accepted.Load() == int64(want) })
}

// Accepted returns how many connections the mock has had, probes included.
func (m *Mock) Accepted() int { return int(m.accepted.Load()) }
