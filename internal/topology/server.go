package topology

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/config"
)

const (
	// reuseAfter is how long an index stays Gone, so that every worker has long
	// finished with its server before it means another.
	reuseAfter = 10 * time.Minute

	goneText = "Server is no longer in the pool"
)

// A location is where a server is, before any lookup.
type location struct {
	host string
	port uint16
	path string
}

func locate(line config.Server) location { return location{line.Host, line.Port, line.Path} }

func hasLine(cfg *config.Pool, at location) bool {
	return slices.ContainsFunc(cfg.Servers, func(line config.Server) bool { return locate(line) == at })
}

func (l location) String() string {
	return config.Server{Host: l.host, Port: l.port, Path: l.path}.Address()
}

// A server is the state behind one index of Table.Routes. Pool.mu guards it.
type server struct {
	index     int
	wake      signal // a probe or a check may be due sooner
	checkWake signal // replica.checkAt moved

	route  Route // its slices are shared with Tables: replace them, never edit them
	at     location
	name   *name  // nil unless the host needs a lookup
	weight uint32 // 0 for a server that was discovered

	nodeID   string   // in a cluster
	scanTags scanTags // under Sentinel

	health
	replicas []*server // those of a master that the cluster or the sentinels find healthy
	replica  replicaState
	sentinel sentinelState
}

// admit returns the server with the given name, which joins the pool if it is
// not in it. One that was Gone gets its index back.
func (p *Pool) admit(name string, discovered bool, now time.Duration) *server {
	i := slices.IndexFunc(p.servers, func(s *server) bool { return s.route.Name == name && (s.weight == 0) == discovered })
	if i >= 0 && !p.servers[i].route.Gone {
		return p.servers[i]
	}
	var s *server
	if i >= 0 {
		s = p.servers[i]
	} else {
		s = p.vacancy(now)
	}
	// The Monitor reads index and the signals without the mutex.
	s.route = Route{Name: name, Term: s.route.Term, Generation: s.route.Generation, Exclusive: s.route.Exclusive, signs: s.route.signs}
	s.at, s.weight, s.health = location{}, 0, health{}
	s.replica, s.sentinel = replicaState{}, sentinelState{}
	return s
}

func (p *Pool) vacancy(now time.Duration) *server {
	for _, s := range p.servers {
		if s.route.Gone && now-s.route.DownAt >= reuseAfter {
			s.route.Term++
			return s
		}
	}
	s := &server{index: len(p.servers), wake: newSignal(), checkWake: newSignal()}
	s.route.Exclusive, s.route.signs = new(atomic.Int32), &signs{wake: s.wake}
	p.servers = append(p.servers, s)
	p.roster.raise()
	return s
}

// retireExcept takes every server but those in kept out of the pool.
func (p *Pool) retireExcept(kept map[*server]bool, now time.Duration) {
	for _, s := range p.servers {
		if !kept[s] && !s.route.Gone {
			p.dropName(s)
			s.route.Gone, s.route.Down, s.route.DownAt = true, goneText, now
			s.replicas = nil
			s.checkWake.raise()
		}
	}
}

// move points s at another location, where it starts out healthy.
func (p *Pool) move(s *server, to location, now time.Duration) {
	p.dropName(s)
	if s.at != (location{}) && s.at != to {
		s.replaced()
	}
	s.at, s.route.Addrs, s.route.tlsName = to, nil, to.host
	if to.path != "" {
		s.route.Addrs = []Addr{{Path: to.path}}
	} else if ip, err := netip.ParseAddr(to.host); err == nil {
		s.route.Addrs = []Addr{tcpAddr(ip, to.port)}
	} else {
		p.addName(s)
	}
	s.putInUse()
	s.lastFailureAt, s.knownAt = now, now // attempts that began earlier were on the old location
}

// discover returns the server that is named after its location.
func (p *Pool) discover(at location, now time.Duration) *server {
	s := p.admit(at.String(), true, now)
	if s.at != at {
		p.move(s, at, now)
	}
	return s
}
