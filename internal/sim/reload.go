package sim

import (
	"crypto/sha256"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// lateRefresh is the longest that an idle worker takes to be told of a reload.
// A busy one finds out by itself.
const lateRefresh = 100 * time.Millisecond

// planReloads decides the configurations that follow the first.
func (s *scenario) planReloads(d dice, count int) {
	if s.pool.RedisAuth != "" {
		// Clients get a password of their own, or a login could cross a change of redis_auth.
		s.pool.Users = []config.User{{Name: "default", Passwords: []config.PasswordHash{sha256.Sum256([]byte(password))}}}
	}
	last := s.pool
	for range count {
		next := *last
		next.Servers = slices.Clone(last.Servers)
		for range d.between(1, 2) {
			if s.layout == static && d.percent(65) {
				s.editServers(d, &next)
			} else {
				s.editSettings(d, &next)
			}
		}
		s.reloads, last = append(s.reloads, &next), &next
	}
}

func (s *scenario) editSettings(d dice, p *config.Pool) {
	switch choice := d.IntN(3); {
	case choice == 0 && p.RedisAuth != "":
		p.RedisAuth += "+" // so that its length tells its age
	case choice == 1:
		s.chooseTimeout(d, p)
	default:
		p.ServerConnections = d.between(1, 3)
	}
}

func (s *scenario) editServers(d dice, p *config.Pool) {
	at := d.IntN(len(p.Servers))
	switch choice := d.IntN(4); {
	case choice == 0 && len(p.Servers) > 1:
		s.dropped = append(s.dropped, p.Servers[at])
		p.Servers = slices.Delete(p.Servers, at, at+1)
	case choice == 1:
		p.Servers[at].Weight = p.Servers[at].Weight%3 + 1
	case choice == 2:
		p.Servers[at].Host = s.newHost()
	case len(s.dropped) > 0 && d.percent(60):
		p.Servers, s.dropped = append(p.Servers, s.dropped[0]), s.dropped[1:]
	default:
		host := s.newHost()
		p.Servers = append(p.Servers, config.Server{Name: host, Host: host, Port: 1, Weight: 1})
	}
	slices.SortFunc(p.Servers, func(a, b config.Server) int { return placement.CompareNames(a.Name, b.Name) })
}

// newHost names one more of a static pool's servers.
func (s *scenario) newHost() string {
	s.hosts++
	return "server" + strconv.Itoa(s.hosts-1)
}

// scheduleReloads has some come so close together that a worker skips one.
func (w *world) scheduleReloads() {
	var at time.Duration
	for _, next := range w.reloads {
		at += w.delay(oneOf(w.dice, 10*latency, w.span, w.span, time.Second))
		w.after(at, func() { w.reload(next) })
	}
}

func (w *world) reload(next *config.Pool) {
	old := w.pool
	w.saw(reloaded, "world")
	if w.trace != nil {
		w.note("world", describe(next), nil)
	}
	w.pool = next
	w.noteSettings(old)
	resolved := map[string][]netip.Addr{}
	if w.layout == static {
		w.reshaped = w.reshaped || !slices.Equal(old.Servers, next.Servers)
		for _, s := range w.servers {
			if lineOf(next, s) >= 0 && lineOf(old, s) < 0 {
				resolved[s.name] = s.addresses()
			}
		}
	}
	w.topology.ReconfigureAt(next, resolved, w.now)
	w.monitor.review()
	if w.layout == static {
		w.noteServers(old)
	}
	for _, e := range w.engines {
		w.after(w.delay(lateRefresh), func() { e.post(e.worker.Refresh) })
	}
}

// lineOf returns the position of s in a static pool's configuration, or -1.
func lineOf(cfg *config.Pool, s *server) int {
	return slices.IndexFunc(cfg.Servers, func(line config.Server) bool { return line.Host == s.name })
}

func (w *world) noteSettings(old *config.Pool) {
	rotated, fewer := old.RedisAuth != w.pool.RedisAuth, old.ServerConnections > w.pool.ServerConnections
	w.sawIf(rotated, passwordChanged)
	w.sawIf(fewer, connectionsCut)
	w.sawIf(patience(old) != patience(w.pool), timeoutChanged)
	for _, s := range w.servers {
		s.unsettled = s.unsettled || rotated || fewer
	}
}

func (w *world) noteServers(old *config.Pool) {
	for _, s := range w.servers {
		switch was, is := lineOf(old, s), lineOf(w.pool, s); {
		case was >= 0 && is >= 0:
			w.sawIf(old.Servers[was].Weight != w.pool.Servers[is].Weight, serverReweighted)
		case was >= 0:
			stays := slices.ContainsFunc(w.pool.Servers, func(line config.Server) bool { return line.Name == old.Servers[was].Name })
			w.sawIf(stays, serverReaddressed)
			w.sawIf(!stays, serverRemoved)
			s.removedAt, s.unsettled = w.now, true
		case is >= 0:
			w.saw(serverAdded, s.name)
			s.removedAt = 0
			for i, route := range w.topology.Table().Routes {
				if route.Name == w.pool.Servers[is].Name {
					s.group = i
				}
			}
		}
	}
}

func (w *world) sawIf(happened bool, e event) {
	if happened {
		w.saw(e, "world")
	}
}

// owns reports whether a static pool's newest table sends slot to s.
func (s *server) owns(slot int) bool {
	w := s.world
	return s.removedAt == 0 && w.topology.Table().Placement.Locate([]byte(w.keyOf(slot))) == s.group
}

// checkCurrent sees that a request sent after a reload does not come on a shared
// connection that the reload has outdated.
func (l *link) checkCurrent(r *request) {
	w := l.world
	switch at := l.server.removedAt; {
	case w.layout != static || l.exclusive:
	case at != 0 && r.sentAt > at:
		w.fail("%s got %v, which was sent after the server had left the pool", l.name, r)
	case !l.lockedOut && len(l.password) < len(r.pool.RedisAuth):
		w.fail("%s got %v, which was sent after its password had been replaced", l.name, r)
	}
}

// checkFollowed sees that a waiter is not left where its key no longer is.
func (l *link) checkFollowed() {
	w := l.world
	if w.layout == static && !l.server.owns(l.waiter.slot) && !l.out.ended &&
		w.now-max(w.monitor.placedAt, l.waiter.since) > releaseTime {
		w.fail("%s is still blocked by %v, whose key moved at %v", l.name, l.waiter.request, w.monitor.placedAt)
	}
}

// checkConnections runs at the end of the first act. The proxy has kept the shared
// connections that nothing happened to, and none that it has no more use for.
func (s *server) checkConnections() {
	type lane struct {
		engine   *engine
		dialect  *dialect
		resp3    bool
		database int
	}
	w, open := s.world, map[lane]int{}
	for _, l := range s.links {
		switch key := (lane{l.engine, l.dialect, l.resp3, l.database}); {
		case s.removedAt != 0 && !l.closed:
			w.fail("%s is open, but its server left the pool at %v", l.name, s.removedAt)
		case l.exclusive || l.served == 0 || l.dead:
		case !l.closed:
			if open[key]++; open[key] > w.pool.ServerConnections {
				w.fail("%s is one more than server_connections, %d", l.name, w.pool.ServerConnections)
			}
			w.sawIf(len(w.reloads) > 0, connectionKept)
		case !s.troubled && !s.unsettled && !w.backendShed:
			w.fail("%s was closed, though nothing had happened to its server", l.name)
		}
	}
}
