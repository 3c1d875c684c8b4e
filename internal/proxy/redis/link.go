package redis

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/redisconn"
	"nuthatch/internal/resp"
)

const notReady = "server is not ready: "

var (
	errInvalidReply = errors.New(proxy.InvalidReply) //nolint:staticcheck // clients see these words
	errNotMaster    = errors.New("server is not a master")

	helloOfMaster = []byte("$4\r\nrole\r\n$6\r\nmaster\r\n")
)

// A greetingStep is a command of the greeting, and what its refusal means.
type greetingStep struct {
	args     []string
	refused  func(l *link, refusal string) (provisional bool, err error)
	asksRole bool // it is a HELLO in place of ROLE
}

// A link is one connection to a server.
type link struct {
	*protocol
	server  int
	steps   []greetingStep // not yet answered
	later   []greetingStep // to be sent when those are
	scanner resp.ReplyScanner
	piece   proxy.Piece // what the reply being read is
	within  bool        // a reply
	isError bool        // that reply is one
	isFeed  bool

	admitted  bool   // a reply has come, so the server has not turned the connection away
	lastError []byte // the start of the last error reply
}

func (p *protocol) NewLink(b *proxy.Backend) proxy.Link {
	l := &link{protocol: p, server: b.Server()}
	cfg, route, dialect := p.config, &p.pool.Table().Routes[b.Server()], b.Dialect()

	// Unless redis_db_strict is set, redis_db is applied as nutcracker does it:
	// before AUTH, where a server that wants a password refuses it, and never on
	// a unix socket. The data of such pools is in database 0.
	db := int(dialect.Database)
	owner, _ := b.Owner().(*session)
	killing := owner != nil && owner.killing // a busy server refuses all but AUTH and HELLO
	switch {
	case killing:
		db = 0
	case db == 0 && cfg.RedisDBStrict:
		db = cfg.RedisDB
	case db == 0 && cfg.RedisDB > 0 && b.Addr().Path == "":
		l.add((*link).laxSelectRefused, "SELECT", strconv.Itoa(cfg.RedisDB))
	}
	if cfg.RedisUser != "" {
		l.add((*link).authRefused, "AUTH", cfg.RedisUser, string(cfg.RedisAuth))
	} else if cfg.RedisAuth != "" {
		l.add((*link).authRefused, "AUTH", string(cfg.RedisAuth))
	}
	if db > 0 {
		l.add(nil, "SELECT", strconv.Itoa(db))
	}
	if cfg.HasSentinels() && !route.Replica && !killing {
		l.add((*link).roleRefused, "ROLE")
	}
	if cfg.Cluster && cfg.ReadFrom != config.ReadMaster && !killing {
		l.add(nil, "READONLY") // whatever its role, since that can change
	}
	if l.scanner.RESP3 = dialect.Version == resp3; l.scanner.RESP3 {
		l.add(nil, "HELLO", "3")
	}
	if owner != nil && owner.tracking != nil && !killing {
		l.add(nil, owner.tracking.greeting(cfg.Cluster)...)
	}
	_, l.isFeed = b.Owner().(*hub)
	return l
}

// add adds a step. Without a function of its own, a refusal fails the connection.
func (l *link) add(refused func(*link, string) (bool, error), args ...string) {
	l.steps = append(l.steps, greetingStep{args: args, refused: refused})
}

func (l *link) Greeting() (requests []byte, replies int) {
	if len(l.steps) == 0 {
		l.steps, l.later = l.later, nil
	}
	for _, step := range l.steps {
		requests = resp.AppendCommand(requests, step.args...)
	}
	return requests, len(l.steps)
}

func (l *link) Greeted(reply []byte) (provisional bool, err error) {
	step := l.steps[0]
	l.steps = l.steps[1:]
	if reply[0] != '-' {
		return false, l.checkGreeted(step, reply)
	}
	refusal := l.redact(string(reply[1 : len(reply)-2]))
	switch {
	case isPassing(refusal):
		// Going on would leave the connection in a state that is not the usual one.
		return false, proxy.NotReady(notReady + refusal)
	case step.refused != nil:
		return step.refused(l, refusal)
	default:
		return false, proxy.Refusal("server refused " + step.args[0] + ": " + refusal)
	}
}

func (l *link) checkGreeted(step greetingStep, reply []byte) error {
	switch name := step.args[0]; {
	case name == "ROLE":
		_, n := resp.ParseLine(reply, '*')
		if role, _, _ := resp.CutBulk(reply[n:]); string(role) != "master" {
			return errNotMaster
		}
	case step.asksRole:
		if !bytes.Contains(reply, helloOfMaster) {
			return errNotMaster
		}
	case name == "HELLO":
		if reply[0] != '%' {
			return errInvalidReply
		}
	default:
		if !bytes.Equal(reply, replyOK) {
			return errInvalidReply
		}
	}
	return nil
}

// authRefused goes on: clients see the server's own NOAUTH, if it does want a password.
func (l *link) authRefused(refusal string) (provisional bool, err error) {
	l.warn(l.server, "server refused redis_auth", refusal)
	if l.config.RedisUser != "" {
		// Going on would run commands as the server's default user.
		return false, proxy.Refusal("server refused AUTH: " + refusal)
	}
	return !strings.HasPrefix(refusal, "ERR "), nil
}

