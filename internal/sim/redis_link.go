package sim

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
)

const serverVersion = "7.0.15"

var replyOK = []byte("+OK\r\n")

// A redisLink is the state that commands leave on a connection to a Redis server.
type redisLink struct {
	resp3     bool
	readsOnly bool // READONLY
	asking    bool
	// loaded spares the call behind a SCRIPT LOAD from a flush, which no proxy could make up for.
	loaded bool
	// exclusive is set for good by anything that only one client's connection may carry.
	exclusive bool

	inMulti, spoiled bool
	batch            []call
	inExec           bool
	afterReply       []*part // of a transaction, to be announced
	watched          *part
	watchTripped     bool

	waiter   *waiter
	channels [slots]bool

	tracking, broadcast bool
	tracked             [slots]bool
	tenant              *client // the one that it tracks for
}

// redisIntercept answers what is about the connection, and turns away or queues what
// is not to run now.
func redisIntercept(l *link, c *call) []byte {
	if reply := l.setUp(c); reply != nil {
		return reply
	}
	if reply := l.changeState(c); reply != nil {
		return reply
	}
	w := l.world
	if w.layout != static && harmless[c.verb] && l.conn.Closing() {
		return replyOK // nobody reads it, and the ledger may have its second run by now
	}
	if refusal := l.turnAway(c.verb, c.keys); refusal != "" {
		l.spoiled, l.asking = l.inMulti, l.asking && l.inMulti
		return []byte(refusal + crlf)
	}
	if l.inMulti {
		return l.queue(c)
	}
	return l.findScript(c)
}

// setUp answers a command of the greeting, and sees that it comes before any request.
func (l *link) setUp(c *call) []byte {
	switch w := l.world; {
	case !slices.Contains([]string{"AUTH", "SELECT", "HELLO", "READONLY", "ROLE", "CLIENT"}, c.verb):
		return nil
	case l.served > 0 || l.inMulti:
		w.fail("%s got %s %q after %d requests", l.name, c.verb, c.args, l.served)
	case w.strikes(refusedGreeting, l.name):
		l.server.trouble()
		if l.lockedOut = c.verb == "AUTH" && !w.pool.RedisDBStrict && w.features == 0 && w.percent(50); l.lockedOut {
			return []byte("-WRONGPASS invalid username-password pair\r\n")
		}
		return []byte("-LOADING Redis is loading the dataset in memory\r\n")
	case c.verb == "AUTH":
		// As during a rotation, the server takes the old passwords too.
		l.password = string(c.args[0])
		l.authenticated = strings.TrimRight(l.password, "+") == password
	case w.pool.RedisAuth != "" && !l.authenticated:
		return []byte("-NOAUTH Authentication required.\r\n")
	case c.verb == "SELECT":
		l.database, _ = strconv.Atoi(string(c.args[0]))
	case c.verb == "HELLO":
		l.resp3 = true
		return []byte("%1\r\n$5\r\nproto\r\n:3\r\n")
	case c.verb == "READONLY":
		l.readsOnly = true
	case c.verb == "ROLE" && l.server.leads():
		return appendCommand(nil, "master")
	case c.verb == "ROLE":
		return appendCommand(nil, "slave")
	default:
		l.tracking, l.exclusive = true, true
		l.broadcast = slices.ContainsFunc(c.args, func(arg []byte) bool { return bytes.EqualFold(arg, []byte("bcast")) })
	}
	return replyOK
}

// changeState answers a command that has no key.
func (l *link) changeState(c *call) []byte {
	switch c.verb {
	case "ASKING":
		l.asking = true
	case "MULTI":
		if l.inMulti {
			l.world.fail("%s got MULTI within a transaction", l.name)
		}
		l.inMulti = true
	case "EXEC":
		return l.exec()
	case "UNWATCH":
		l.watched = nil
	case "SCRIPT":
		l.world.saw(scriptLoaded, l.name)
		l.server.hasScript, l.asking = string(c.args[1]) == scriptBody, false
		l.loaded = l.server.hasScript
		return appendBulk(nil, scriptName)
	case "subscribe", "unsubscribe":
		slot, _ := cutKey(c.args[0])
		l.channels[slot] = c.verb == "subscribe"
		return append(appendBulk(appendBulk(appendHeader(nil, '*', 3), c.verb), string(c.args[0])), ":1\r\n"...)
	default:
		return nil
	}
	return replyOK
}

// checkSession sees that r has come on a connection in the state that its client
// asked for, and with nothing of another's on it.
func (l *link) checkSession(r *request) {
	w, pool := l.world, l.world.pool
	locked, database := pool.RedisAuth != "", r.session.database
	if database == 0 && (!locked || pool.RedisDBStrict) {
		database = pool.RedisDB // otherwise it is where nutcracker left the data
	}
	l.exclusive = l.exclusive || r.verb == "BLPOP"
	if l.tracking && l.tenant == nil {
		l.tenant = r.client
	}
	switch has := (session{resp3: l.resp3, database: r.session.database, tracking: l.tracking}); {
	case l.lockedOut:
	case l.authenticated != locked || l.database != database:
		w.fail("%s got %v in database %d, want %d; authenticated: %t", l.name, r, l.database, database, l.authenticated)
	case has != r.session:
		w.fail("%s is %+v and got %v, which wants %+v", l.name, has, r, r.session)
	case l.tracking && l.tenant != r.client:
		w.fail("%s tracks for %s and got %v", l.name, l.tenant.name, r)
	case l.watched != nil && l.watched.request.client != r.client:
		w.fail("%s still has %v on it and got %v", l.name, l.watched.request, r)
	case l.channels != [slots]bool{}:
		w.fail("%s is subscribed and got %v", l.name, r)
	case l.inExec != (r.tx != nil && r.verb != "WATCH"):
		w.fail("%s got %v; within a transaction: %t", l.name, r, l.inExec)
	}
}

// checkVacated runs when every client has gone.
func (l *link) checkVacated() {
	if !l.dead && !l.closed && (l.tracking || l.watched != nil || l.inMulti || l.channels != [slots]bool{}) {
		l.world.fail("%s is left with a client's state: %+v", l.name, l.redisLink)
	}
}

// announce tells other connections of what a call has done to parts.
func (l *link) announce(parts []*part) {
	if l.world.features == 0 {
		return
	}
	for _, p := range parts {
		if verb := p.request.verb; changing[verb] {
			l.server.changed(p.slot)
		} else if verb == "RPUSH" {
			l.server.serveWaiter(p.slot)
		}
	}
}

// live reports whether the server would write to l.
func (l *link) live() bool { return !l.dead && !l.closed }
