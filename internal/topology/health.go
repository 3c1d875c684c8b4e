package topology

import (
	"cmp"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// A server that is marked down fails its share of the requests, so it is
	// probed soon and often.
	minDownProbeGap = 25 * time.Millisecond
	maxDownProbeGap = 500 * time.Millisecond

	// For askedFor after a request has failed for want of it, the gap is askedProbeGap.
	askedProbeGap = 10 * time.Millisecond
	askedFor      = time.Second

	// An ejected server that fails a probe is probed again after
	// server_retry_timeout, held within these bounds.
	minEjectedProbeGap = 100 * time.Millisecond
	maxEjectedProbeGap = time.Second

	// A server that is ejected within flapWindow of its return stays out twice
	// as long as last time, because each change moves keys. The doubling ends
	// at maxFlapFactor times server_retry_timeout or at maxFlapWait.
	flapWindow    = time.Minute
	maxFlapFactor = 16
	maxFlapWait   = 5 * time.Minute
)

// health is a server's record of failures and probes.
type health struct {
	lastFailureAt time.Duration
	probeAt       time.Duration // meaningful while route.Down is set
	probeGap      time.Duration // between the last probe and the next
	probedAt      time.Duration // when the last probe failed, or the server went down
	askedUntil    time.Duration
	declines      bool // the last probe was answered, so requests do not hasten the next

	checkAt      time.Duration // the earliest time for the next check that workers ask for
	knownAt      time.Duration // a check that began earlier is outdated
	refusedWrite bool          // as a replica, since it was last replaced

	ejected    bool          // its keys are on other servers; route.Down is set too
	ejectedAt  time.Duration // 0 if never
	ejectedFor time.Duration // the wait before the first probe, last time
	returnedAt time.Duration
}

// signs is what workers report of a server without taking the Pool's mutex. All
// tables share it.
type signs struct {
	// failures counts the failures since the last reply, and has the bit silent.
	// Every reply reads it.
	failures atomic.Int32

	asked     atomic.Bool // a request has failed because the server is down
	suspected atomic.Bool
	demoted   atomic.Bool
	wake      signal // the server's
}

// silent is set in signs.failures until the server's next reply.
const silent = 1 << 30

// raise costs one atomic load while the flag is still set from an earlier call.
func (s *signs) raise(flag *atomic.Bool) {
	if !flag.Load() && !flag.Swap(true) {
		s.wake.raise()
	}
}

// Answered records that server served a request, which ends its run of failures.
// It is on the request path, and writes to shared memory only after a failure and
// once between two calls of IdleServers.
func (p *Pool) Answered(server int) {
	if route := &p.Table().Routes[server]; route.signs.failures.Load() != 0 {
		route.signs.failures.Store(0)
		if route.Unhealthy != "" {
			p.Suspect(server)
		}
	}
}

// Asked records that a request was not sent because server is down. It never blocks.
func (p *Pool) Asked(server int) {
	signs := p.Table().Routes[server].signs
	signs.raise(&signs.asked)
}

// Failed records that a dial to server failed, or that a backend which owed
// replies was lost. The attempt began at since, and text is what clients were
// told. It implies Refresh.
//
// An attempt that began before the last counted failure is not counted: it is
// the same outage, seen on another connection. At server_failure_limit the
// server is ejected or marked down, and Table shows that when Failed returns.
func (p *Pool) Failed(server int, since, now time.Duration, text string) {
	p.fail(server, since, now, text, false)
}

// Declined is Failed for a server that answered that it cannot serve. If it is
// not ejected for that, it is marked unhealthy rather than down: failing its
// requests early would save no time, and would keep out those that it does serve.
func (p *Pool) Declined(server int, since, now time.Duration, text string) {
	if table := p.Table(); table.Config.AutoEjectHosts || table.Routes[server].Unhealthy == "" {
		p.fail(server, since, now, text, true)
	}
}

func (p *Pool) fail(server int, since, now time.Duration, text string, declined bool) {
	defer p.Refresh()
	p.mu.Lock()
	defer p.unlock()
	s := p.servers[server]
	if s.route.Down != "" || since < s.lastFailureAt {
		return
	}
	s.lastFailureAt = now
	s.name.suspect()
	if int(s.route.signs.failures.Add(1)&^silent) < p.cfg.ServerFailureLimit {
		return
	}
	if s.knownAt = now; declined && !p.ejects(s) {
		p.markUnhealthy(s, text, now)
		p.publish()
		return
	}
	s.route.Down, s.route.Unhealthy, s.route.DownAt = cmp.Or(text, "Host is down"), "", now
	s.probeGap, s.probedAt, s.declines = minDownProbeGap, now, false
	wait := minDownProbeGap
	if p.ejects(s) {
		wait = s.eject(now, p.cfg.ServerRetryTimeout)
		p.ejections++
		p.placeLines()
		p.noteServer(slog.LevelWarn, "server ejected", s, "reason", text, "retry_after", wait)
	} else {
		p.noteServer(slog.LevelWarn, "server down", s, "reason", text)
	}
	s.scheduleProbe(now + wait)
	p.publish()
}

