package redis

import (
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

var (
	requestMulti = resp.AppendCommand(nil, "MULTI")
	requestExec  = resp.AppendCommand(nil, "EXEC")
)

// A transactionPlan sorts a transaction's commands into one part per slot. It is
// scratch space.
type transactionPlan struct {
	// parts has a key for each piece: a command, or a split command's share for one slot.
	parts  proxy.Scatter
	pieces [][]byte
	shares []byte // holds the pieces that are not in the memo
	notes  []byte // a recipe for each command
}

// A laterPart is a part of a transaction that is not sent yet.
type laterPart struct {
	to       proxy.Dest
	requests []byte
}

func (t *transactionPlan) add(place proxy.Place, piece []byte) {
	t.parts.AddAt(place)
	t.pieces = append(t.pieces, piece)
}

// partOf returns the part of a piece.
func (t *transactionPlan) partOf(piece int) int { return int(t.parts.KeyGroups[piece]) }

func (t *transactionPlan) reset() {
	t.parts.Reset()
	clear(t.pieces)
	t.pieces, t.shares, t.notes = reuse(t.pieces), reuse(t.shares), reuse(t.notes)
}

func (s *session) exec(*command.Command, *resp.Request) {
	if !s.inMulti() {
		s.replyError("ERR EXEC without MULTI")
		return
	}
	tx := s.tx
	if (tx.watches || tx.blocks) && !s.client.AwaitReplies() {
		return
	}
	switch refusal := s.refusalSinceQueued(); {
	case tx.spoiled:
		s.replyError("EXECABORT Transaction discarded because of previous errors.")
	case refusal != "":
		s.replyError(execAborted, refusal)
	case tx.watchLost:
		s.client.Reply(abortedByWatch(s.resp3()))
	case tx.commands == 0 && !tx.watches:
		s.reply(resp.AppendArray(s.out, 0))
	default:
		s.run()
	}
	if !s.client.Postponed() {
		s.endTransaction()
	}
}

// refusalSinceQueued checks the queued commands again if the pool has been
// reloaded since MULTI, and says why one may no longer run. A user's new limits
// need no such check: see mayBecome.
func (s *session) refusalSinceQueued() string {
	was, req := s.tx.config, &s.other
	if was == s.config {
		return ""
	}
	defer req.Reset()
	for rest := s.client.Remembered(); len(rest) > 0; {
		rest = req.Next(rest)
		cmd := s.lookup(req)
		if why := s.whyNotQueued(cmd); why != "" {
			return "'" + cmd.Name + "' is not supported by this proxy inside a transaction: " + why
		}
		for _, sent := range sentAs(cmd) {
			if why := s.whyBarred(sent); why != "" && whyBarredBy(was, sent) == "" {
				return "'" + sent.Name + "' is not supported by this proxy: " + why
			}
		}
	}
	return ""
}

// sentAs returns what a client can have sent that was queued as cmd: see appendAsEval.
func sentAs(cmd *command.Command) []*command.Command {
	if suffix, ok := strings.CutPrefix(cmd.Name, "eval"); ok && (suffix == "" || suffix == "_ro") {
		return []*command.Command{cmd, command.Lookup([]byte("evalsha" + suffix))}
	}
	return []*command.Command{cmd}
}

func abortedByWatch(resp3 bool) []byte {
	if resp3 {
		return nullRESP3
	}
	return nullArray
}

// run sends the transaction, or refuses it before any of it is sent.
func (s *session) run() {
	plan := &s.plan
	defer plan.reset()
	defer s.other.Reset()
	if !s.planTransaction() {
		s.crossShard()
		return
	}
	parts := plan.parts.Groups
	if len(parts) > 1 && !s.config.TransactionsPerShard {
		s.replyError("CROSSSLOT Keys in transaction don't hash to the same ", s.together(),
			", or set transactions: per_shard to run it as one transaction per shard, which is not atomic")
		return
	}
	f := footprint{writes: true}
	for i := range parts {
		f.add(parts[i].Place, true)
	}
	if s.mayRoute(f) {
		s.sendParts()
	}
}

// planTransaction fills s.plan. It fails if a command spans slots and cannot be split.
func (s *session) planTransaction() bool {
	plan, req, commands := &s.plan, &s.other, s.client.Remembered()
	main := s.mainPlace(commands)
	plan.add(main, nil) // makes it the first part, even if all it has is WATCH
	for rest := commands; len(rest) > 0; {
		rest = req.Next(rest)
		cmd, place := s.lookup(req), main
		switch {
		case !s.client.Sharded():
		case cmd.Route == command.Split && !cmd.Layout(req).Together:
			s.planSplit(cmd, req)
			continue
		case s.needsChannelOwner(cmd):
			place = s.client.PlaceOf(req.Arg(1))
		case hasKeys(cmd):
			at, keys, ok := s.locateKeys(cmd, req)
			if !ok {
				return false
			} else if keys > 0 {
				place = at
			}
		}
		s.planWhole(place, req)
	}
	return true
}

func hasKeys(cmd *command.Command) bool {
	return cmd.RoutedByKeys() || cmd.Route == command.Searches
}

// needsChannelOwner reports whether cmd's first argument is a channel that only the
// owner of its slot takes, as if it were a key.
func (p *protocol) needsChannelOwner(cmd *command.Command) bool {
	return p.config.Cluster && cmd.Name == "spublish"
}

// mainPlace is where the commands without keys run: with the watched keys, or
// else with the first key.
func (s *session) mainPlace(commands []byte) proxy.Place {
	if s.tx.watches {
		return s.tx.watch
	}
	for req := &s.other; len(commands) > 0; {
		commands = req.Next(commands)
		switch cmd := s.lookup(req); {
		case s.needsChannelOwner(cmd):
			return s.client.PlaceOf(req.Arg(1))
		case hasKeys(cmd):
			if keys := cmd.AppendKeys(s.keys, req); len(keys) > 0 {
				return s.client.PlaceOf(req.Arg(keys[0]))
			}
		}
	}
	return s.client.Home()
}

func (s *session) planWhole(place proxy.Place, req *resp.Request) {
	plan := &s.plan
	plan.add(place, req.Bytes())
	plan.notes = appendNotes(plan.notes, int(command.MergeNone), 1, plan.partOf(len(plan.pieces)-1), 0)
}

func (s *session) planSplit(cmd *command.Command, req *resp.Request) {
	plan := &s.plan
	defer s.scatter.Reset()
	layout := cmd.Layout(req)
	s.scatterKeys(layout, req)
	groups := s.scatter.Groups
	if len(groups) == 1 {
		s.planWhole(groups[0].Place, req)
		return
	}
	first := len(plan.pieces)
	for i := range groups {
		start := len(plan.shares)
		s.writeGroup(layout, req, &groups[i], func(data []byte) { plan.shares = append(plan.shares, data...) })
		plan.add(groups[i].Place, plan.shares[start:])
	}
	plan.notes = s.appendSplitRecipe(plan.notes, cmd.Merge, func(group int) int { return plan.partOf(first + group) })
}

// sendParts sends each part as a transaction of its own, in one piece, so that
// it can go on a shared backend. With a WATCH, the first part goes alone.
func (s *session) sendParts() {
	plan, tx := &s.plan, s.tx
	parent := s.client.Split((*execMerger)(s))
	if parts := len(plan.parts.Groups); parts > 1 {
		notes := appendNotes(parent.NewNotes(noteBytes*(1+parts) + len(plan.notes))[:0], tx.commands)
		for i := range parts {
			notes = appendNotes(notes, plan.commandsIn(i))
		}
		copy(notes[len(notes):cap(notes)], plan.notes)
	}

	for i := range plan.parts.Groups {
		g := &plan.parts.Groups[i]
		to := proxy.Dest{Place: g.Place, Skip: int32(1 + plan.commandsIn(i))}
		if s.cachingPrefix() != nil {
			to.Skip++
		}
		if s.config.FailsOver() && (!tx.watches || i > 0) {
			to.Manner = proxy.Keep
		}
		if tx.blocks {
			to.Manner |= proxy.Exclusive
			s.client.HoldNext()
		}
		if tx.watches && i > 0 {
			var requests []byte
			s.writePart(g, func(data []byte) { requests = append(requests, data...) })
			tx.later = append(tx.later, laterPart{to, requests})
			s.client.Charge(len(requests))
		} else {
			s.writePart(g, parent.Fragment(to).Append)
		}
	}
	parent.Seal()
	if tx.watches {
		tx.watches, tx.execWatched = false, true // EXEC unwatches
		s.client.HoldNext()
	}
}

// commandsIn counts the commands of a part. The first has a piece that is none.
func (t *transactionPlan) commandsIn(part int) int {
	if part == 0 {
		return t.parts.Groups[0].Keys - 1
	}
	return t.parts.Groups[part].Keys
}

func (s *session) writePart(g *proxy.Group, write func([]byte)) {
	write(s.cachingPrefix())
	write(requestMulti)
	for piece := range s.plan.parts.KeysOf(g) {
		write(s.plan.pieces[piece])
	}
	write(requestExec)
}
