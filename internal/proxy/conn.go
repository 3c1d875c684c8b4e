package proxy

import (
	"crypto/tls"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/topology"
)

// A Conn is one socket as the core wants it to be. When Worker.NextChanged
// returns it, the engine makes the real socket agree: it closes if Closing,
// dials if there is no Socket yet, writes if Writing, and so on. Nothing need
// have changed.
type Conn struct {
	// Socket is the engine's own record of the connection.
	Socket any

	worker  *Worker
	client  *Client  // one of client and backend is set
	backend *Backend // may have gone on to another Conn once this one is closing

	tls    *tls.Config // nil for a plain connection
	secure *tlsLayer   // nil until its handshake is done

	// out stays in place until the engine calls Wrote or Closed, because the
	// kernel may be reading it.
	out buffer.Queue

	nextChanged *Conn
	changed     bool
	reading     bool
	writing     bool
	finished    bool
	lending     bool
	closing     bool
	closed      bool
}

// Closing reports whether the socket is to be closed, whatever is unwritten. The
// engine calls Worker.Closed when it no longer uses the output.
func (c *Conn) Closing() bool { return c.closing }

// Addr is the address to dial for a Conn that has no Socket and is not Closing.
func (c *Conn) Addr() topology.Addr { return c.backend.addr }

// AckTimeout is how long data for a server may go unacknowledged before its host
// counts as gone, or 0 to leave that to the system. Keep-alive does not run
// meanwhile, and a blocked command or a subscription has no other limit. The
// system also applies it to a server that takes no more input, so it gives way to
// a pool's timeout that is longer, or is 0.
func (c *Conn) AckTimeout() time.Duration {
	if cfg := c.backend.pool.config; c.backend.shared() && (cfg.Timeout > c.worker.ackTimeout || cfg.Timeout+cfg.SilenceLimit == 0) {
		return 0
	}
	return c.worker.ackTimeout
}

// Reading reports whether input is wanted. Input that is already on its way is
// accepted either way.
func (c *Conn) Reading() bool { return c.reading }

// Metered reports whether memory is so short that input should be read only once
// per turn, so that reading can stop before more arrives.
func (c *Conn) Metered() bool { return c.worker.memory.congested && c.client != nil }

// Trickle reports whether those reads should also be of at most TrickleBytes.
func (c *Conn) Trickle() bool { return c.Metered() && c.client != c.worker.uploads.client }

// Writing reports whether there is output to write now.
func (c *Conn) Writing() bool {
	if c.secure != nil {
		return c.secure.records.Len() > 0 && !c.closing
	}
	return c.writing
}

// wire returns the output as the socket is to have it.
func (c *Conn) wire() *buffer.Queue {
	if c.secure != nil {
		return &c.secure.records
	}
	return &c.out
}

// Routine reports whether nothing waits for the news that the output was written.
func (c *Conn) Routine() bool {
	if c.secure != nil && c.out.Len() > c.secure.encrypted {
		return false // the rest is encrypted only then
	}
	return c.reading && (c.client == nil || !c.client.inputEnded)
}

// Unwritten is the size of the output.
func (c *Conn) Unwritten() int { return c.wire().Len() }

// Output fills dst with the first pieces of the output and returns the part
// filled. They borrow from c until Worker.Wrote or Worker.Closed.
func (c *Conn) Output(dst [][]byte) [][]byte { return c.wire().Segments(dst) }

// Finished reports whether all output is written and no more will come, so that
// the sending half of the socket is to be shut down.
func (c *Conn) Finished() bool { return c.finished && (c.secure == nil || c.secure.records.Len() == 0) }

// touch queues c for NextChanged.
func (c *Conn) touch() {
	if c.changed {
		return
	}
	c.changed = true
	w := c.worker
	if w.lastChanged == nil {
		w.firstChanged = c
	} else {
		w.lastChanged.nextChanged = c
	}
	w.lastChanged = c
}

// close asks the engine to close the socket. The output is as good as freed, so
// it leaves the budget now: otherwise one shortage would close several clients.
func (c *Conn) close() {
	c.closing, c.reading, c.writing, c.lending = true, false, false, false
	c.outputPool().Charge(-c.outputHeld())
	if t := c.secure; t != nil {
		c.worker.chargeTLSInput(-t.inputBytes)
		t.inputBytes = 0
	}
	c.touch()
}

// outputHeld is the memory of the output, in both its forms.
func (c *Conn) outputHeld() int {
	if c.secure != nil {
		return c.out.Held() + c.secure.records.Held()
	}
	return c.out.Held()
}

func (c *Conn) outputPool() *buffer.Pool {
	if c.client != nil {
		return c.worker.replies
	}
	return c.worker.requests
}
