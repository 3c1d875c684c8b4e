package redis

import (
	"bytes"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// The mergers. Each is the protocol under another name, for its scratch space.
type (
	arrayMerger protocol
	sumMerger   protocol
	okMerger    protocol
)

func (p *protocol) merger(rule command.Merge) proxy.Merger {
	switch rule {
	case command.MergeArray:
		return (*arrayMerger)(p)
	case command.MergeSum:
		return (*sumMerger)(p)
	default:
		return (*okMerger)(p)
	}
}

// failWith answers r for a fragment that did not get the reply its command has:
// with the fragment's own error, if it is one.
func failWith(r, fragment *proxy.Request, reply []byte) {
	if reply[0] == '-' {
		r.ReplyAs(fragment)
	} else {
		r.Fail(proxy.InvalidReply)
	}
}

func (m *okMerger) Merge(r *proxy.Request) {
	for f := range r.Fragments() {
		if reply := f.PeekReply(m.line[:]); !bytes.Equal(reply, replyOK) {
			failWith(r, f, reply)
			return
		}
	}
	r.AppendReply(replyOK)
}

func (m *sumMerger) Merge(r *proxy.Request) {
	var sum int64
	for f := range r.Fragments() {
		reply := f.PeekReply(m.line[:])
		value, n := resp.ParseLine(reply, ':')
		if n == 0 {
			failWith(r, f, reply)
			return
		}
		sum += value
	}
	r.AppendReply(resp.AppendInteger(m.line[:0], sum))
}

func (m *arrayMerger) Merge(r *proxy.Request) {
	notes, ok := m.openParts(r)
	if ok {
		r.AppendReply(resp.AppendArray(m.line[:0], len(notes)/noteBytes))
		for len(notes) > 0 {
			var part int
			if part, notes = nextNote(notes); m.parts[part] == nil {
				r.AppendReply(replyNull)
			} else {
				takeValue(r, m.parts[part])
			}
		}
	}
	clear(m.parts)
	m.parts = m.parts[:0]
}

// openParts lists the fragments in m.parts, each with its array's header
// dropped, or as nil if its keys count as misses. It returns the notes on the
// keys, unless it has answered r with an error.
func (m *arrayMerger) openParts(r *proxy.Request) (notes []byte, ok bool) {
	notes = r.Notes()
	for f := range r.Fragments() {
		var keys int
		keys, notes = nextNote(notes)
		reply := f.PeekReply(m.line[:])
		switch values, n := resp.ParseLine(reply, '*'); {
		case values == int64(keys):
			f.SkipReply(n)
			m.parts = append(m.parts, f)
		case m.config.PartialReads:
			m.parts = append(m.parts, nil)
		default:
			failWith(r, f, reply)
			return nil, false
		}
	}
	return notes, true
}

// takeValue moves the next value of fragment's reply to r's. The reply was
// scanned when it arrived, so it is known to hold one.
func takeValue(r, fragment *proxy.Request) {
	scanner := resp.ReplyScanner{RESP3: true}
	var one [1]byte
	for done := false; !done; {
		var n int
		n, done, _ = scanner.Scan(fragment.PeekReply(one[:]))
		r.TakeReply(fragment, n)
	}
}
