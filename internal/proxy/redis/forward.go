package redis

import (
	"bytes"

	"nuthatch/internal/command"
	"nuthatch/internal/placement"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// forward sends req to one server as it is. several says that it has more than one key.
func (s *session) forward(cmd *command.Command, place proxy.Place, req *resp.Request, several bool) {
	if !s.config.FailsOver() && s.tracking == nil && cmd.Flags&command.Script == 0 {
		s.client.Send(proxy.Dest{Place: place, Expect: expectOf(cmd)}).Append(req.Bytes())
		return
	}
	f := footprintOf(cmd)
	f.add(place, several)
	if several && s.config.Cluster {
		f.keys = s.hashKeys(cmd, req)
	}
	if !s.mayRoute(f) {
		return
	}
	to := s.dest(cmd, place)
	if cmd.Flags&command.Script != 0 && s.noteScript(cmd, req) {
		to.Manner |= proxy.Keep
	}
	s.begin(s.client.Send(to)).Append(req.Bytes())
}

// forwardByKeys sends req to the server that has all its keys.
func (s *session) forwardByKeys(cmd *command.Command, req *resp.Request) {
	if place, keys, ok := s.locateKeys(cmd, req); ok {
		s.forward(cmd, place, req, keys > 1)
	} else {
		s.crossShard()
	}
}

// searchesAll is the reason for refusing a command whose route is Searches.
const searchesAll = "it works on keys that it does not name, and one server of the pool has only some of them"

// maySearch reports whether one server's answer to a search will do. Under
// cross_shard: first_key, so does that of an index that is declared as a key.
func (s *session) maySearch(cmd *command.Command) bool {
	return s.soleServer() || (s.config.CrossShardFirstKey && cmd.NamesKeys())
}

func (s *session) search(cmd *command.Command, req *resp.Request) {
	if s.maySearch(cmd) {
		s.forwardByKeys(cmd, req)
	} else {
		s.reject(cmd, "ERR ", "'", cmd.Name, "' is not supported by this proxy: ", searchesAll)
	}
}

// dest says how cmd is sent. The request must then go through begin.
func (s *session) dest(cmd *command.Command, place proxy.Place) proxy.Dest {
	to := proxy.Dest{Place: place, Expect: expectOf(cmd)}
	if s.cachingPrefix() != nil {
		to.Skip = 1
	}
	if s.config.FailsOver() {
		to.Manner = proxy.Keep
		if cmd.Flags&command.ReadOnly != 0 {
			to.Manner |= proxy.ReadOnly
		}
		if s.readsFromReplica(cmd) {
			to.Manner |= proxy.FromReplica
			s.pending.replica = true
		}
	}
	return to
}

// begin writes what must precede a command that was given a dest.
func (s *session) begin(r *proxy.Request) *proxy.Request {
	if prefix := s.cachingPrefix(); prefix != nil {
		r.Append(prefix)
	}
	return r
}

// locateKeys returns the one place of all of req's keys, if there is one, and their number.
func (s *session) locateKeys(cmd *command.Command, req *resp.Request) (place proxy.Place, count int, ok bool) {
	keys := cmd.AppendKeys(s.keys, req)
	s.keys = reuse(keys)
	if len(keys) == 0 {
		return s.client.Home(), 0, true
	}
	place = s.client.Locate(req.Arg(keys[0]))
	if !s.client.Sharded() || s.config.CrossShardFirstKey {
		return place, len(keys), true
	}
	for _, key := range keys[1:] {
		if s.client.Locate(req.Arg(key)).Slot != place.Slot {
			return place, 0, false
		}
	}
	return place, len(keys), s.config.Cluster || s.patternsAt(place, cmd, req)
}

// patternsAt reports whether every key that the server can make from req's
// patterns is at place. A cluster refuses such patterns by itself.
func (s *session) patternsAt(place proxy.Place, cmd *command.Command, req *resp.Request) bool {
	for _, i := range cmd.AppendPatterns(s.keys, req) {
		pattern := withoutField(req.Arg(i))
		if bytes.IndexByte(s.pool.Table().Placement.Hashed(pattern), '*') >= 0 || s.client.PlaceOf(pattern) != place {
			return false
		}
	}
	return true
}

// withoutField cuts off the "->field" that may follow a pattern's "*", and is no
// part of the keys.
func withoutField(pattern []byte) []byte {
	star := bytes.IndexByte(pattern, '*')
	if before, field, _ := bytes.Cut(pattern[star:], []byte("->")); len(field) > 0 {
		return pattern[:star+len(before)]
	}
	return pattern
}

// A waiter remembers the keys of a blocked command, to tell when one has moved.
type waiter struct {
	keys []byte // as bulk strings; empty while no command is blocked
}

func (s *session) beginWaiting(cmd *command.Command, req *resp.Request) {
	if s.waiter == nil {
		s.waiter = new(waiter)
	}
	for _, key := range cmd.AppendKeys(s.keys, req) {
		s.waiter.keys = resp.AppendBulk(s.waiter.keys, req.Arg(key))
	}
}

// waiterMoved reports whether a blocked command waits where one of its keys no
// longer is. In a random pool no key has an owner.
func (s *session) waiterMoved() bool {
	if s.waiter == nil || s.config.Placement.Distribution == placement.Random {
		return false
	}
	for key, rest, ok := resp.CutBulk(s.waiter.keys); ok; key, rest, ok = resp.CutBulk(rest) {
		if !s.client.Blocked(s.client.PlaceOf(key).Server) {
			return true
		}
		if s.config.CrossShardFirstKey {
			break
		}
	}
	return false
}

// block sends a command that may wait on a backend of the client's own, so that
// it delays nobody else.
func (s *session) block(cmd *command.Command, req *resp.Request) {
	place, keys, ok := s.locateKeys(cmd, req)
	switch {
	case !ok:
		s.crossShard()
	case keys == 0 || !cmd.MayBlock(req):
		// Without a key the arguments are wrong, and the server says so at once.
		s.forward(cmd, place, req, keys > 1)
	case s.client.AwaitReplies():
		s.beginWaiting(cmd, req)
		to := s.dest(cmd, place)
		to.Manner = to.Manner&^proxy.FromReplica | proxy.Exclusive | proxy.Blocks | proxy.Keep
		s.begin(s.client.Send(to)).Append(req.Bytes())
		s.client.HoldNext()
	}
}
