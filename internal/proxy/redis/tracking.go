package redis

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

const (
	maxTrackedPrefixes = 256

	// connectPatience is how long a command waits for every server to have
	// acted on it, when one that is late catches up by itself.
	connectPatience = 500 * time.Millisecond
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
	prefixes []string

	caching  bool // CLIENT CACHING applies to the next command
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
		args = append(args, "PREFIX", prefix)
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

func (s *session) clientTracking(_ *command.Command, req *resp.Request) {
	if s.waitingSince != 0 {
		s.awaitBroadcast()
		return
	}
	asked, problem := parseTracking(req)
	on := command.IsWord(req.Arg(2), "on")
	if problem == "" && on {
		problem = s.checkTracking(asked)
	}
	switch {
	case problem != "":
		s.replyError("ERR ", problem)
	case !on && !command.IsWord(req.Arg(2), "off"):
		s.syntaxError()
	case !s.client.AwaitReplies():
	case s.watching():
		s.replyError("ERR this proxy cannot change tracking while keys are watched; send UNWATCH first")
	case on:
		s.startTracking(asked)
	default:
		s.stopTracking()
		s.client.Reply(replyOK)
	}
}

func parseTracking(req *resp.Request) (t *tracking, problem string) {
	t = new(tracking)
	for i := 3; i < req.Len(); i++ {
		switch option, more := req.Arg(i), i+1 < req.Len(); {
		case command.IsWord(option, "bcast"):
			t.broadcast = true
		case command.IsWord(option, "optin"):
			t.optIn = true
		case command.IsWord(option, "optout"):
			t.optOut = true
		case command.IsWord(option, "noloop"):
			t.noLoop = true
		case command.IsWord(option, "redirect") && more:
			return nil, "REDIRECT is not supported by this proxy: use RESP3, where invalidations come on the same connection"
		case command.IsWord(option, "prefix") && more:
			i++
			if len(t.prefixes) == maxTrackedPrefixes || len(req.Arg(i)) > maxLabelBytes {
				return nil, fmt.Sprintf("this proxy tracks at most %d prefixes of %d bytes", maxTrackedPrefixes, maxLabelBytes)
			}
			t.prefixes = append(t.prefixes, string(req.Arg(i)))
		default:
			return nil, "syntax error"
		}
	}
	return t, ""
}

// checkTracking returns what Redis would object to, or "".
func (s *session) checkTracking(asked *tracking) string {
	const turnOff = "before disabling tracking for this client, and then re-enabling it with a different mode."
	old := s.tracking
	switch {
	case !s.resp3():
		return "tracking needs RESP3 in this proxy; send HELLO 3 first"
	case !asked.broadcast && len(asked.prefixes) > 0:
		return "PREFIX option requires BCAST mode to be enabled"
	case old != nil && old.broadcast != asked.broadcast:
		return "You can't switch BCAST mode on/off " + turnOff
	case asked.broadcast && (asked.optIn || asked.optOut):
		return "OPTIN and OPTOUT are not compatible with BCAST"
	case asked.optIn && asked.optOut:
		return "You can't specify both OPTIN mode and OPTOUT mode"
	case old != nil && ((asked.optIn && old.optOut) || (asked.optOut && old.optIn)):
		return "You can't switch OPTIN/OPTOUT mode " + turnOff
	case old != nil && len(old.prefixes)+len(asked.prefixes) > maxTrackedPrefixes:
		return fmt.Sprintf("this proxy tracks at most %d prefixes", maxTrackedPrefixes)
	}
	for i, prefix := range asked.prefixes {
		if old != nil {
			if problem := overlap(prefix, old.prefixes, "an existing"); problem != "" {
				return problem
			}
		}
		if problem := overlap(prefix, asked.prefixes[i+1:], "another provided"); problem != "" {
			return problem
		}
	}
	return ""
}

func overlap(prefix string, others []string, which string) string {
	for _, other := range others {
		if strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) {
			return fmt.Sprintf("Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap.", prefix, which, other)
		}
	}
	return ""
}

func (t *tracking) bytes() int { return len(strings.Join(t.prefixes, "")) }

func (s *session) startTracking(asked *tracking) {
	old := s.tracking
	if asked.broadcast && len(asked.prefixes) == 0 && old == nil {
		asked.prefixes = []string{""}
	}
	if old != nil && old.trackingMode == asked.trackingMode && len(asked.prefixes) == 0 {
		s.client.Reply(replyOK)
		return
	}
	s.client.Charge(asked.bytes())
	if old != nil {
		asked.prefixes = slices.Concat(old.prefixes, asked.prefixes)
	}
	s.tracking = asked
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

// retrack follows a change of the keys' owners, after which the server that
// tracks a key may never hear of it again.
func (s *session) retrack() {
	s.invalidateAll()
	if s.client.Owed() > 0 {
		s.tracking.flushDue = true
		s.client.HoldNext()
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
	if t := s.tracking; t != nil && t.broadcast && s.waitingSince == 0 {
		s.invalidateAll()
	}
}

func (s *session) Pushed(_ *proxy.Backend, message []byte) {
	m := proxy.NewMessage(message)
	s.client.Push(&m)
	s.pool.Release(&m)
}

func (s *session) clientCaching(_ *command.Command, req *resp.Request) {
	yes, no := command.IsWord(req.Arg(2), "yes"), command.IsWord(req.Arg(2), "no")
	switch t := s.tracking; {
	case t == nil:
		s.replyError("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !t.optIn:
		s.replyError("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.optOut:
		s.replyError("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		s.syntaxError()
	default:
		t.caching = true
		s.client.Reply(replyOK)
	}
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

func (s *session) redirection() int64 {
	if s.tracking == nil {
		return -1
	}
	return 0
}

func (s *session) clientGetRedir(*command.Command, *resp.Request) {
	s.reply(resp.AppendInteger(s.out, s.redirection()))
}

func (s *session) clientTrackingInfo(*command.Command, *resp.Request) {
	flags, prefixes := []string{"off"}, []string(nil)
	if t := s.tracking; t != nil {
		flags, prefixes = append([]string{"on"}, t.options()...), slices.Sorted(slices.Values(t.prefixes))
		if t.caching {
			flags = slices.Insert(flags, 2, map[bool]string{true: "caching-yes", false: "caching-no"}[t.optIn])
		}
	}
	out := s.appendAggregate(resp.AppendBulk(s.appendMap(s.out, 3), "flags"), '~', len(flags))
	for _, flag := range flags {
		out = resp.AppendBulk(out, flag)
	}
	out = resp.AppendInteger(resp.AppendBulk(out, "redirect"), s.redirection())
	s.reply(resp.AppendCommand(resp.AppendBulk(out, "prefixes"), prefixes...))
}
