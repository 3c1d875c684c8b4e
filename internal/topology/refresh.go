package topology

import (
	"slices"
	"time"
)

const (
	calmClusterGap  = 2 * time.Second
	calmSentinelGap = time.Second
	// eagerGap is the gap between refreshes while a change is likely. It is also
	// the least gap, however often workers ask.
	eagerGap = 50 * time.Millisecond
	// eagerFor is how long a change stays likely after a worker asks.
	eagerFor = time.Second
	// unreachableGap is the gap while no node of a cluster answers, when each
	// refresh dials them all.
	unreachableGap = 200 * time.Millisecond
)

type refreshSchedule struct {
	begun      bool
	beganAt    time.Duration
	eagerUntil time.Duration
}

// Refresh asks for the cluster or the sentinels to be consulted soon. It never
// blocks, and costs one atomic load while an earlier call is outstanding.
func (p *Pool) Refresh() {
	if !p.refreshAsked.Load() && !p.refreshAsked.Swap(true) {
		p.refreshWake.raise()
	}
}

// RefreshDue returns when the cluster or the sentinels are next to be
// consulted. A static pool wants nothing. A refresh stays due until RefreshBegan.
func (p *Pool) RefreshDue() (at time.Duration, wanted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	wanted = p.cfg.FailsOver()
	if !p.refresh.begun {
		return 0, wanted
	}
	return p.refresh.beganAt + p.refreshGap(), wanted
}

func (p *Pool) refreshGap() time.Duration {
	switch {
	case p.cluster != nil && p.cluster.unreachable:
		return unreachableGap
	case p.refreshAsked.Load() || p.refresh.beganAt < p.refresh.eagerUntil || p.unsettled():
		return eagerGap
	case p.cluster != nil:
		return calmClusterGap
	}
	return calmSentinelGap
}

// unsettled reports whether some keys have no master that is known to work.
func (p *Pool) unsettled() bool {
	masters := p.masters
	if c := p.cluster; c != nil {
		if c.troubled || c.unowned > 0 || c.dispute.open {
			return true
		}
		masters = masters[:c.shardCount]
	}
	return slices.ContainsFunc(masters, func(s *server) bool { return s.route.Down != "" || s.sentinel.troubled })
}

// RefreshBegan answers every call of Refresh so far.
func (p *Pool) RefreshBegan(now time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refresh.begun, p.refresh.beganAt = true, now
	if p.refreshAsked.Swap(false) {
		p.refresh.eagerUntil = now + eagerFor
	}
}
