package redis

import (
	"slices"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// A part is a fragment's reply, read as a row of values. It was scanned when it
// arrived, so every value that it announces is there.
type part struct {
	fragment *proxy.Request
	// err stands for every value of a part that has none.
	err []byte
	// missing says that its keys in the current array count as misses.
	missing bool
}

// A merging is the making of one reply.
type merging struct {
	*protocol
	into  *proxy.Request
	resp3 bool
}

// beginMerge lists r's fragments in p.parts, until end.
func (p *protocol) beginMerge(r *proxy.Request) merging {
	for f := range r.Fragments() {
		p.parts = append(p.parts, part{fragment: f})
	}
	return merging{protocol: p, into: r, resp3: r.Dialect().Version == resp3}
}

func (m *merging) end() {
	clear(m.parts)
	m.parts = reuse(m.parts)
}

// splitMerger is the protocol under another name, as the merger of one command.
type splitMerger protocol

func (sm *splitMerger) Merge(r *proxy.Request) {
	m := (*protocol)(sm).beginMerge(r)
	rec, _ := cutRecipe(r.Notes())
	m.merge(&rec, m.config.PartialReads)
	m.end()
}

// peekBytes reaches into the first field of FUNCTION STATS.
const peekBytes = 32

// peek returns at least the first peekBytes of p's next value, or all of it.
func (m *merging) peek(p *part) []byte {
	if p.err != nil {
		return p.err
	}
	return p.fragment.PeekReply(m.peeked[:])
}

// take moves p's next value to the reply.
func (m *merging) take(p *part) { m.advance(p, true) }

func (m *merging) skip(p *part) { m.advance(p, false) }

func (m *merging) advance(p *part, keep bool) {
	if p.err != nil {
		if keep {
			m.into.AppendReply(p.err)
		}
		return
	}
	scanner := resp.ReplyScanner{RESP3: true}
	for done := false; !done && p.fragment.ReplyLen() > 0; {
		var n int
		if n, done, _ = scanner.Scan(p.fragment.PeekReply(m.line[:1])); keep {
			m.into.TakeReply(p.fragment, n)
		} else {
			p.fragment.SkipReply(n)
		}
	}
}

// open consumes the line of kind and an integer that p's next value starts with.
func (m *merging) open(p *part, kind byte) int64 {
	value, n := resp.ParseLine(m.peek(p), kind)
	p.fragment.SkipReply(n)
	return value
}

// fits reports whether value is what rule needs of a source with that many keys.
func fits(rule command.Merge, value []byte, keys int) bool {
	switch rule {
	case command.MergeOK:
		return hasPrefix(value, "+OK\r\n")
	case command.MergeSum:
		_, n := resp.ParseLine(value, ':')
		return n > 0
	case command.MergeArray, command.MergeJoin, command.MergeAll:
		length, n := resp.ParseLine(value, '*')
		return n > 0 && length >= 0 && (rule != command.MergeArray || length == int64(keys))
	case command.MergeSame, command.MergeAny:
		return !isError(value)
	default:
		return true
	}
}

// merge consumes one value of each source of rec, and adds one to the reply. If
// lenient, the keys of a failed source of an array are misses.
func (m *merging) merge(rec *recipe, lenient bool) {
	for i := range rec.count() {
		p := m.source(rec, i)
		p.missing = !fits(rec.rule, m.peek(p), rec.keyCount(i))
		if p.missing && (!lenient || rec.rule != command.MergeArray) {
			m.fail(rec, i)
			return
		}
	}
	switch rec.rule {
	case command.MergeArray:
		m.mergeArray(rec)
	case command.MergeSum:
		var sum int64
		for i := range rec.count() {
			sum += m.open(m.source(rec, i), ':')
		}
		m.into.AppendReply(resp.AppendInteger(m.line[:0], sum))
	case command.MergeJoin:
		m.mergeJoin(rec)
	case command.MergeAll:
		m.mergeAll(rec)
	case command.MergeAny:
		m.rotation++
		m.choose(rec, m.rotation, rankPresent)
	case command.MergeSuccess:
		m.choose(rec, 0, rankSuccess)
	case command.MergeRunning:
		m.choose(rec, 0, rankRunning)
	default:
		m.takeOnly(rec, 0)
	}
}

func (m *merging) source(rec *recipe, i int) *part { return &m.parts[rec.fragment(i)] }

// fail answers with the error of a source whose value does not fit.
func (m *merging) fail(rec *recipe, source int) {
	if !isError(m.peek(m.source(rec, source))) {
		m.into.AppendError(proxy.InvalidReply)
		source = -1
	}
	m.takeOnly(rec, source)
}

func (m *merging) takeOnly(rec *recipe, source int) {
	for i := range rec.count() {
		m.advance(m.source(rec, i), i == source)
	}
}

// choose takes the value that ranks highest, and of equals the first from start on.
// It passes over an ejected server that could not be reached.
func (m *merging) choose(rec *recipe, start int, rank func(value []byte) int) {
	best, bestRank := 0, -1
	for n := range rec.count() {
		i := (start + n) % rec.count()
		p := m.source(rec, i)
		if p.fragment.Failed() && !slices.Contains(m.pool.Table().Masters, p.fragment.Server()) {
			continue
		}
		if r := rank(m.peek(p)); r > bestRank {
			best, bestRank = i, r
		}
	}
	m.takeOnly(rec, best)
}

func rankPresent(value []byte) int {
	if value[0] == '_' || hasPrefix(value, "$-1") {
		return 0
	}
	return 1
}

// rankSuccess puts last the errors of a server that the command did not concern.
func rankSuccess(value []byte) int {
	switch {
	case !isError(value):
		return 2
	case hasPrefix(value, "-NOTBUSY") || hasPrefix(value, "-NOSCRIPT"):
		return 0
	default:
		return 1
	}
}

func (m *merging) mergeArray(rec *recipe) {
	for i := range rec.count() {
		if p := m.source(rec, i); p.missing {
			m.skip(p)
		} else {
			m.open(p, '*')
		}
	}
	m.into.AppendReply(resp.AppendArray(m.line[:0], rec.keys.len()))
	for key := range rec.keys.len() {
		if p := m.source(rec, rec.keys.at(key)); p.missing {
			m.into.AppendReply(null(m.resp3))
		} else {
			m.take(p)
		}
	}
}

func (m *merging) mergeJoin(rec *recipe) {
	var total int64
	for i := range rec.count() {
		length, _ := resp.ParseLine(m.peek(m.source(rec, i)), '*')
		total += length
	}
	m.into.AppendReply(resp.AppendArray(m.line[:0], int(total)))
	for i := range rec.count() {
		p := m.source(rec, i)
		for range m.open(p, '*') {
			m.take(p)
		}
	}
}

func (m *merging) mergeAll(rec *recipe) {
	length := m.open(m.source(rec, 0), '*')
	for i := 1; i < rec.count(); i++ {
		length = min(length, m.open(m.source(rec, i), '*'))
	}
	m.into.AppendReply(resp.AppendArray(m.line[:0], int(length)))
	for range length {
		all := int64(1)
		for i := range rec.count() {
			p := m.source(rec, i)
			if !hasPrefix(m.peek(p), ":1\r\n") {
				all = 0
			}
			m.skip(p)
		}
		m.into.AppendReply(resp.AppendInteger(m.line[:0], all))
	}
}
