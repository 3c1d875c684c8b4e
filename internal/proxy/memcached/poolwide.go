package memcached

import (
	"bytes"
	"encoding/binary"

	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

// A question is a command for the pool rather than for a key: version, stats or
// flush_all. It is kept in the notes of its request.
type question struct {
	op     memcache.Op
	report memcache.Report
	echo   memcache.Echo // of a binary client
	server int           // version: the one that is asked first
}

const questionBytes = 2 + len(memcache.Echo{}) + 4

func (q question) note(r *proxy.Request) {
	notes := append(append(r.NewNotes(questionBytes)[:0], byte(q.op), byte(q.report)), q.echo[:]...)
	binary.LittleEndian.AppendUint32(notes, uint32(q.server))
}

func notedQuestion(r *proxy.Request) question {
	notes := r.Notes()
	return question{
		op: memcache.Op(notes[0]), report: memcache.Report(notes[1]), echo: memcache.Echo(notes[2:]),
		server: int(int32(binary.LittleEndian.Uint32(notes[questionBytes-4:]))),
	}
}

// changesServers reports whether the question must succeed on every server.
func (q question) changesServers() bool {
	return q.op == memcache.OpFlushAll || q.report == memcache.ReportReset
}

// askPool has ask add a fragment for each server that q concerns.
func (s *session) askPool(q question, ask func(parent *proxy.Request, place proxy.Place)) *proxy.Request {
	servers := s.pool.Table().Shards
	if q.changesServers() {
		servers = s.pool.Table().Masters
	}
	if q.op == memcache.OpVersion || len(servers) == 0 {
		q.server = s.client.Anywhere().Server
		servers = []int{q.server}
	}
	parent := s.client.Split((*poolMerger)(s.protocol))
	q.note(parent)
	for _, server := range servers {
		ask(parent, s.client.At(server))
	}
	parent.Seal()
	return parent
}

// poolMerger is the protocol under another name, for its scratch space.
type poolMerger protocol

func (m *poolMerger) Merge(r *proxy.Request) {
	p, q := (*protocol)(m), notedQuestion(r)
	var good, bad *proxy.Request
	fragments := 0
	for f := range r.Fragments() {
		fragments++
		if ok := p.succeeded(f); ok && good == nil {
			good = f
		} else if !ok && bad == nil {
			bad = f
		}
	}
	switch {
	case q.op == memcache.OpVersion && fragments == 1 && good == nil && p.askOthersForVersion(r, q):
	case good == nil || bad != nil && q.changesServers():
		p.relay(r, bad, q.echo)
	case q.op == memcache.OpStats && q.report != memcache.ReportReset:
		p.mergeStats(r, q)
	default:
		p.relay(r, good, q.echo)
	}
}

// askOthersForVersion reports whether there is another server to ask. Clients
// take a failed version for a dead pool, so one dead server must not cause it.
func (p *protocol) askOthersForVersion(r *proxy.Request, q question) bool {
	table, asked := p.pool.Table(), false
	for _, server := range table.Masters {
		if server == q.server || table.Routes[server].Down != "" {
			continue
		}
		if place := (proxy.Place{Server: server, Slot: server}); r.Dialect() == binaryDialect {
			req := memcache.BareRequest(q.echo.Opcode())
			p.writeBinary(r.Fragment(binaryDest(place, &req)), &req)
		} else {
			p.textFragment(r, place, &memcache.Request{Op: q.op})
		}
		asked = true
	}
	if asked {
		r.Seal()
	}
	return asked
}

func (p *protocol) succeeded(f *proxy.Request) bool {
	start := f.PeekReply(p.peek[:memcache.HeaderBytes])
	switch {
	case f.Failed():
		return false
	case f.Dialect() == binaryDialect:
		return memcache.ResultOf(start) == memcache.ResultOK
	default:
		return !bytes.HasPrefix(start, []byte("ERROR")) && !bytes.HasPrefix(start, []byte("CLIENT_ERROR")) &&
			!bytes.HasPrefix(start, []byte("SERVER_ERROR"))
	}
}

// relay makes the reply of fragment f the whole of r's.
func (p *protocol) relay(r, f *proxy.Request, echo memcache.Echo) {
	switch {
	case r.Dialect() != binaryDialect:
		r.ReplyAs(f)
	case f.Failed():
		r.ReplyAs(f)
		p.rewordFailure(r, echo)
	default:
		header := append(p.line[:0], f.PeekReply(p.peek[:memcache.HeaderBytes])[:memcache.HeaderBytes]...)
		if echo.Opcode().Suppresses(memcache.ResultOf(header)) {
			return
		}
		echo.Restore(header, 0)
		r.AppendReply(header)
		f.SkipReply(len(header))
		r.TakeReply(f, f.ReplyLen())
	}
}
