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
	markRedirected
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

var (
	requestAsking = resp.AppendCommand(nil, "ASKING")
	replyNoScript = []byte("-NOSCRIPT No matching script. Please use EVAL.\r\n")

	replyNoScriptValkey = []byte("-NOSCRIPT No matching script.\r\n")
)

func (s *session) Refused(r *proxy.Request) (plan proxy.Plan, again bool) {
	var room [refusalBytes]byte
	reply := r.PeekReply(room[:])
	plan.Marks, plan.Avoid = r.LastPlan().Marks, r.LastPlan().Avoid
	switch {
	case hasPrefix(reply, "-NOSCRIPT No matching script") && plan.Marks&markLoaded == 0:
		plan.Server = r.Server()
		plan.Marks |= markLoaded
		again = s.scriptOf(r) != nil
	case r.Failed(): // a blocked command that was interrupted because its key moved
		cmd := s.keptCommand(r, &s.other)
		place, _, ok := s.locateKeys(cmd, &s.other)
		// A built-in command has done nothing while it waits. Of a learned write that is not known.
		plan.Server, again = place.Server, ok && (cmd.Index != 0 || cmd.Flags&command.ReadOnly != 0)
	case plan.Marks&markLoaded != 0 && loadFailed(reply):
		// The client never sent SCRIPT LOAD, and knows what to do about NOSCRIPT.
		r.DropReply()
		if s.valkeyMajor() >= 8 {
			r.AppendReply(replyNoScriptValkey)
		} else {
			r.AppendReply(replyNoScript)
		}
	case !s.config.FailsOver():
	case declined(reply):
		s.pool.Topology().Refresh()
		plan.Server, plan.Pause, again = r.Server(), true, true
		// A script that was redirected cannot start again at the owner.
		if len(plan.Avoid) == 0 {
			plan.Server = proxy.ToOwner
			plan.Marks &^= markAsking
		}
	case s.config.Cluster:
		again = s.follow(r, reply, &plan)
	}
	if again {
		s.addPrefix(r, &plan)
	}
	return plan, again
}

// loadFailed reports whether reply is an error of SCRIPT LOAD rather than of the call behind it.
func loadFailed(reply []byte) bool {
	return hasPrefix(reply, "-ERR Error compiling script") || hasPrefix(reply, "-ERR unknown command") ||
		(hasPrefix(reply, "-NOPERM ") && bytes.Contains(reply, []byte("run the 'script")))
}

// declined reports whether reply is one of passingErrors, or EXEC's report of one.
func declined(reply []byte) bool {
	text := bytes.TrimPrefix(reply[1:], []byte(execAborted))
	return slices.ContainsFunc(passingErrors, func(prefix string) bool { return hasPrefix(text, prefix[1:]) })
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

	if plan.Server == proxy.NoServer {
		plan.Server = proxy.Undecided
	}
	if s.keptCommand(r, &s.other).Flags&(command.Script|command.ReadOnly) == command.Script {
		s.distrust(r, plan)
	}
	// The first redirect is news. A further one may be nodes that disagree for a moment.
	plan.Pause = plan.Server == proxy.Undecided || plan.Marks&markRedirected != 0
	plan.Marks |= markRedirected
	return true
}

// distrust allows for a script that has run and made up its redirect. It never
// returns to that server, and does not go to a replica, which would begin to run it.
func (s *session) distrust(r *proxy.Request, plan *proxy.Plan) {
	if !slices.Contains(plan.Avoid, r.Server()) {
		plan.Avoid = append(plan.Avoid, r.Server())
	}
	if plan.Server != proxy.Undecided && s.pool.Table().Routes[plan.Server].Replica {
		s.pool.Topology().Refresh()
		plan.Server = proxy.Undecided
	}
}

// addPrefix gives every call its script, since any earlier one may yet be given up.
func (s *session) addPrefix(r *proxy.Request, plan *proxy.Plan) {
	if plan.Marks&markLoaded != 0 {
		if script := s.scriptOf(r); script != nil {
			plan.Prefix = append(plan.Prefix, script.load)
		}
	}
	if plan.Marks&markAsking != 0 {
		plan.Prefix = append(plan.Prefix, requestAsking)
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

// Conflict compares the keys of two commands or transactions. One without keys
// conflicts with all, and so does a script that was missing.
func (s *session) Conflict(r, later *proxy.Request) bool {
	if r.LastPlan().Marks&markLoaded != 0 {
		return true
	}
	keys, laterKeys := s.keptKeys(r), s.keptKeys(later)
	for key := range keys {
		if laterKeys[key] {
			return true
		}
	}
	return len(keys) == 0 || len(laterKeys) == 0
}

func (s *session) keptKeys(r *proxy.Request) map[string]bool {
	keys := map[string]bool{}
	var req resp.Request
	for rest := r.Kept(); len(rest) > 0; {
		rest = req.Next(rest)
		cmd := s.lookup(&req)
		for _, i := range cmd.AppendKeys(nil, &req) {
			keys["key "+string(req.Arg(i))] = true
		}
		if cmd.Name == "publish" { // a channel's messages keep their order too
			keys["channel "+string(req.Arg(1))] = true
		}
	}
	return keys
}