func (l *link) laxSelectRefused(refusal string) (provisional bool, err error) {
	l.warn(l.server, "redis_db is NOT applied: using database 0, as nutcracker does; set redis_db_strict: true to select it", refusal)
	return false, nil
}

// isPassing reports whether an error is about the moment, not about the command.
func isPassing(refusal string) bool { return redisconn.WhyNotReady([]byte(refusal)) != "" }

// roleRefused asks with HELLO instead, which tells the role too and which no ACL
// denies. A server that answers neither is taken at the word of its sentinels.
func (l *link) roleRefused(refusal string) (provisional bool, err error) {
	if strings.HasPrefix(refusal, "NOAUTH ") {
		return false, proxy.Refusal("server refused ROLE: " + refusal)
	}
	version := "2"
	if l.scanner.RESP3 {
		version = "3"
	}
	l.later = append(l.later, greetingStep{args: []string{"HELLO", version}, refused: (*link).roleUnknown, asksRole: true})
	return false, nil
}

func (l *link) roleUnknown(refusal string) (provisional bool, err error) {
	l.warn(l.server, "server refuses both ROLE and HELLO, so it is not checked to be a master", refusal)
	return false, nil
}

// redact cuts off the arguments that Redis repeats after an unknown command,
// since one can be the password, and hides the password anywhere else.
func (l *link) redact(refusal string) string {
	refusal, _, _ = strings.Cut(refusal, ", with args beginning with")
	if password := string(l.config.RedisAuth); password != "" {
		return strings.ReplaceAll(refusal, "'"+password+"'", "[redacted]")
	}
	return refusal
}

// A warning is a complaint about one server, which a worker makes once.
type warning struct {
	server  int
	message string
}

func (p *protocol) warn(server int, message, refusal string) {
	if w := (warning{server, message}); !p.warned[w] {
		p.warned[w] = true
		p.log.Warn(message, "server", p.pool.Table().Routes[server].Name, "reply", refusal)
	}
}

const (
	expectFetch  proxy.Expect = 1 + iota // hits and misses are counted in the reply
	expectScript                         // the reply can be any error that its author likes
)

func expectOf(cmd *command.Command) proxy.Expect {
	switch {
	case cmd.Flags&command.Fetches != 0:
		return expectFetch
	case cmd.Flags&command.Script != 0:
		return expectScript
	}
	return 0
}

func (l *link) Scan(data []byte, expect proxy.Expect) (n int, piece proxy.Piece, err error) {
	if !l.within {
		kind := data[0]
		if l.isError = kind == '-' || kind == '!'; l.isError {
			l.lastError = l.lastError[:0]
		}
		switch {
		case kind == '>' || (l.isFeed && len(l.steps) == 0):
			l.piece = proxy.Push
		case l.isError:
			l.piece = proxy.Error
		default:
			l.piece = 0
		}
	}
	n, done, err := l.scanner.Scan(data)
	if l.isError && err == nil {
		l.lastError = append(l.lastError, data[:min(n, refusalBytes-len(l.lastError))]...)
		if done && l.turnedAway(expect) {
			return n, 0, proxy.NotReady(redisconn.Full)
		}
	}
	if l.within = !done; done {
		l.admitted = true
		if expect == expectFetch && l.piece == 0 {
			l.pool.CountLookups(l.scanner.Strings, l.scanner.Nulls)
		}
		l.scanner.Strings, l.scanner.Nulls = 0, 0
		return n, l.piece | proxy.Last, err
	}
	return n, l.piece, err
}

// turnedAway reports whether the error just read is no reply, but the last word of
// a server that is full. During the greeting, Greeted sees to that.
func (l *link) turnedAway(expect proxy.Expect) bool {
	return !l.admitted && len(l.steps) == 0 && expect != expectScript && redisconn.WhyNotReady(l.lastError[1:]) == redisconn.Full
}

func (l *link) Diagnose(expect proxy.Expect) (proxy.Diagnosis, string) {
	text := bytes.TrimPrefix(l.lastError[1:], []byte(execAborted))
	cause := redisconn.WhyNotReady(text)
	switch {
	case cause != "" && expect == expectScript:
		return proxy.MaybeDeclining, ""
	case cause != "":
		return proxy.Declining, notReady + cause
	case l.config.Cluster || l.pool.Table().Routes[l.server].Replica:
		// A cluster's replica redirects a write, and a known replica is sent none.
	case expect == expectScript:
		if metAReplica(text) {
			return proxy.Demoted, ""
		}
	case hasPrefix(text, "READONLY "):
		return proxy.Demoted, ""
	}
	return proxy.Serving, ""
}

// metAReplica asks for Redis's own words, since a script may use the code READONLY
// for reasons of its own. Before Redis 7 they are in the middle of its error.
func metAReplica(scriptError []byte) bool {
	return bytes.Contains(scriptError, []byte("READONLY You can't write against a read only")) ||
		hasPrefix(scriptError, "READONLY Can't run script with write flag")
}

func (l *link) Missing() int { return l.scanner.Missing() }
