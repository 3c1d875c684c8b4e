package sim

import (
	"bytes"
	"slices"
	"strings"
)

// A transaction is a client's requests from WATCH or MULTI to EXEC.
type transaction struct {
	commands []*request
	watch    *request
	places   []int // the servers, or a cluster's hash tags, where a part of it has run

	watchAnswered bool // the client was told that its key is watched
	tripped       bool // a server refused EXEC because the key had changed
	passed        bool // the server that watched has let it run
	unguarded     bool // some of it ran without that
}

func (c *client) transactionScript() (script []composer) {
	w, tx := c.world, new(transaction)
	if w.percent(70) {
		c.pinned = new(w.IntN(slots))
	}
	if w.percent(50) {
		script = append(script, tx.composeWatch)
		if script = append(script, c.somePlain(2)...); w.percent(10) {
			return append(script, unpinning(literal("UNWATCH\r\n", "+OK")))
		}
	}
	script = append(script, literal("MULTI\r\n", "+OK"))
	for range w.between(1, 3) {
		script = append(script, tx.queueing(oneOf(w.dice, redisGet, redisMultiGet, redisStore("SET", false),
			redisStore("MSET", true), redisIncr, redisCount("DEL"), redisScript)))
	}
	if w.percent(10) {
		return append(script, unpinning(literal("DISCARD\r\n", "+OK")))
	}
	return append(script, unpinning(tx.composeExec))
}

func unpinning(compose composer) composer {
	return func(dst []byte, r *request) []byte {
		r.client.pinned = nil
		return compose(dst, r)
	}
}

func (tx *transaction) composeWatch(dst []byte, r *request) []byte {
	r.verb, r.line, r.tx, tx.watch = "WATCH", always("+OK"), tx, r
	r.then = func() {
		tx.watchAnswered = true
		tx.checkGuarded()
	}
	r.addKeys(1)
	return appendRedisRequest(dst, r)
}

// queueing makes a request whose reply is QUEUED, and another for what EXEC is to run.
func (tx *transaction) queueing(compose composer) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.line = "queued", always("+QUEUED")
		queued := r.client.world.newRequest(r.client)
		queued.tx, queued.forbidden = tx, true
		tx.commands = append(tx.commands, queued)
		dst = compose(dst, queued)
		queued.lenient = false
		return dst
	}
}

func (tx *transaction) composeExec(dst []byte, r *request) []byte {
	r.verb, r.tx = "EXEC", tx
	for _, queued := range tx.commands {
		queued.forbidden = r.forbidden
	}
	return appendCommand(dst, r.verb)
}

func (tx *transaction) checkGuarded() {
	if tx.watchAnswered && tx.unguarded {
		tx.watch.client.world.fail("a transaction ran although %v no longer guarded it", tx.watch)
	}
}

func (w *world) judgeTransaction(r *request, got reply) {
	tx, who := r.tx, r.client.name
	switch {
	case got.line == "*":
		tx.judgeCommands(got.inner)
	case got.failed && !strings.HasPrefix(got.line, "-CROSSSLOT "):
		if !w.excusedInTransaction(r, got.line) {
			w.fail("%v got %q, with no fault to excuse it", r, got.line)
		}
	case len(tx.places) > 0:
		w.fail("%v got %q, but it ran", r, got.line)
	case got.failed && !w.pool.TransactionsPerShard && tx.spansTags():
		w.saw(crossSlot, who)
	case !got.failed && tx.tripped:
		w.saw(watchTripped, who)
	case !got.failed && tx.watchAnswered && (w.disturbed() || w.counts[slotMigrates]+w.counts[addressChange]+w.counts[reloaded] > 0):
		w.saw(watchLost, who)
	default:
		w.fail("%v got %q for no reason", r, got.line)
	}
}

func (tx *transaction) judgeCommands(replies []reply) {
	c := tx.commands[0].client
	w := c.world
	for i, queued := range tx.commands {
		if !replies[i].failed || !w.pool.TransactionsPerShard || !w.excusedInTransaction(queued, replies[i].line) {
			w.judge(queued, replies[i])
		}
	}
	if len(tx.places) > 1 {
		w.saw(committedPerShard, c.name)
	} else {
		w.saw(committed, c.name)
	}
}

