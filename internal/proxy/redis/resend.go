package redis

import (
	"bytes"
	"slices"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// The bits of proxy.Plan.Marks.
const (
	markAsking uint32 = 1 << iota
	markLoaded        // the script goes along
	// The rest is one more than the first server that redirected the request.
	originShift = iota
)

// passingErrors begin the errors with which a server declines to run a command
// just now. They are spelled out because a script can return any error, also
// after it has written.
var passingErrors = []string{
	"-TRYAGAIN Multiple keys request during rehashing of slot",
	"-CLUSTERDOWN The cluster is down",
	"-CLUSTERDOWN Hash slot not served",
	"-LOADING Redis is loading the dataset in memory",
	"-LOADING Valkey is loading the dataset in memory",
	"-MASTERDOWN Link with MASTER is down",
	"-READONLY You can't write against a read only replica",
	"-UNBLOCKED force unblock from blocking operation, instance state changed",
}

// refusalBytes holds any of those, or a redirect to the longest host name.
const refusalBytes = 320

var requestAsking = resp.AppendCommand(nil, "ASKING")

func hasPrefix(data []byte, prefix string) bool {
	return len(data) >= len(prefix) && string(data[:len(prefix)]) == prefix
}

func (s *session) Refused(r *proxy.Request) (plan proxy.Plan, again bool) {
	var room [refusalBytes]byte
	reply := r.PeekReply(room[:])
	plan.Marks = r.LastPlan().Marks
	switch {
	case hasPrefix(reply, "-NOSCRIPT No matching script") && plan.Marks&markLoaded == 0:
		plan.Server = r.Server()
		plan.Marks |= markLoaded
		again = s.scriptOf(r) != nil
	case r.Failed(): // a blocked command that was interrupted because its key moved
		place, _, ok := s.locateKeys(s.keptCommand(r, &s.other), &s.other)
		plan.Server, again = place.Server, ok
	case !s.failsOver:
	case slices.ContainsFunc(passingErrors, func(prefix string) bool { return hasPrefix(reply, prefix) }):
		s.pool.Topology().Refresh()
		plan.Server, plan.Pause, again = proxy.ToOwner, true, true
		plan.Marks &^= markAsking
	case s.config.Cluster:
		again = s.follow(r, reply, &plan)
	}
	if again {
		s.addPrefix(r, &plan)
	}
	return plan, again
}

// parseRedirect reads a MOVED or ASK error.
func parseRedirect(reply []byte) (ask bool, slot int, endpoint []byte, ok bool) {
	rest, moved := bytes.CutPrefix(reply, []byte("-MOVED "))
	if !moved {
		if rest, ask = bytes.CutPrefix(reply, []byte("-ASK ")); !ask {
			return false, 0, nil, false
		}
	}
	digits, rest, _ := bytes.Cut(rest, []byte{' '})
	endpoint, _, ended := bytes.Cut(rest, []byte{'\r'})
	number, ok := resp.ParseInt(digits)
	return ask, int(number), endpoint, ok && ended
}

// follow plans for a redirect, which is followed only to a node of the topology.
func (s *session) follow(r *proxy.Request, reply []byte, plan *proxy.Plan) bool {
	ask, slot, endpoint, ok := parseRedirect(reply)
	if !ok || slot != r.Slot() {
		return false
	}
	plan.Server = s.pool.Table().Find(r.Server(), endpoint)
	if !ask || plan.Server == proxy.NoServer {
		s.pool.Topology().Refresh()
	}
	if plan.Marks &^= markAsking; ask {
		plan.Marks |= markAsking
	}

	origin := int(plan.Marks>>originShift) - 1
	if origin == proxy.NoServer {
		plan.Marks |= uint32(r.Server()+1) << originShift
	}
	// A script that made up its redirect has run, so none goes back to a server
	// that redirected it.
	back := plan.Server == r.Server() || plan.Server == origin
	if plan.Server == proxy.NoServer || (back && s.keptCommand(r, &s.other).Flags&command.Script != 0) {
		plan.Server = proxy.Undecided
	}
	plan.Pause = back || plan.Server == proxy.Undecided
	return true
}

func (s *session) addPrefix(r *proxy.Request, plan *proxy.Plan) {
	if plan.Marks&markLoaded != 0 {
		if script := s.scriptOf(r); script != nil {
			plan.Prefix = appendScriptLoad(nil, script)
			plan.Skip++
		}
	}
	if plan.Marks&markAsking != 0 {
		plan.Prefix = append(plan.Prefix, requestAsking...)
		plan.Skip++
	}
}

func (s *session) GaveUp(r *proxy.Request) {
	var room [refusalBytes]byte
	if _, _, _, ok := parseRedirect(r.PeekReply(room[:])); ok {
		r.Fail("the cluster redirected the command, and it could not be sent on in time and in order")
	}
}

// keptCommand points req at the last command that r holds, after any CLIENT
// CACHING. For a transaction that is EXEC.
func (s *session) keptCommand(r *proxy.Request, req *resp.Request) *command.Command {
	for rest := r.Kept(); len(rest) > 0; {
		rest = req.Next(rest)
	}
	return s.lookup(req)
}

// Conflict compares the keys of two plain commands. Anything else in the same
// slot counts as a conflict, and so does everything after a script that was missing.
func (s *session) Conflict(r, later *proxy.Request) bool {
	if later.Kept() == nil || r.LastPlan().Marks&markLoaded != 0 {
		return true
	}
	var a, b resp.Request
	aKeys, bKeys := s.plainKeys(r, &a), s.plainKeys(later, &b)
	keys := make(map[string]bool, len(aKeys))
	for _, i := range aKeys {
		keys[string(a.Arg(i))] = true
	}
	return aKeys == nil || bKeys == nil || slices.ContainsFunc(bKeys, func(i int) bool { return keys[string(b.Arg(i))] })
}

func (s *session) plainKeys(r *proxy.Request, req *resp.Request) []int {
	return s.keptCommand(r, req).AppendKeys(nil, req)
}