func (p *Pool) ejects(s *server) bool { return p.cfg.AutoEjectHosts && s.weight > 0 }

// applyEjectionPolicy follows a change of auto_eject_hosts for a server that is out of use.
func (p *Pool) applyEjectionPolicy(s *server, now time.Duration) {
	if !s.wantsProbe() || s.ejected == p.ejects(s) {
		return
	}
	if s.ejected {
		s.ejected = false
		s.scheduleProbe(now)
	} else {
		s.scheduleProbe(now + s.eject(now, p.cfg.ServerRetryTimeout))
		p.ejections++
	}
}

// eject notes an ejection and returns how long it lasts at least.
func (s *server) eject(now, retryTimeout time.Duration) time.Duration {
	wait := retryTimeout
	if s.ejectedAt != 0 && now-s.returnedAt < flapWindow {
		// The floor gives a server_retry_timeout of 0 something to double.
		longest := min(maxFlapFactor*max(retryTimeout, minEjectedProbeGap), maxFlapWait)
		wait = max(min(max(2*s.ejectedFor, minEjectedProbeGap), longest), retryTimeout)
	}
	s.ejected, s.ejectedAt, s.ejectedFor = true, max(now, 1), wait
	return wait
}

func (s *server) scheduleProbe(at time.Duration) {
	s.probeAt = at
	s.wake.raise()
}

func (s *server) wantsProbe() bool { return s.route.Down != "" && !s.route.Gone && !s.sentinel.waiting }

// putInUse clears what failures have set. If s was ejected, the keys must be placed again.
func (s *server) putInUse() {
	s.route.Down, s.route.Unhealthy, s.route.DownAt, s.ejected = "", "", 0, false
	s.route.signs.failures.Store(silent)
}

// Ejections returns how often a server was ejected, and when each one last was
// (0 if never).
func (p *Pool) Ejections() (count uint64, lastAt []time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	lastAt = make([]time.Duration, len(p.servers))
	for i, s := range p.servers {
		lastAt[i] = s.ejectedAt
	}
	return p.ejections, lastAt
}

// ProbeDue returns when server is next to be probed. Nothing is wanted while it
// is in use or has no address. A probe stays due until ProbeSucceeded,
// ProbeDeclined or ProbeFailed reports on it.
func (p *Pool) ProbeDue(server int) (at time.Duration, wanted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[server]
	at = s.probeAt
	if !s.ejected && !s.declines && (s.route.signs.asked.Load() || s.probedAt < s.askedUntil) {
		at = min(at, s.probedAt+askedProbeGap)
	}
	return at, s.wantsProbe() && len(s.route.Addrs) > 0
}

// ProbeFailed records that none of server's addresses answered, and schedules
// the next probe.
func (p *Pool) ProbeFailed(server int, now time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.servers[server]; s.wantsProbe() {
		p.probeAgain(s, false, now)
	}
}

// ProbeDeclined is ProbeFailed for a server that answered that it cannot serve.
// In a static pool, one that is not ejected is sent its requests again, as after
// Declined. In any other they are better off waiting for it or its successor.
func (p *Pool) ProbeDeclined(server int, text string, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	switch s := p.servers[server]; {
	case !s.wantsProbe():
	case s.ejected || p.cfg.FailsOver():
		p.probeAgain(s, true, now)
		s.route.Down = text
		p.publish()
	default:
		s.putInUse()
		s.knownAt = now
		p.markUnhealthy(s, text, now)
		p.publish()
	}
}

func (p *Pool) probeAgain(s *server, declined bool, now time.Duration) {
	if s.route.signs.asked.Swap(false) {
		s.askedUntil = now + askedFor
	}
	if declined && !s.declines {
		s.probeGap = askedProbeGap // it has just come back, and may be ready in a moment
	}
	s.probedAt, s.declines = now, declined
	if s.ejected {
		s.probeGap = min(max(p.cfg.ServerRetryTimeout, minEjectedProbeGap), maxEjectedProbeGap)
	} else {
		s.probeGap = min(2*s.probeGap, maxDownProbeGap)
	}
	s.scheduleProbe(now + s.probeGap)
	s.name.suspect()
}

// ProbeSucceeded puts server back in use, with addr as the first address to
// try. If addr has stopped being one of its addresses, the probe stays due.
func (p *Pool) ProbeSucceeded(server int, addr Addr, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	s := p.servers[server]
	addrs := s.route.Addrs
	i := slices.Index(addrs, addr)
	if !s.wantsProbe() || i < 0 {
		return
	}
	s.route.Addrs = withFirst(addrs, i)
	s.returnedAt, s.knownAt = now, now
	s.route.signs.asked.Store(false)
	wasEjected := s.ejected
	s.putInUse()
	if wasEjected {
		p.placeLines()
	}
	s.doubtSync() // it may have restarted with no data
	p.noteServer(slog.LevelInfo, "server up", s)
	p.publish()
}