func (w *world) excusedInTransaction(r *request, line string) bool {
	if cause, ok := strings.CutPrefix(line, "-EXECABORT Transaction discarded because of: "); ok {
		return w.disturbed() && (isFailure("-"+cause) || strings.Contains(cause, " refuses request "))
	}
	if strings.Contains(line, " exclusive connections ") {
		return w.lacksExclusive(r)
	}
	return w.disturbed() && isFailure(line)
}

func (tx *transaction) spansTags() bool {
	first := tx.commands[0].parts[0]
	w := first.request.client.world
	elsewhere := func(r *request) bool {
		return r != nil && slices.ContainsFunc(r.parts, func(p part) bool { return w.tagOf(p.slot) != w.tagOf(first.slot) })
	}
	return elsewhere(tx.watch) || slices.ContainsFunc(tx.commands, elsewhere)
}

func redisWatch(dst []byte, _ *server, parts []*part) []byte {
	l := parts[0].link
	if l.watched != nil {
		l.world.fail("%s still has %v on it and got %v", l.name, l.watched.request, parts[0].request)
	}
	l.watched, l.watchTripped = parts[0], false
	return append(dst, replyOK...)
}

// queue copies c for EXEC.
func (l *link) queue(c *call) []byte {
	if r := l.world.requestOf(c); r != nil && l.world.strikes(errorReply, l.name) {
		l.server.trouble()
		l.spoiled = true
		return []byte(l.refusal(r) + crlf)
	}
	kept := call{verb: c.verb}
	for _, arg := range c.args {
		kept.args = append(kept.args, bytes.Clone(arg))
	}
	kept.sortArguments(true)
	l.batch = append(l.batch, kept)
	return []byte("+QUEUED\r\n")
}

func (l *link) exec() []byte {
	if !l.inMulti {
		l.world.fail("%s got EXEC without MULTI", l.name)
	}
	defer func() { l.inMulti, l.spoiled, l.batch, l.watched, l.asking = false, false, nil, nil, false }()
	var keys [][]byte
	for _, c := range l.batch {
		keys = append(keys, c.keys...)
	}
	if l.spoiled {
		return []byte("-EXECABORT Transaction discarded because of previous errors.\r\n")
	}
	if refusal := l.turnAway("EXEC", keys); refusal != "" {
		return []byte(refusal + crlf)
	}
	if l.watched != nil {
		tx := l.watched.request.tx
		if tx.tripped, tx.passed = l.watchTripped, !l.watchTripped; tx.tripped {
			return []byte(nullArray(l.resp3) + crlf)
		}
	}
	return l.runQueued()
}

func (l *link) runQueued() []byte {
	w := l.world
	reply := appendHeader(nil, '*', len(l.batch))
	var ran []*part
	l.inExec = true
	for i := range l.batch {
		c := &l.batch[i]
		parts := l.claim(c)
		reply, ran = w.dialect.commands[c.verb](reply, l.server, parts), append(ran, parts...)
	}
	l.inExec = false
	l.served++
	if len(ran) > 0 {
		l.checkAtomic(ran)
	}
	// What the transaction has outdated is told after its reply, as Redis does.
	l.afterReply = ran
	return reply
}

// checkAtomic sees that ran is one transaction's whole share for one place.
func (l *link) checkAtomic(ran []*part) {
	w, r := l.world, ran[0].request
	tx, place := r.tx, l.server.index
	if w.layout == cluster {
		place = w.tagOf(ran[0].slot)
	}
	switch {
	case slices.ContainsFunc(ran, func(p *part) bool { return p.request.tx != tx }):
		w.fail("%s ran %v together with another transaction", l.name, r)
	case slices.Contains(tx.places, place) || (len(tx.places) > 0 && !w.pool.TransactionsPerShard):
		w.fail("%s ran %v apart from the rest of its transaction", l.name, r)
	}
	tx.places, tx.unguarded = append(tx.places, place), tx.unguarded || !tx.passed
	tx.checkGuarded()
}
