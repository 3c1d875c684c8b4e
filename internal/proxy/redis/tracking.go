package redis

import (
	"slices"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

var (
	pushInvalidateAll = []byte(">2\r\n$10\r\ninvalidate\r\n_\r\n")
	requestCachingYes = resp.AppendCommand(nil, "CLIENT", "CACHING", "YES")
	requestCachingNo  = resp.AppendCommand(nil, "CLIENT", "CACHING", "NO")
)

// tracking is the state of a client that caches. All its requests go on private
// backends, whose greeting turns tracking on, so each server tracks just this
// client and its invalidations are passed on as they are.
type tracking struct {
	trackingMode
	prefixes []string // sorted; "" stands for every key

	caching  bool // CLIENT CACHING applies to the next command
	starting bool // CLIENT TRACKING ON is not answered yet
	flushDue bool // once the requests in flight are answered
}

type trackingMode struct{ broadcast, optIn, optOut, noLoop bool }

// greeting returns the command that turns tracking on at a server. A cluster
// tracks every read, because ASKING would undo CLIENT CACHING.
func (t *tracking) greeting(cluster bool) []string {
	args := []string{"CLIENT", "TRACKING", "ON"}
	for _, option := range t.options() {
		if !cluster || !strings.HasPrefix(option, "opt") {
			args = append(args, option)
		}
	}
	for _, prefix := range t.prefixes {
		if args = append(args, "PREFIX", prefix); prefix == "" {
			break // it covers the others, and a server refuses them beside it
		}
	}
	return args
}

func (m trackingMode) options() (names []string) {
	for i, set := range []bool{m.broadcast, m.optIn, m.optOut, m.noLoop} {
		if set {
			names = append(names, []string{"bcast", "optin", "optout", "noloop"}[i])
		}
	}
	return names
}

func (t *tracking) bytes() int { return len(strings.Join(t.prefixes, "")) }

// startTracking adds to the prefixes that are already tracked, as Redis does.
func (s *session) startTracking(asked *tracking) {
	var kept []string
	if s.tracking != nil {
		kept = s.tracking.prefixes
	}
	if asked.broadcast && len(asked.prefixes) == 0 && !slices.Contains(kept, "") {
		asked.prefixes = []string{""}
	}
	if s.tracking != nil && s.tracking.trackingMode == asked.trackingMode && len(asked.prefixes) == 0 {
		s.client.Reply(replyOK)
		return
	}
	s.client.Charge(asked.bytes())
	asked.prefixes = append(asked.prefixes, kept...)
	slices.Sort(asked.prefixes)
	s.tracking, asked.starting = asked, true
	s.restartTracking()
	s.awaitBroadcast()
}

// restartTracking replaces the private backends of a client that is owed nothing.
func (s *session) restartTracking() {
	if !s.resp3() {
		s.stopTracking()
		return
	}
	if s.client.Borrowed() > 0 {
		s.invalidateAll()
	}
	s.client.SetPrivate(true)
	s.openBroadcast()
}

// openBroadcast connects to every shard, if the client is to hear of keys that it
// never read. It reports whether all are connected or out of reach, and whether
// the pool allowed that many backends.
func (s *session) openBroadcast() (settled, allowed bool) {
	settled, allowed = true, true
	if !s.tracking.broadcast {
		return settled, allowed
	}
	for _, server := range s.pool.Table().Shards {
		if b := s.client.Borrow(server); b != nil {
			b.KeepOpen()
			settled = settled && !b.Connecting()
		} else {
			allowed = false
		}
	}
	return settled, allowed
}

// awaitBroadcast answers CLIENT TRACKING ON once the servers are tracking.
func (s *session) awaitBroadcast() {
	if settled, allowed := s.openBroadcast(); !allowed {
		s.waitingSince = 0
		s.stopTracking()
		s.client.ReplyError(s.pool.NoExclusive())
	} else if s.waitFor(settled, connectPatience) {
		s.tracking.starting = false
		s.client.Reply(replyOK)
	}
}

func (s *session) stopTracking() {
	if s.tracking != nil {
		s.client.Charge(-s.tracking.bytes())
	}
	s.tracking = nil
	s.client.SetPrivate(false)
}

// retrack follows a new routing table. If keys have moved, the server that tracks
// one may never hear of it again.
func (s *session) retrack(moved bool) {
	if moved {
		s.invalidateAll()
		if s.client.Owed() > 0 {
			s.tracking.flushDue = true
			s.client.HoldNext()
		}
	}
	if _, allowed := s.openBroadcast(); !allowed {
		s.client.Abandon() // the only way left to tell it that its cache is not kept up
	}
}

func (s *session) invalidateAll() {
	s.tracking.flushDue = false
	s.Pushed(nil, pushInvalidateAll)
}

// Ready covers the time in which a server's writes went unreported.
func (s *session) Ready(*proxy.Backend) {
	if t := s.tracking; t != nil && t.broadcast && !t.starting {
		s.invalidateAll()
	}
}

func (s *session) Pushed(_ *proxy.Backend, message []byte) {
	m := proxy.NewMessage(message)
	s.client.Push(&m)
	s.pool.Release(&m)
}

// cachingPrefix returns the CLIENT CACHING that goes before the current command, or nil.
func (s *session) cachingPrefix() []byte {
	switch t := s.tracking; {
	case t == nil || !t.caching || s.config.Cluster:
		return nil
	case t.optIn:
		return requestCachingYes
	default:
		return requestCachingNo
	}
}

// endCaching follows every command. CLIENT CACHING lasts for one, or for one transaction.
func (s *session) endCaching(cmd *command.Command) {
	if !s.inMulti() && (cmd == nil || !strings.HasPrefix(cmd.Name, "client|")) {
		s.tracking.caching = false
	}
}
