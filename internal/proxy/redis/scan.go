package redis

import (
	"cmp"
	"slices"
	"strconv"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// A client's SCAN cursor holds all the state, so any proxy with the same servers
// can go on from it. From the low bits up: the shard's rank, a tag of the server
// that gave the cursor, and that server's own cursor. The tag is never 0, so
// only the start and the end are cursor 0; if it no longer fits, there was a
// failover and the shard is scanned from its start.
const (
	rankBits   = 14
	tagBits    = 8
	cursorBits = 64 - rankBits - tagBits
)

func tagOf(route *topology.Route) int { return int(route.Identity | 1) }

func joinCursor(rank, tag int, cursor uint64) uint64 {
	return cursor<<(rankBits+tagBits) | uint64(tag)<<rankBits | uint64(rank)
}

// soleServer reports whether one server holds all of the pool for good.
func (p *protocol) soleServer() bool { return len(p.config.Servers) == 1 && !p.config.Cluster }

func (s *session) scan(cmd *command.Command, req *resp.Request) {
	if s.soleServer() && !s.failsOver && s.prefixes() == nil {
		s.forward(cmd, s.client.Home(), req, false)
		return
	}
	cursor, err := strconv.ParseUint(string(req.Arg(1)), 10, 64)
	if err != nil {
		s.replyError("ERR invalid cursor")
		return
	}
	if (s.failsOver && !s.client.AwaitReplies()) || !s.mayAskShards() {
		return
	}
	table := s.pool.Table()
	rank, tag := int(cursor&(1<<rankBits-1)), int(cursor>>rankBits&(1<<tagBits-1))
	at, _ := slices.BinarySearchFunc(table.Shards, rank, func(server, rank int) int { return cmp.Compare(table.Routes[server].Rank, rank) })
	switch {
	case len(table.Shards) == 0:
		s.client.Send(proxy.Dest{Place: s.client.At(proxy.NoServer)})
	case at == len(table.Shards):
		s.reply(resp.AppendArray(appendCursor(s.out, 0), 0))
	default:
		if route := &table.Routes[table.Shards[at]]; route.Rank != rank || tagOf(route) != tag {
			cursor = 0
		}
		s.scanShard(table.Shards[at:], cursor>>(rankBits+tagBits), req)
	}
}

// scanShard asks the first of shards.
func (s *session) scanShard(shards []int, cursor uint64, req *resp.Request) {
	routes := s.pool.Table().Routes
	route, nextRank := &routes[shards[0]], 0
	if len(shards) > 1 {
		nextRank = routes[shards[1]].Rank
	}
	to := proxy.Dest{Place: s.client.At(shards[0])}
	if s.config.Cluster {
		to.Slot = route.Rank // its first slot, which leads to its successor
	}
	if s.failsOver {
		to.Manner = proxy.Keep | proxy.ReadOnly
	}

	parent := s.client.Split((*scanMerger)(s))
	appendNotes(parent.NewNotes(3 * noteBytes)[:0], route.Rank, tagOf(route), nextRank)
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
	rank, tag, nextRank := n.at(0), n.at(1), n.at(2)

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

	switch answering := tagOf(&m.pool.Table().Routes[f.Server()]); {
	case answering != tag:
		cursor = joinCursor(rank, answering, 0)
	case cursor != 0:
		cursor = joinCursor(rank, tag, cursor)
	case nextRank != 0:
		cursor = joinCursor(nextRank, 1, 0)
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
