package engine

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/testbed"
)

// A laborious connection works for a while on three of four reads, so that its
// server is mostly behind its best time.
type laborious struct {
	net.Conn
	reads int
}

func (c *laborious) Read(buf []byte) (int, error) {
	n, err := c.Conn.Read(buf)
	work := time.Duration(c.reads%4) * 100 * time.Microsecond
	c.reads++
	for began := time.Now(); time.Since(began) < work; {
	}
	return n, err
}

// askUntil has requests echoed one at a time until done is set.
func askUntil(done *atomic.Bool, answered *atomic.Int64, socket net.Conn, name int) error {
	_ = socket.SetDeadline(time.Now().Add(2 * testbed.Patience))
	for n := 0; !done.Load(); n++ {
		request := testbed.Request("GET", fmt.Sprint(name, ":", n))
		reply := make([]byte, len(request))
		_, err := io.WriteString(socket, request)
		if err == nil {
			_, err = io.ReadFull(socket, reply)
		}
		if err != nil || string(reply) != request {
			return fmt.Errorf("got %q (%v), want %q", reply, err, request) //nolint:errorlint // may be nil
		}
		answered.Add(1)
	}
	return nil
}

func expectRepliesWhilePausing(t *testing.T, r *rig, dial func() net.Conn) {
	const clients, requests = 6, 1000
	var done atomic.Bool
	var answered atomic.Int64
	var group sync.WaitGroup
	defer group.Wait()
	defer done.Store(true)
	for name := range clients {
		socket := dial()
		group.Go(func() {
			if err := askUntil(&done, &answered, socket, name); err != nil {
				t.Error(err)
			}
		})
	}
	paused := false
	testbed.Eventually(t, "the worker to pause and go on", func() bool {
		for i := 0; i < 100 && !paused; i++ {
			r.Each(func(w *proxy.Worker) { paused = w.Pause() > 0 })
		}
		return paused && answered.Load() >= requests
	})
}

func TestEveryRequestIsAnsweredWhileAWorkerBatches(t *testing.T) {
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 1, startServer(t, func(conn net.Conn) { echo(&laborious{Conn: conn}) }))
		expectRepliesWhilePausing(t, r, func() net.Conn { return r.dial().Socket })
	})
}

func TestEveryRequestIsAnsweredWhileAWorkerBatchesOverTLS(t *testing.T) {
	keys := testbed.NewTLS(t)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		server := startServer(t, func(conn net.Conn) {
			echo(&laborious{Conn: tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{keys.Cert.Pair}})})
		})
		r := startRig(t, kind, 1, server, append(keys.PoolKeys(), "tls_cert: "+keys.Cert.CertFile, "tls_key: "+keys.Cert.KeyFile)...)
		expectRepliesWhilePausing(t, r, func() net.Conn { return tls.Client(r.dial().Socket, keys.CA.Client(nil)) })
	})
}
