package redis

import (
	"bytes"
	"sort"
	"strconv"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// A client's SCAN cursor holds all the state, so any proxy with the same servers
// can go on from it. From the low bits up: the shard's position, a tag, and the
// server's own cursor. The tag is never 0, so only the start and the end are
// cursor 0.
//
// A tag that no longer fits starts the shard anew, since another server has taken
// its place. In a cluster, where masters also change places, the tag covers all
// of them and the whole scan starts anew.
const (
	positionBits = 14
	tagBits      = 8
	cursorBits   = 64 - positionBits - tagBits
)

// positionOf returns the position of table.Shards[shard].
func positionOf(table *topology.Table, shard int) int {
	if table.Config.Cluster {
		return shard
	}
	return table.Routes[table.Shards[shard]].Rank
}

// tagOf returns the tag for a scan that begins on server. In a static pool that
// counts how often this proxy has seen the server replaced.
func tagOf(table *topology.Table, server int) int {
	route := &table.Routes[server]
	if table.Config.FailsOver() {
		return int(max(route.ScanTag, 1))
	}
	return int(route.Generation%(1<<tagBits-1)) + 1
}

// tagFits reports whether a cursor with that tag can go on at server. In a static
// pool a higher tag is from a proxy that has seen more replacements than this one.
func tagFits(table *topology.Table, server, tag int) bool {
	if table.Config.FailsOver() {
		return tag == tagOf(table, server)
	}
	return tag >= tagOf(table, server)
}

func joinCursor(position, tag int, cursor uint64) uint64 {
	return cursor<<(positionBits+tagBits) | uint64(tag)<<positionBits | uint64(position)
}

// parseCursor reads a client's cursor as Redis 7.0 does, with C's strtoul: up to
// a NUL, with an optional sign, and as 0 if it is empty.
func parseCursor(text []byte) (cursor uint64, ok bool) {
	if text, _, _ = bytes.Cut(text, []byte{0}); len(text) == 0 {
		return 0, true
	}
	sign := text[0]
	if sign == '+' || sign == '-' {
		text = text[1:]
	}
	cursor, err := strconv.ParseUint(string(text), 10, 64)
	if sign == '-' {
		cursor = -cursor
	}
	return cursor, err == nil
}

// soleServer reports whether one server holds all of the pool for good.
func (p *protocol) soleServer() bool { return len(p.config.Servers) == 1 && !p.config.Cluster }

func (s *session) scan(cmd *command.Command, req *resp.Request) {
	if s.soleServer() && !s.config.FailsOver() && s.prefixes() == nil {
		s.forward(cmd, s.client.Home(), req, false)
		return
	}
	cursor, ok := parseCursor(req.Arg(1))
	if !ok {
		s.replyError("ERR invalid cursor")
		return
	}
	if (s.config.FailsOver() && !s.client.AwaitReplies()) || !s.mayAskShards() {
		return
	}
	table := s.pool.Table()
	if len(table.Shards) == 0 {
		s.client.Send(proxy.Dest{Place: s.client.At(proxy.NoServer)})
		return
	}
	position, tag := int(cursor&(1<<positionBits-1)), int(cursor>>positionBits&(1<<tagBits-1))
	if s.config.Cluster && !tagFits(table, table.Shards[0], tag) {
		position = 0
	}
	shard := sort.Search(len(table.Shards), func(shard int) bool { return positionOf(table, shard) >= position })
	if shard == len(table.Shards) {
		s.reply(resp.AppendArray(appendCursor(s.out, 0), 0))
		return
	}
	if positionOf(table, shard) != position || !tagFits(table, table.Shards[shard], tag) {
		cursor, tag = 0, tagOf(table, table.Shards[shard])
	}
	s.scanShard(table, shard, tag, cursor>>(positionBits+tagBits), req)
}

// scanShard notes the shard's position and tag, and the cursor that follows its last.
func (s *session) scanShard(table *topology.Table, shard, tag int, cursor uint64, req *resp.Request) {
	server := table.Shards[shard]
	var next uint64
	if shard+1 < len(table.Shards) {
		next = joinCursor(positionOf(table, shard+1), tagOf(table, table.Shards[shard+1]), 0)
	}
	to := proxy.Dest{Place: s.client.At(server)}
	if s.config.Cluster {
		to.Slot = table.Routes[server].Rank // its first slot, which leads to its successor
	}
	if s.config.FailsOver() {
		to.Manner = proxy.Keep | proxy.ReadOnly
	}

	parent := s.client.Split((*scanMerger)(s))
	appendNotes(parent.NewNotes(3 * noteBytes)[:0], positionOf(table, shard), tag, int(next))
	out := append(resp.AppendArray(s.out, req.Len()), req.Encoded(0, 1)...)
	out = resp.AppendBulk(out, strconv.AppendUint(s.line[:0], cursor, 10))
	if req.Len() > 2 {
		out = append(out, req.Encoded(2, req.Len())...)
	}
	parent.Fragment(to).Append(out)
	s.out = reuse(out)
	parent.Seal()
}

// appendCursor appends a SCAN reply up to its array of keys.
func appendCursor(dst []byte, cursor uint64) []byte {
	var digits [20]byte
	return resp.AppendBulk(resp.AppendArray(dst, 2), strconv.AppendUint(digits[:0], cursor, 10))
}

// scanMerger is the session under another name. It puts the client's cursor in
// place of the server's, and leaves out the keys that the client's user may not see.
type scanMerger session

func (m *scanMerger) Merge(r *proxy.Request) {
	f, n := r.FirstFragment(), notes(r.Notes())
	position, tag, next := n.at(0), n.at(1), n.at(2)

	var room [2 * resp.MaxLineBytes]byte
	reply := f.PeekReply(room[:])
	if isError(reply) {
		r.ReplyAs(f)
		return
	}
	values, header := resp.ParseLine(reply, '*')
	digits, rest, _ := resp.CutBulk(reply[header:])
	cursor, err := strconv.ParseUint(string(digits), 10, cursorBits)
	if values != 2 || err != nil {
		r.Fail(proxy.InvalidReply)
		return
	}

	switch {
	case !tagFits(m.pool.Table(), f.Server(), tag):
		cursor = joinCursor(position, tag, 0) // with the stale tag, which the next call acts on
	case cursor != 0:
		cursor = joinCursor(position, tag, cursor)
	default:
		cursor = uint64(next)
	}
	f.SkipReply(len(reply) - len(rest))
	r.AppendReply(appendCursor(m.out, cursor))
	if prefixes := (*session)(m).prefixes(); prefixes != nil {
		r.AppendReply(keysWithin(f.PeekReply(make([]byte, f.ReplyLen())), prefixes))
	} else {
		r.TakeReply(f, f.ReplyLen())
	}
}

// keysWithin returns the array of those keys in an array that have one of the prefixes.
func keysWithin(array []byte, prefixes []string) []byte {
	var keys []string
	_, n := resp.ParseLine(array, '*')
	for key, rest, ok := resp.CutBulk(array[n:]); ok; key, rest, ok = resp.CutBulk(rest) {
		if within(key, prefixes) {
			keys = append(keys, string(key))
		}
	}
	return resp.AppendCommand(nil, keys...)
}
