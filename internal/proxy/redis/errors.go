package redis

import (
	"bytes"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// quotedBytes is how much of a client's text Redis repeats in an error.
const quotedBytes = 128

// replyError answers with the parts in a row, the first starting with the error's code.
func (s *session) replyError(parts ...string) {
	s.reply(resp.AppendError(s.out, parts...))
}

// reply answers with bytes that were appended to the scratch buffer.
func (s *session) reply(out []byte) {
	s.client.Reply(out)
	s.out = reuse(out)
}

// quote cuts text as Redis's printf does: at a NUL, or after limit bytes.
func quote(text []byte, limit int) string {
	text, _, _ = bytes.Cut(text[:min(len(text), limit)], []byte{0})
	return string(text)
}

func (s *session) unknownCommand(req *resp.Request) {
	// A web page can make a browser send an HTTP request here, whose body would
	// run as inline commands. Redis hangs up at these two words too.
	if name := req.Arg(0); bytes.EqualFold(name, []byte("post")) || bytes.EqualFold(name, []byte("host:")) {
		s.client.Abandon()
		return
	}
	var args strings.Builder
	for i := 1; i < req.Len() && args.Len() < quotedBytes; i++ {
		args.WriteString("'" + quote(req.Arg(i), quotedBytes-args.Len()) + "' ")
	}
	s.replyError("ERR unknown command '", quote(req.Arg(0), quotedBytes), "', with args beginning with: ", args.String())
}

func (s *session) unknownSubcommand(req *resp.Request) {
	s.replyError("ERR unknown subcommand '", quote(req.Arg(1), quotedBytes), "'. Try ",
		strings.ToUpper(string(req.Arg(0))), " HELP.")
}

func (s *session) wrongArity(cmd *command.Command) {
	s.replyError("ERR wrong number of arguments for '", cmd.Name, "' command")
}

func (s *session) crossShard() {
	remedy := "Give them the same hash tag"
	if s.config.Placement.Tag == "" {
		remedy = "Set the pool's hash_tag and give them the same hash tag"
	}
	s.replyError("CROSSSLOT Keys in request don't hash to the same server. ", remedy,
		", or set cross_shard: first_key to route by the first key unchecked")
}
