package redis

import (
	"bytes"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
	"nuthatch/internal/stats"
)

// resp3 is the proxy.Dialect version of a client that has asked for RESP3.
const resp3 = 3

var (
	replyOK     = []byte("+OK\r\n")
	replyPong   = []byte("+PONG\r\n")
	replyQueued = []byte("+QUEUED\r\n")

	nullBulk  = []byte("$-1\r\n")
	nullArray = []byte("*-1\r\n")
	nullRESP3 = []byte("_\r\n")
)

func null(resp3 bool) []byte {
	if resp3 {
		return nullRESP3
	}
	return nullBulk
}

func hasPrefix(data []byte, prefix string) bool {
	return len(data) >= len(prefix) && string(data[:len(prefix)]) == prefix
}

func isError(value []byte) bool { return value[0] == '-' || value[0] == '!' }

func (s *session) resp3() bool { return s.client.Dialect().Version == resp3 }

// reply answers with bytes that were appended to the scratch buffer.
func (s *session) reply(out []byte) {
	s.client.Reply(out)
	s.out = reuse(out)
}

// appendMap appends the header of that many pairs.
func (s *session) appendMap(dst []byte, pairs int) []byte {
	if s.resp3() {
		return resp.AppendHeader(dst, '%', pairs)
	}
	return resp.AppendArray(dst, 2*pairs)
}

// appendAggregate appends the header of a RESP3 set or push, or of the array that
// RESP2 has in its place.
func (s *session) appendAggregate(dst []byte, kind byte, n int) []byte {
	if !s.resp3() {
		kind = '*'
	}
	return resp.AppendHeader(dst, kind, n)
}

// replyText answers with text that is meant to be shown as it is.
func (s *session) replyText(text []byte) {
	if s.resp3() {
		out := append(resp.AppendHeader(s.out, '=', len("txt:")+len(text)), "txt:"...)
		s.reply(append(append(out, text...), '\r', '\n'))
	} else {
		s.reply(resp.AppendBulk(s.out, text))
	}
}

// replyError answers with the parts in a row, the first starting with the error's code.
func (s *session) replyError(parts ...string) {
	out := resp.AppendError(s.out, parts...)
	switch {
	case hasPrefix(out, "-CROSSSLOT"):
		s.client.CountError(stats.CrossShard)
	case hasPrefix(out, "-NOAUTH") || hasPrefix(out, "-WRONGPASS") || hasPrefix(out, "-NOPERM"):
		s.client.CountError(stats.Auth)
	default:
		s.client.CountError(stats.Rejected)
	}
	s.reply(out)
}

// reject answers a command that is not even tried, which spoils an open
// transaction. cmd is nil if it is unknown.
func (s *session) reject(cmd *command.Command, code string, parts ...string) {
	text := strings.Join(parts, "")
	if cmd != nil && cmd.Name == "exec" {
		if !s.watching() || s.client.AwaitReplies() {
			s.endTransaction()
			s.replyError(execAborted, text)
		}
		return
	}
	if s.inMulti() {
		s.tx.spoiled = true
	}
	s.replyError(code, text)
}

// quotedBytes is how much of a client's text Redis repeats in an error.
const quotedBytes = 128

// quote cuts text as Redis's printf does: at a NUL, or after limit bytes.
func quote(text []byte, limit int) string {
	text, _, _ = bytes.Cut(text[:min(len(text), limit)], []byte{0})
	return string(text)
}

func (s *session) syntaxError() { s.replyError("ERR syntax error") }

// badSubcommandArgs is for a subcommand that counts its own arguments.
func (s *session) badSubcommandArgs(req *resp.Request) {
	s.replyError("ERR unknown subcommand or wrong number of arguments for '", quote(req.Arg(1), quotedBytes), "'. Try ",
		strings.ToUpper(string(req.Arg(0))), " HELP.")
}

// together is the remedy for keys that must be in one slot.
func (s *session) together() string {
	switch {
	case s.config.Cluster:
		return "slot. Give them the same hash tag"
	case s.config.Placement.Tag == "":
		return "server. Set the pool's hash_tag and give them the same hash tag, or list their prefix in pin_prefixes"
	default:
		return "server. Give them the same hash tag, or list their prefix in pin_prefixes"
	}
}

func (s *session) crossShard() {
	unchecked := ", or set cross_shard: first_key to route by the first key unchecked"
	if s.config.Cluster {
		unchecked = ""
	}
	s.replyError("CROSSSLOT Keys in request don't hash to the same ", s.together(), unchecked)
}
