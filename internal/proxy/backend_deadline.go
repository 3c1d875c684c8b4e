package proxy

import "time"

// replyDue is when the oldest request times out.
func (b *Backend) replyDue() time.Duration {
	r, cfg := b.oldest(), b.pool.config
	switch {
	case r == nil && b.keepOpen && b.Connecting():
		return b.dialedAt + keepOpenDialTime
	case r == nil || (r.manner&Blocks != 0 && b.sent.count > 0):
		return Never
	case r.manner&EvenIfDown != 0 && b.state == dialing && b.route().Down != "":
		return b.dialedAt + addressTime // the other servers' replies wait for this one
	case cfg.Timeout > 0:
		return r.queuedAt + cfg.Timeout
	case cfg.SilenceLimit > 0:
		return max(r.queuedAt, b.heardAt) + cfg.SilenceLimit
	default:
		return Never
	}
}

func (b *Backend) deadline() time.Duration {
	return min(b.replyDue(), b.addrDue, b.retireAt, b.dropAt, b.redialAt, b.remindAt)
}

// watchDeadline has the worker wake for b's deadline, and for a new routing
// table if b waits for a server that may be replaced or has state on it.
func (b *Backend) watchDeadline() {
	w := b.pool.worker
	w.backendsDue = min(w.backendsDue, b.deadline())
	if b.owner != nil || (b.oldest() != nil && b.pool.config.FailsOver()) {
		w.backendsDue = min(w.backendsDue, w.routesDue)
	}
}

func (b *Backend) expire() {
	switch now := b.pool.worker.now; {
	case b.replyDue() <= now:
		b.addrsLeft = 0
		b.lost(timedOut)
	case b.dropAt <= now:
		b.lost(replaced)
	case b.addrDue <= now:
		b.lost(timedOut)
	case b.remindAt <= now:
		remind := b.reminder
		b.reminder, b.remindAt = nil, Never
		remind()
	case b.redialAt <= now:
		b.reopen()
	default:
		b.retire()
	}
}
