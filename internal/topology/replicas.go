package topology

import (
	"log/slog"
	"slices"
	"time"

	"nuthatch/internal/config"
)

const (
	syncedCheckGap   = time.Second
	unsyncedCheckGap = 250 * time.Millisecond
)

// replicaState is what a replica itself says of its link to its master. A
// cluster does not report that, and sentinels report it up to ten seconds late.
type replicaState struct {
	checked bool
	synced  bool
	checkAt time.Duration
}

// doubtSync keeps reads away from a replica until it has been checked again.
func (s *server) doubtSync() {
	s.replica = replicaState{}
	s.checkWake.raise()
}

func (p *Pool) wantsCheck(s *server) bool {
	return p.cfg.ReadFrom != config.ReadMaster && s.route.Replica && s.route.Down == "" && len(s.route.Addrs) > 0
}

// readers returns the replicas that can serve master's reads, in order of index.
func (p *Pool) readers(master *server) []int {
	var readers []int
	for _, s := range master.replicas {
		if p.wantsCheck(s) && s.replica.synced {
			readers = append(readers, s.index)
		}
	}
	slices.Sort(readers)
	return slices.Compact(readers)
}

// ReplicaCheckDue returns when server is next to be asked whether it follows
// its master. Only replicas that could serve reads are asked. A check stays due
// until ReplicaChecked reports on it.
func (p *Pool) ReplicaCheckDue(server int) (at time.Duration, wanted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[server]
	return s.replica.checkAt, p.wantsCheck(s)
}

// ReplicaChecked records whether server answered, has loaded its master's data
// and is linked to it. A replica is in no Readers until that is so.
func (p *Pool) ReplicaChecked(server int, synced bool, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	p.noteCheck(p.servers[server], synced, now)
}

// ReplicaSilent is ReplicaChecked for a server that gave no answer in time. Its
// connections are dropped, so that the reads it holds are sent to another.
func (p *Pool) ReplicaSilent(server int, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	s := p.servers[server]
	if p.wantsCheck(s) && s.replica.synced {
		s.route.Term++
	}
	p.noteCheck(s, false, now)
}

func (p *Pool) noteCheck(s *server, synced bool, now time.Duration) {
	if !p.wantsCheck(s) {
		return
	}
	switch {
	case !synced && (s.replica.synced || !s.replica.checked):
		p.noteServer(slog.LevelWarn, "replica out of sync", s)
	case synced && !s.replica.synced:
		p.noteServer(slog.LevelInfo, "replica in sync", s)
	}
	gap := unsyncedCheckGap
	if synced {
		gap = syncedCheckGap
	}
	s.replica = replicaState{checked: true, synced: synced, checkAt: now + gap}
	p.publish()
	p.progress.raise()
}
