package sim

import "nuthatch/internal/stats"

// workerSlackBytes is what each worker may hold beyond the budget and an eighth,
// at which it stops leaving the shedding to others: it has yet to publish up to
// 64 KiB on each side, and serves one read before it looks again.
const workerSlackBytes = 2*(64<<10) + readBytes

func (w *world) buffered() (bytes int64) {
	for _, e := range w.engines {
		bytes += e.worker.Buffered()
	}
	return bytes
}

// checkBudget runs after every turn.
func (w *world) checkBudget() {
	if held, most := w.buffered(), w.budget+w.budget/8+int64(w.workers)*workerSlackBytes; held > most {
		w.fail("%d bytes are buffered; a budget of %d allows %d", held, w.budget, most)
	}
}

// checkShedding runs when the core gives up a client or a backend for memory.
func (w *world) checkShedding() {
	if used := w.memory.Used(); used <= w.budget-w.budget/32 {
		w.fail("shedding with %d bytes of %d in use", used, w.budget)
	}
	if w.load == upload && !w.abandonedUploads() {
		w.fail("a bulk load was shed, not slowed")
	}
}

// abandonedUploads reports whether a client has left its requests behind, where
// no window holds them back.
func (w *world) abandonedUploads() bool { return w.counts[clientLeaves] > 0 }

// checkRest runs when nothing is left to happen.
func (w *world) checkRest() {
	for _, c := range w.visitors {
		c.checkFinished()
	}
	for _, e := range w.engines {
		if held := e.worker.Buffered(); held != 0 {
			w.fail("%s is idle and holds %d bytes", e.name, held)
		}
		if w.drain && e.drains != 1 {
			w.fail("%s reported the end of its drain %d times", e.name, e.drains)
		}
	}
	if w.uploading() {
		w.fail("an idle worker holds the turn to upload")
	}
	sum := w.stats()
	if sum.ClientConnections != 0 || sum.ClientEOF+sum.ClientErr != int64(len(w.visitors)) {
		w.fail("%d clients came and went, but the counters are %+v", len(w.visitors), sum)
	}
	for i, s := range sum.Servers {
		if s.InQueue != 0 || s.InQueueBytes != 0 || s.OutQueue != 0 || s.OutQueueBytes != 0 {
			w.fail("server%d is idle, but its counters are %+v", i, s)
		}
	}
	for _, route := range w.topology.Table().Routes {
		if route.Down != "" && !route.Gone {
			w.fail("%s works, but is still down: %s", route.Name, route.Down)
		}
		if count := route.Exclusive.Load(); count != 0 {
			w.fail("no client is left, but %s is said to have lent %d connections", route.Name, count)
		}
	}
	for _, s := range w.servers {
		for _, l := range s.links {
			l.checkVacated()
		}
	}
}

// checkClosed runs after the workers have closed everything.
func (w *world) checkClosed() {
	for _, e := range w.engines {
		if e.open != 0 {
			w.fail("%s left %d sockets open", e.name, e.open)
		}
	}
	for i, s := range w.stats().Servers {
		if s.Connections != 0 {
			w.fail("server%d is said to have %d connections", i, s.Connections)
		}
	}
}

func (w *world) stats() stats.Pool {
	sums := []stats.Pool{{Servers: make([]stats.Server, len(w.servers))}}
	for _, e := range w.engines {
		e.worker.AddStats(sums)
	}
	return sums[0]
}

// uploading reports whether some client has the turn to upload.
func (w *world) uploading() bool {
	if !w.memory.BeginUpload() {
		return true
	}
	w.memory.EndUpload()
	return false
}
