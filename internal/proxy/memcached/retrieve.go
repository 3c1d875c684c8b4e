package memcached

import (
	"bytes"
	"encoding/binary"

	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

// retrieve sends each server one get, gets, gat or gats with the keys that it owns.
func (s *session) retrieve(req *memcache.Request) {
	expect := proxy.Expect(req.Op)
	if req.KeyCount == 1 {
		line := append(append(req.AppendPrefix(s.line[:0]), ' '), req.Key...)
		s.client.Send(proxy.Dest{Place: s.client.Locate(req.Key), Expect: expect}).Append(append(line, crlf...))
		return
	}

	scatter := &s.scatter
	defer scatter.Reset()
	scatter.Begin(req.KeyCount)
	keyBytes := 0
	for key, rest := memcache.NextKey(req.Keys); len(key) > 0; key, rest = memcache.NextKey(rest) {
		scatter.Add(s.client, key)
		keyBytes += len(key)
	}

	parent := s.client.Split((*retrievalMerger)(s.protocol))
	for i := range scatter.Groups {
		g := &scatter.Groups[i]
		g.Fragment = parent.Fragment(proxy.Dest{Place: g.Place, Expect: expect | expectSeveral})
		g.Fragment.Append(req.AppendPrefix(s.line[:0]))
	}
	notes := parent.NewNotes(req.KeyCount*noteHeadBytes + keyBytes)[:0]
	rest := req.Keys
	for _, group := range scatter.KeyGroups {
		var key []byte
		key, rest = memcache.NextKey(rest)
		scatter.Groups[group].Fragment.Append(append(append(s.line[:0], ' '), key...))
		notes = appendNote(notes, group, key)
	}
	for _, g := range scatter.Groups {
		g.Fragment.Append(crlf)
	}
	parent.Seal()
}

// The notes hold, for each key in order, its fragment, its length and its bytes.
// A server leaves misses out of its reply, so only the key tells where a value belongs.
const noteHeadBytes = 4 + 1

func appendNote(notes []byte, fragment uint32, key []byte) []byte {
	return append(append(binary.LittleEndian.AppendUint32(notes, fragment), byte(len(key))), key...)
}

func nextNote(notes []byte) (fragment int, key, rest []byte) {
	end := noteHeadBytes + int(notes[noteHeadBytes-1])
	return int(binary.LittleEndian.Uint32(notes)), notes[noteHeadBytes:end], notes[end:]
}

// retrievalMerger is the protocol under another name, for its scratch space.
type retrievalMerger protocol

func (m *retrievalMerger) Merge(r *proxy.Request) {
	scratch := m.line[:memcache.MaxValueLine]
	for f := range r.Fragments() {
		m.parts = append(m.parts, f)
	}
	for notes := r.Notes(); len(notes) > 0; {
		var part int
		var wanted []byte
		part, wanted, notes = nextNote(notes)
		f := m.parts[part]
		next := f.PeekReply(scratch)
		if key, size, ok := memcache.ParseValueLine(next); ok && bytes.Equal(key, wanted) {
			r.TakeReply(f, size)
			m.pool.CountLookups(1, 0)
		} else if ok || bytes.Equal(next, replyEnd) {
			m.pool.CountLookups(0, 1)
		}
	}
	clear(m.parts)
	m.parts = m.parts[:0]

	// All that is left of a fragment that went well is its END.
	for f := range r.Fragments() {
		left := f.PeekReply(scratch)
		if _, _, stray := memcache.ParseValueLine(left); stray {
			r.Fail(proxy.InvalidReply)
			return
		}
		if !bytes.Equal(left, replyEnd) && !m.config.PartialReads {
			r.ReplyAs(f)
			return
		}
	}
	r.AppendReply(replyEnd)
}
