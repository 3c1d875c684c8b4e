package topology

import (
	"log/slog"
	"slices"
	"time"
)

// A check is a probe of a server that is in use. It finds what no request has
// shown yet, and only reports it: a key moves when requests have failed, never
// for a server that was away while nobody needed it.

// minCheckGap is the least time between two checks that workers ask for.
const minCheckGap = 500 * time.Millisecond

// A Check is what one probe of a server in use has found.
type Check struct {
	Began      time.Duration
	Generation uint32 // the route's, when the check began
	// Failure is empty if the server can serve, and otherwise says why not.
	Failure string
	// Master is an address at which a new connection reaches a master. It is
	// looked for only after a write was refused.
	Master Addr
}

// Suspect asks for server to be checked soon. It never blocks.
func (p *Pool) Suspect(server int) {
	signs := p.Table().Routes[server].signs
	signs.raise(&signs.suspected)
}

// Demoted records that server refused a write as a replica does, on a connection
// of that generation. Its address may lead to a new master by now, which a check
// finds out without disturbing the connections of a pool of real replicas.
func (p *Pool) Demoted(server int, generation uint32) {
	if route := &p.Table().Routes[server]; route.Generation == generation {
		route.signs.raise(&route.signs.demoted)
	}
}

func (s *server) inUse() bool { return s.route.Down == "" && len(s.route.Addrs) > 0 }

// CheckDue returns when server is to be checked, if a worker has asked for that.
// The check stays due until CheckBegan.
func (p *Pool) CheckDue(server int) (at time.Duration, wanted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[server]
	return s.checkAt, s.inUse() && (s.route.signs.suspected.Load() || s.route.signs.demoted.Load())
}

// CheckBegan answers every call of Suspect and Demoted so far, and reports
// whether the check is to look for a master.
func (p *Pool) CheckBegan(server int, now time.Duration) (wantsMaster bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[server]
	s.checkAt = now + minCheckGap
	s.route.signs.suspected.Store(false)
	if wantsMaster = s.route.signs.demoted.Swap(false); wantsMaster {
		s.refusedWrite = true
		s.name.suspect()
	}
	return wantsMaster
}

// IdleServers returns the servers in use that have not answered since the last
// call, or are known to be unhealthy.
func (p *Pool) IdleServers() (servers []int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.servers {
		if idle := s.route.signs.failures.Or(silent)&silent != 0; s.inUse() && (idle || s.route.Unhealthy != "") {
			servers = append(servers, s.index)
		}
	}
	return servers
}

// Checked takes in the result of a check, unless something newer is known.
func (p *Pool) Checked(server int, check Check, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	s := p.servers[server]
	if !s.inUse() || check.Generation != s.route.Generation || check.Began < s.knownAt {
		return
	}
	s.knownAt = check.Began
	if i := slices.Index(s.route.Addrs, check.Master); i >= 0 {
		s.route.Addrs = withFirst(s.route.Addrs, i)
		if s.replaced(); p.cfg.HasSentinels() {
			s.scanTags.retire("", now)
			s.tagMaster(now)
		}
		p.noteServer(slog.LevelWarn, "reconnecting, because the server has become a replica and its address leads to a master", s)
	} else if check.Failure == "" && s.route.Unhealthy == "" {
		return
	}
	switch {
	case check.Failure != "":
		if !p.markUnhealthy(s, check.Failure, now) {
			return
		}
	case s.route.Unhealthy != "":
		s.route.Unhealthy, s.route.DownAt = "", 0
		p.noteServer(slog.LevelInfo, "server up", s)
	}
	p.publish()
}

// markUnhealthy reports whether it has changed the route.
func (p *Pool) markUnhealthy(s *server, text string, now time.Duration) bool {
	s.route.signs.failures.Or(silent) // so that its next answer brings a check
	was := s.route.Unhealthy
	if s.route.Unhealthy = text; was == "" {
		s.route.DownAt = now
		p.noteServer(slog.LevelWarn, "server down", s, "reason", text)
	}
	return text != was
}

// replaced records that another process now answers for the server.
func (s *server) replaced() {
	s.route.Generation++
	s.route.signs.demoted.Store(false)
	s.refusedWrite = false
}
