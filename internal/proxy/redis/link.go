package redis

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

type greetingStep uint8

const (
	stepAuth greetingStep = iota
	stepSelect
)

// A link is one connection to a server.
type link struct {
	*protocol
	server  int
	scanner resp.ReplyScanner
	steps   []greetingStep // not yet answered
}

// NewLink plans the greeting. Unless redis_db_strict is set it is nutcracker's:
// SELECT goes first, where a server that wants a password refuses it, and never
// to a unix socket. The data of such pools is in database 0.
func (p *protocol) NewLink(server int) proxy.Link {
	l := &link{protocol: p, server: server}
	cfg := p.config
	if cfg.RedisDB > 0 && !cfg.RedisDBStrict && cfg.Servers[server].Path == "" {
		l.steps = append(l.steps, stepSelect)
	}
	if cfg.RedisAuth != "" {
		l.steps = append(l.steps, stepAuth)
	}
	if cfg.RedisDB > 0 && cfg.RedisDBStrict {
		l.steps = append(l.steps, stepSelect)
	}
	return l
}

func (l *link) Greeting() (requests []byte, replies int) {
	for _, step := range l.steps {
		if step == stepAuth {
			requests = resp.AppendCommand(requests, "AUTH", string(l.config.RedisAuth))
		} else {
			requests = resp.AppendCommand(requests, "SELECT", strconv.Itoa(l.config.RedisDB))
		}
	}
	return requests, len(l.steps)
}

func (l *link) Greeted(reply []byte) (provisional bool, err error) {
	step := l.steps[0]
	l.steps = l.steps[1:]
	switch {
	case bytes.Equal(reply, replyOK):
		return false, nil
	case reply[0] != '-':
		return false, errors.New(proxy.InvalidReply)
	}
	refusal := l.redact(string(reply[1 : len(reply)-2]))
	switch {
	case isPassing(refusal):
		// Going on would leave the connection in a state that is not the usual one.
		return false, errors.New("server is not ready: " + refusal)
	case step == stepAuth:
		// Clients see the server's own NOAUTH, if it does want a password.
		l.warn("server refused redis_auth", refusal)
		return !strings.HasPrefix(refusal, "ERR "), nil
	case l.config.RedisDBStrict:
		return false, errors.New("server refused SELECT of redis_db: " + refusal)
	default:
		l.warn("redis_db is NOT applied: using database 0, as nutcracker does; set redis_db_strict: true to select it", refusal)
		return false, nil
	}
}

// isPassing reports whether an error is about the moment, not about the command.
func isPassing(refusal string) bool {
	return strings.HasPrefix(refusal, "BUSY ") || strings.HasPrefix(refusal, "LOADING ") ||
		strings.HasPrefix(refusal, "ERR max number of clients")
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

func (l *link) warn(message, refusal string) {
	if w := (warning{l.server, message}); !l.warned[w] {
		l.warned[w] = true
		l.log.Warn(message, "server", l.config.Servers[l.server].Name, "reply", refusal)
	}
}

func (l *link) Scan(data []byte, _ proxy.Expect) (n int, done bool, err error) {
	return l.scanner.Scan(data)
}
