package redis

import (
	"bytes"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// execMerger is the session under another name. The notes of a transaction with
// several parts are its number of commands, that of each part, and the recipes.
type execMerger session

func (em *execMerger) Merge(r *proxy.Request) {
	s := (*session)(em)
	m := s.beginMerge(r)
	defer m.end()
	first := &m.parts[0]
	if tx := s.tx; tx.execWatched {
		later := tx.later
		tx.later, tx.execWatched = nil, false
		for _, p := range later {
			s.client.Charge(-len(p.requests))
		}
		if s.afterWatchedPart(r, later) {
			return
		}
	}
	if len(m.parts) == 1 {
		if isError(m.peek(first)) && !first.fragment.Failed() {
			r.AppendReply(abortion(first.fragment))
		} else {
			r.ReplyAs(first.fragment)
		}
		return
	}
	m.mergeParts()
}

// afterWatchedPart reports whether it has dealt with r, by sending the other
// parts or by finding that the watched keys have gone elsewhere.
func (s *session) afterWatchedPart(r *proxy.Request, later []laterPart) bool {
	var room [refusalBytes]byte
	reply := r.FirstFragment().PeekReply(room[:])
	if _, _, _, redirect := parseRedirect(reply); redirect || (s.config.Cluster && hasPrefix(reply, "-TRYAGAIN ")) {
		s.pool.Topology().Refresh()
		r.AppendReply(abortedByWatch(s.resp3()))
		return true
	}
	if values, n := resp.ParseLine(reply, '*'); n == 0 || values < 0 || len(later) == 0 {
		return false
	}
	for _, p := range later {
		r.Fragment(p.to).Append(p.requests)
	}
	r.Seal()
	return true
}

// abortion consumes the error of a part and returns it as EXEC would give it. A
// server's error for a queued command is known only now.
func abortion(f *proxy.Request) []byte {
	reply := bytes.Clone(f.PeekReply(make([]byte, f.ReplyLen())))
	f.DropReply()
	if f.Failed() || reply[0] != '-' || hasPrefix(reply, "-EXECABORT") {
		return reply
	}
	if bytes.Contains(bytes.ToLower(reply), []byte("'multi'")) {
		cause := string(bytes.TrimSpace(reply[1:]))
		return resp.AppendError(nil, "ERR a server refused MULTI, so the commands may have run one by one: ", cause)
	}
	return append([]byte("-"+execAborted), bytes.TrimPrefix(reply[1:], []byte("ERR "))...)
}

// mergeParts makes one array of the parts' replies. The commands of a part that
// failed each get its error, since the other parts have run.
func (m *merging) mergeParts() {
	n := notes(m.into.Notes())
	failed := 0
	for i := range m.parts {
		p := &m.parts[i]
		switch reply := m.peek(p); {
		case fits(command.MergeArray, reply, n.at(1+i)):
			m.open(p, '*')
			continue
		case isError(reply):
			p.err = abortion(p.fragment)
		default:
			p.err = resp.AppendError(nil, "ERR ", proxy.InvalidReply)
		}
		failed++
	}
	if failed == len(m.parts) && m.allSame() {
		m.take(&m.parts[0])
		return
	}
	m.into.AppendReply(resp.AppendArray(m.line[:0], n.at(0)))
	for recipes := n[noteBytes*(1+len(m.parts)):]; len(recipes) > 0; {
		var rec recipe
		rec, recipes = cutRecipe(recipes)
		m.merge(&rec, false)
	}
}

func (m *merging) allSame() bool {
	for _, p := range m.parts {
		if !bytes.Equal(p.err, m.parts[0].err) {
			return false
		}
	}
	return true
}
