package redis

import (
	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

const execAborted = "EXECABORT Transaction discarded because of: "

var requestUnwatch = resp.AppendCommand(nil, "UNWATCH")

// A transaction is a client's state from MULTI and WATCH. The queued commands
// are in the client's memo, and no server sees them before EXEC.
type transaction struct {
	open     bool
	spoiled  bool // a command was rejected, so EXEC fails
	commands int
	config   *config.Pool // at MULTI
	// blocks means that a command would block if a server refused MULTI, so the
	// transaction keeps off the shared backends.
	blocks bool

	// The watched keys are all in one slot, and on the client's exclusive
	// backend for that server.
	watches   bool
	watchLost bool // they may have changed unseen
	watch     proxy.Place
	// watchEpoch is that of the table by which the last WATCH was routed.
	watchEpoch uint64

	// execWatched is set while an EXEC that follows WATCH is in flight. later
	// holds its parts that go out once the watched one has run.
	execWatched bool
	later       []laterPart
}

func (s *session) transaction() *transaction {
	if s.tx == nil {
		s.tx = &transaction{config: s.config}
	}
	return s.tx
}

func (s *session) inMulti() bool { return s.tx != nil && s.tx.open }

func (s *session) watching() bool { return s.tx != nil && s.tx.watches }

// watchMoved reports whether the watched keys may have changed owner since the
// last WATCH. A cluster's nodes know what they own, and redirect for themselves.
func (s *session) watchMoved() bool { return !s.config.Cluster && s.movedEpoch > s.tx.watchEpoch }

func (s *session) multi(cmd *command.Command, _ *resp.Request) {
	if s.inMulti() {
		s.misplaced(cmd, "ERR MULTI calls can not be nested")
		return
	}
	tx := s.transaction()
	tx.open, tx.config = true, s.config
	s.client.Reply(replyOK)
}

// misplaced answers MULTI or WATCH inside a transaction. Redis gives an error and
// goes on. Valkey, from version 8, discards the transaction at EXEC.
func (s *session) misplaced(cmd *command.Command, redisError string) {
	if cmd.Flags&command.NoMulti != 0 || (!s.learned.Listed() && s.valkeyMajor() >= 8) {
		s.notInTransaction(cmd)
	} else {
		s.replyError(redisError)
	}
}

func (s *session) notInTransaction(cmd *command.Command) {
	if s.valkeyMajor() >= 9 {
		s.reject(cmd, "ERR ", "Command '", cmd.Name, "' not allowed inside a transaction")
	} else {
		s.reject(cmd, "ERR ", "Command not allowed inside a transaction")
	}
}

// queue adds a command to the open transaction.
func (s *session) queue(cmd *command.Command, req *resp.Request) {
	if cmd.Flags&command.NoMulti != 0 {
		s.notInTransaction(cmd)
		return
	}
	if why := s.whyNotQueued(cmd); why != "" {
		s.reject(cmd, "ERR ", "'", cmd.Name, "' is not supported by this proxy inside a transaction: ", why)
		return
	}
	// A missing script cannot be loaded in the middle of a transaction, so it goes along.
	request := req.Bytes()
	if s.noteScript(cmd, req) {
		if sc := s.scripts.find(req.Arg(1)); sc != nil {
			request = appendAsEval(s.out, cmd, req, sc)
			s.out = reuse(request)
		}
	}
	if s.tx.commands >= s.limits.Args/4 || (!s.tx.spoiled && !s.client.Remember(request)) {
		s.reject(cmd, "ERR ", "the transaction is over the size limit at this --max-memory")
		return
	}
	s.tx.commands++
	s.tx.blocks = s.tx.blocks || (cmd.Route == command.Blocks && cmd.MayBlock(req))
	s.client.Reply(replyQueued)
}

func (s *session) whyNotQueued(cmd *command.Command) string {
	switch {
	case s.limited && cmd.Flags&command.Everyone != 0 && cmd.Flags&command.OneServer != 0:
		return "a user with limits gets the proxy's answer, not the server's"
	case cmd.Flags&command.Queueable != 0:
	case cmd.Route == command.Broadcast || cmd.Flags&command.OneServer != 0:
		if !s.soleServer() || (cmd.Name == "scan" && (s.config.FailsOver() || s.prefixes() != nil)) {
			return "it needs every server of the pool"
		}
	case cmd.Route == command.Searches && !s.maySearch(cmd):
		return searchesAll
	case cmd.Route == command.Local:
		return "it concerns the client's connection, which no server sees"
	}
	return ""
}

// endTransaction forgets MULTI and WATCH. If keys are watched, the client must be
// owed nothing by a server.
func (s *session) endTransaction() {
	if s.tx == nil {
		return
	}
	s.endWatch()
	s.tx.open, s.tx.spoiled, s.tx.blocks, s.tx.commands = false, false, false, 0
	s.client.Forget()
}

func (s *session) endWatch() {
	tx := s.tx
	if !tx.watches {
		return
	}
	if s.client.Holds(tx.watch.Server) {
		r := s.client.Send(proxy.Dest{Place: tx.watch})
		r.Append(requestUnwatch)
		r.Quiet()
	}
	tx.watches, tx.watchLost = false, false
	s.client.HoldNext()
}

func (s *session) discard(*command.Command, *resp.Request) {
	if !s.inMulti() {
		s.replyError("ERR DISCARD without MULTI")
	} else if !s.watching() || s.client.AwaitReplies() {
		s.endTransaction()
		s.client.Reply(replyOK)
	}
}

func (s *session) unwatch(*command.Command, *resp.Request) {
	if s.watching() {
		if !s.client.AwaitReplies() {
			return
		}
		s.endWatch()
	}
	s.client.Reply(replyOK)
}

func (s *session) watch(cmd *command.Command, req *resp.Request) {
	if s.inMulti() {
		s.misplaced(cmd, "ERR WATCH inside MULTI is not allowed")
		return
	}
	if !s.client.AwaitReplies() {
		return
	}
	tx := s.transaction()
	if tx.watchLost {
		s.client.Reply(replyOK) // EXEC fails whatever else is watched
		return
	}
	place, ok := s.locateWatched(req)
	if !ok {
		s.replyError("CROSSSLOT Watched keys don't hash to the same ", s.together())
		return
	}
	tx.watchEpoch = s.pool.Table().Epoch
	to := proxy.Dest{Place: place, Manner: proxy.Exclusive}
	if s.config.FailsOver() {
		to.Manner |= proxy.Keep | proxy.ReadOnly
	}
	parent := s.client.Split((*watchMerger)(s))
	parent.Fragment(to).Append(req.Bytes())
	parent.Seal()
	s.client.HoldNext()
}

// locateWatched returns the one place of req's keys and of those already
// watched. cross_shard does not apply: a key watched elsewhere is not watched.
func (s *session) locateWatched(req *resp.Request) (place proxy.Place, ok bool) {
	if place = s.client.Locate(req.Arg(1)); s.tx.watches {
		place = s.tx.watch
	}
	for i := 1; i < req.Len() && s.client.Sharded(); i++ {
		if s.client.Locate(req.Arg(i)).Slot != place.Slot {
			return place, false
		}
	}
	return place, true
}

// watchMerger is the session under another name. It notes where WATCH ran, which
// a redirect can change.
type watchMerger session

func (m *watchMerger) Merge(r *proxy.Request) {
	f, tx := r.FirstFragment(), m.tx
	place := proxy.Place{Server: f.Server(), Slot: f.Slot()}
	ran := !isError(f.PeekReply(m.line[:1]))
	switch {
	case ran && !tx.watches:
		tx.watches, tx.watch = true, place
	case tx.watches && (!ran || place != tx.watch):
		tx.watchLost = true
	}
	if tx.watches && (*session)(m).watchMoved() {
		tx.watchLost = true // while it was in flight
	}
	// Only the backend of the first WATCH is told to UNWATCH.
	if ran && place.Server != tx.watch.Server && m.tracking == nil && m.client.Holds(place.Server) {
		m.client.Borrow(place.Server).Close()
	}
	r.ReplyAs(f)
}
