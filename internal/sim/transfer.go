package sim

import (
	"slices"
	"syscall"

	"nuthatch/internal/proxy"
)

// planTransfers has workers send clients to each other at random times, which
// excuses nothing. The engine never does that during a drain.
func (w *world) planTransfers() {
	if w.drain || len(w.engines) == 1 {
		return
	}
	for range 40 {
		if w.strikes(clientsSent, "world") {
			from := oneOf(w.dice, w.engines...)
			w.after(w.delay(2*w.span), func() { from.post(from.sendClients) })
		}
	}
}

func (e *engine) sendClients() {
	if e.sending {
		return
	}
	e.sending = true
	e.worker.SendClients(oneOf(e.world.dice, 0.5, 1), e.send, func() { e.sending = false })
}

// lend stands for duplicating the socket. In place of a descriptor it gives the client's number.
func (s *socket) lend() {
	w, e := s.world, s.engine
	if w.strikes(noDuplicate, s.name) {
		e.worker.Lent(s.conn, -1, syscall.EMFILE)
		return
	}
	e.worker.Lent(s.conn, slices.IndexFunc(w.visitors, func(c *client) bool { return c.socket == s }), nil)
}

func (e *engine) send(t *proxy.Transfer) {
	w := e.world
	s := w.visitors[t.FD].socket
	to := oneOf(w.dice, slices.DeleteFunc(slices.Clone(w.engines), func(other *engine) bool { return other == e })...)
	w.saw(clientTransferred, s.name)
	e.ready = slices.DeleteFunc(e.ready, func(other *socket) bool { return other == s })
	e.open--
	s.conn.Socket = nil
	s.engine, s.inTransit, s.queued = to, true, false
	to.post(func() {
		s.inTransit = false
		s.attach(to.worker.AcceptTransfer(t))
		s.notify()
	})
}

// playRest shows that a worker out of use keeps no connection.
func (w *world) playRest() {
	for _, e := range w.engines {
		e.post(func() { e.worker.SetResting(true) })
	}
	w.playOut()
	w.checkClosed()
}
