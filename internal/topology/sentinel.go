package topology

import (
	"log/slog"
	"slices"
	"time"

	"nuthatch/internal/config"
)

const (
	waitingText = "Waiting for Sentinel to name the master"

	// An operator can point the sentinels at another master with no new epoch,
	// or deploy new ones that count from 0. They are believed once none has
	// confirmed the known master for this long.
	sameEpochPatience  = 3 * calmSentinelGap
	lowerEpochPatience = 10 * calmSentinelGap

	// Sentinels differ on which replicas are down, so only one is listened to,
	// until it has been silent for this long.
	witnessPatience = 3 * calmSentinelGap
)

// A MasterReport is what one sentinel says about one master.
type MasterReport struct {
	Sentinel string // who says so
	Name     string
	Host     string
	Port     uint16
	Epoch    uint64 // the master's config-epoch
	Troubled bool   // it is down or being failed over
	Replicas []ReplicaReport

	askedUnder []config.Server // the pool's sentinels when this one was enlisted; nil: the current ones
}

// A ReplicaReport is what a sentinel says about a replica.
type ReplicaReport struct {
	Host    string
	Port    uint16
	Healthy bool
}

// sentinelState belongs to a configured server of a Sentinel pool.
type sentinelState struct {
	waiting bool // no sentinel has been asked, so the hint is not used yet
	named   bool // the location is from a sentinel
	epoch   uint64
	dispute dispute

	// These are the word of one sentinel, the witness.
	witness     string
	witnessedAt time.Duration
	troubled    bool
	listed      []*server // its replicas, healthy or not
}

func (p *Pool) awaitSentinels(s *server, hint location, now time.Duration) {
	p.move(s, hint, now)
	s.sentinel.waiting = true
	s.route.Down, s.route.DownAt = waitingText, now
}

// forgetEpochs is for another set of sentinels, whose epochs may be unrelated.
func (p *Pool) forgetEpochs() {
	for _, s := range p.masters {
		s.sentinel.epoch = 0
	}
}

// UseHints records that every sentinel of cfg has been tried. The servers that
// none of them named are used at their configured addresses until one does.
func (p *Pool) UseHints(cfg *config.Pool) {
	p.mu.Lock()
	defer p.unlock()
	if cfg != p.cfg {
		return
	}
	for _, s := range p.masters {
		if s.sentinel.waiting {
			s.sentinel.waiting = false
			s.tagMaster(s.route.DownAt)
			s.putInUse()
			p.noteServer(slog.LevelWarn, "no sentinel names this master; using the configured address", s)
		}
	}
	p.publish()
}

// SetMaster takes in a sentinel's report, unless it is older than what is
// known. A new address is published with a higher Term, and is in use at once.
func (p *Pool) SetMaster(report MasterReport, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	if report.askedUnder != nil && !slices.Equal(report.askedUnder, p.cfg.Sentinels) {
		return // it would bring back an epoch that forgetEpochs dropped
	}
	i := slices.IndexFunc(p.masters, func(s *server) bool { return s.route.Name == report.Name })
	if i < 0 {
		return
	}
	s, at := p.masters[i], location{host: report.Host, port: report.Port}
	if !s.believes(at, report.Epoch, now) {
		return
	}
	if at != s.at || s.sentinel.waiting {
		p.switchMaster(s, at, report, now)
	}
	s.tagMaster(now)
	state := &s.sentinel
	state.named, state.epoch, state.dispute = true, report.Epoch, dispute{}
	if state.witness == "" || state.witness == report.Sentinel || now-state.witnessedAt >= witnessPatience {
		state.witness, state.witnessedAt, state.troubled = report.Sentinel, now, report.Troubled
		p.listReplicas(s, report.Replicas, now)
		p.retireUnlisted(now)
		p.refreshWake.raise()
	}
	p.publish()
}

func (s *server) believes(at location, epoch uint64, now time.Duration) bool {
	state := &s.sentinel
	switch {
	case !state.named || epoch > state.epoch || epoch == state.epoch && at == s.at:
		return true
	case epoch == state.epoch:
		return state.dispute.prolong(now) >= sameEpochPatience
	}
	// A sentinel that missed a failover says this too, so a master that works is never left for it.
	return state.dispute.prolong(now) >= lowerEpochPatience && (at == s.at || s.route.Down != "")
}

func (p *Pool) switchMaster(s *server, to location, report MasterReport, now time.Duration) {
	from, first, wasEjected := s.at, s.sentinel.waiting, s.ejected
	p.move(s, to, now)
	if wasEjected {
		p.placeLines()
	}
	// The replicas follow the old master until they are told otherwise.
	for _, replica := range s.sentinel.listed {
		replica.doubtSync()
	}
	s.sentinel = sentinelState{}
	if first {
		p.noteServer(slog.LevelInfo, "master found", s, "epoch", report.Epoch, "sentinel", report.Sentinel)
		return
	}
	s.route.Term++
	p.noteServer(slog.LevelWarn, "master switched", s, "from", from.String(), "epoch", report.Epoch, "sentinel", report.Sentinel)
}

func (p *Pool) listReplicas(master *server, reports []ReplicaReport, now time.Duration) {
	master.replicas, master.sentinel.listed = nil, nil
	if p.cfg.ReadFrom == config.ReadMaster {
		return
	}
	for _, report := range reports {
		at := location{host: report.Host, port: report.Port}
		if at == master.at {
			continue // still listed, in the middle of its promotion
		}
		s := p.discover(at, now)
		s.route.Replica = true
		s.checkWake.raise()
		master.sentinel.listed = append(master.sentinel.listed, s)
		if report.Healthy {
			master.replicas = append(master.replicas, s)
		}
	}
}
