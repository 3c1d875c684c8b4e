package topology

import (
	"cmp"
	"slices"
	"time"
)

const (
	// A server that is marked down fails its share of the requests, so it is
	// probed soon and often.
	minDownProbeGap = 25 * time.Millisecond
	maxDownProbeGap = 500 * time.Millisecond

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

// Answered records that server replied, which ends its run of failures. It is
// on the request path, and writes to shared memory only after a failure.
func (p *Pool) Answered(server int) {
	if count := &p.failures[server]; count.Load() != 0 {
		count.Store(0)
	}
}

// Failed records that a dial to server failed, or that a backend which owed
// replies was lost. The attempt began at since, and text is what clients were told.
//
// An attempt that began before the last counted failure is not counted: it is
// the same outage, seen on another connection. At server_failure_limit the
// server is ejected or marked down, and Table shows that when Failed returns.
func (p *Pool) Failed(server int, since, now time.Duration, text string) {
	wait, out := p.countFailure(server, since, now, text)
	switch {
	case out && p.cfg.AutoEjectHosts:
		p.serverLog(server).Warn("server ejected", "reason", text, "retry_after", wait)
	case out:
		p.serverLog(server).Warn("server down", "reason", text)
	}
}

// countFailure reports whether this failure took the server out of use, and how
// long it is until the first probe.
func (p *Pool) countFailure(server int, since, now time.Duration, text string) (wait time.Duration, out bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.servers[server]
	if s.route.Down != "" || since < s.lastFailureAt {
		return 0, false
	}
	s.lastFailureAt = now
	s.name.suspect()
	if int(p.failures[server].Add(1)) < p.cfg.ServerFailureLimit {
		return 0, false
	}
	wait = minDownProbeGap
	if p.cfg.AutoEjectHosts {
		wait = s.eject(now, p.cfg.ServerRetryTimeout)
		p.ejections++
	}
	s.route.Down = cmp.Or(text, "Host is down")
	s.probeGap = minDownProbeGap
	s.scheduleProbe(now + wait)
	p.publishHealth()
	return wait, true
}

// eject notes an ejection and returns how long it lasts at least.
func (s *server) eject(now, retryTimeout time.Duration) time.Duration {
	wait := retryTimeout
	if s.ejectedAt != 0 && now-s.returnedAt < flapWindow {
		// The floor gives a server_retry_timeout of 0 something to double.
		longest := min(maxFlapFactor*max(retryTimeout, minEjectedProbeGap), maxFlapWait)
		wait = max(min(max(2*s.ejectedFor, minEjectedProbeGap), longest), retryTimeout)
	}
	s.ejectedAt, s.ejectedFor = max(now, 1), wait
	return wait
}

func (s *server) scheduleProbe(at time.Duration) {
	s.probeAt = at
	s.wake.raise()
}

// Ejections returns how often a server was ejected, and when each one last was
// (0 if never).
func (p *Pool) Ejections() (count uint64, lastAt []time.Duration) {
	lastAt = make([]time.Duration, len(p.servers))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range p.servers {
		lastAt[i] = p.servers[i].ejectedAt
	}
	return p.ejections, lastAt
}

// ProbeDue returns when server is next to be probed. Nothing is wanted while it
// is in use or has no address. A probe stays due until ProbeSucceeded or
// ProbeFailed reports on it.
func (p *Pool) ProbeDue(server int) (at time.Duration, wanted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.servers[server]
	return s.probeAt, s.route.Down != "" && len(s.route.Addrs) > 0
}

// ProbeFailed records that none of server's addresses answered, and schedules
// the next probe.
func (p *Pool) ProbeFailed(server int, now time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.servers[server]
	if s.route.Down == "" {
		return
	}
	if p.cfg.AutoEjectHosts {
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
	if p.restore(server, addr, now) {
		p.serverLog(server).Info("server up")
	}
}

func (p *Pool) restore(server int, addr Addr, now time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.servers[server]
	addrs := s.route.Addrs
	i := slices.Index(addrs, addr)
	if s.route.Down == "" || i < 0 {
		return false
	}
	s.route = Route{Addrs: slices.Concat(addrs[i:i+1], addrs[:i], addrs[i+1:])}
	s.returnedAt = now
	p.failures[server].Store(0)
	p.publishHealth()
	return true
}
