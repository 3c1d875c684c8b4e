package sim

import (
	"slices"
	"strings"

	"nuthatch/internal/placement"
)

// A reply is what a client read, in terms common to the protocols.
type reply struct {
	line   string   // the first of a Redis reply, the last of memcached's
	failed bool     // the line is an error
	values [][]byte // by key, nil for a miss; they borrow from the socket
	inner  []reply  // of a transaction's commands
}

const (
	textTimedOut   = "Connection timed out"
	textNoMemory   = "out of memory: "
	textTooLarge   = "reply over "
	textMaxClients = "max number of clients reached"
)

// failureTexts begin the errors with which the proxy reports a server's fault.
var failureTexts = []string{
	textTimedOut, "Connection refused", "Connection reset by peer", "Connection closed by server",
	"Broken pipe", "Host is down", "Invalid reply from server", "Too many open files", "server is not ready: ",
	"Server was replaced", "server is not a master", "unblocked because", "no healthy replica", "the cluster redirected the command",
}

// judge fails the run unless got is what r is owed.
func (w *world) judge(r *request, got reply) {
	switch {
	case r.verb == "EXEC":
		w.judgeTransaction(r, got)
		return
	case got.failed && w.excused(r, got.line):
		return
	case got.failed && len(r.parts) > 0:
		w.fail("%v got %q, with no fault to excuse it", r, got.line)
	case r.values && len(got.values) != len(r.parts):
		w.fail("%v got %q with %d values for %d keys", r, got.line, len(got.values), len(r.parts))
	}
	for i := range r.parts {
		w.judgePart(r, i, got)
	}
	if r.accepts != nil {
		if !r.accepts(got.line) {
			w.fail("%v got %q", r, got.line)
		}
	} else if want := r.line(r); got.line != want {
		w.fail("%v got %q, want %q", r, got.line, want)
	}
	if r.then != nil {
		r.then()
	}
	w.counts[exactReply]++
}

func (w *world) judgePart(r *request, i int, got reply) {
	switch p := &r.parts[i]; {
	case p.ran && p.refusal == "" && (!r.values || p.found.is(got.values[i])):
		r.client.remember(p)
	case r.lenient && got.values[i] == nil && (w.mayFail(p) || w.overLimit(r)):
		w.saw(partialRead, r.client.name)
	case !p.ran || p.refusal != "":
		w.fail("%v got %q, but no server carried out %s", r, got.line, p.key)
	default:
		w.fail("%v got %.40q for %s, want the value %+v", r, got.values[i], p.key, p.found)
	}
}

// excused reports whether something has happened that makes this error a right answer to r.
func (w *world) excused(r *request, line string) bool {
	if slices.ContainsFunc(r.parts, func(p part) bool { return p.refusal == line }) {
		return true
	}
	if w.features != 0 && w.excusedFeature(r, line) {
		return true
	}
	text, ours := strings.CutPrefix(line, w.dialect.errorPrefix)
	begins := func(prefix string) bool { return strings.HasPrefix(text, prefix) }
	switch {
	case !ours:
		return false
	case begins(textNoMemory):
		return r.client.shed || (w.backendShed && len(r.parts) > 0)
	case begins(textTooLarge):
		w.saw(replyTooLarge, r.client.name)
		return w.overLimit(r)
	case begins(textTimedOut):
		w.saw(requestTimedOut, r.client.name)
	}
	return slices.ContainsFunc(failureTexts, begins) &&
		slices.ContainsFunc(r.parts, func(p part) bool { return w.troubledKey(p.key) })
}

func (w *world) mayFail(p *part) bool {
	return p.refusal != "" || w.backendShed || w.troubledKey(p.key) || w.lacksExclusive(p.request)
}

// troubledKey reports whether a server that key can go to has had a fault. While
// keys stay in place, one server's fault excuses nothing on another.
func (w *world) troubledKey(key string) bool {
	if w.pool.AutoEjectHosts || w.pool.Placement.Distribution == placement.Random || w.layout != static {
		return w.disturbed()
	}
	return slices.ContainsFunc(w.servers, func(s *server) bool {
		return s.troubled && slices.ContainsFunc(w.monitor.placements, func(m *placement.Map) bool { return m.Locate([]byte(key)) == s.group })
	})
}

// disturbed reports whether any server has had a fault.
func (w *world) disturbed() bool {
	return slices.ContainsFunc(w.servers, func(s *server) bool { return s.troubled })
}

// overLimit reports whether a server's reply to r can be above the core's limit.
func (w *world) overLimit(r *request) bool {
	const framingBytes = 48
	bytes := 0
	for _, p := range r.parts {
		bytes += p.found.fillerBytes + framingBytes
	}
	return int64(bytes) > w.budget/4*3
}
