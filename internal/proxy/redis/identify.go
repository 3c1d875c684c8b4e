package redis

import (
	"strings"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// commandsLife is how long after reading the servers' commands a worker calls a
// command unknown without asking them again.
const commandsLife = 5 * time.Second

// identify finds the command and checks what Redis checks before it runs one,
// in the same order. It returns nil if it has replied with an error, or has
// postponed the request.
func (s *session) identify(req *resp.Request) *command.Command {
	s.client.Count(0)
	cmd := command.Lookup(req.Arg(0)).Resolve(req)
	var barred string
	if cmd != nil {
		barred = s.barred[cmd.Index]
		s.client.Count(cmd.Index)
	} else if cmd = s.identifyLearned(req); cmd != nil {
		barred = s.whyBarred(cmd)
	} else {
		return nil
	}

	switch {
	case !cmd.ArityOK(req.Len()):
		s.reject(cmd, "ERR ", "wrong number of arguments for '", cmd.Name, "' command")
	case !s.authenticated && cmd.Flags&command.NoAuth == 0:
		s.reject(cmd, "", "NOAUTH Authentication required.")
	case s.limited && !s.permitted(cmd, req):
	case s.subs != nil && s.onlySubscribes() && cmd.Flags&command.Subscribed == 0:
		s.reject(cmd, "ERR ", "Can't execute '", cmd.Name,
			"': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context")
	case barred != "" && (s.waitingSince == 0 || cmd.Route == command.Refused): // one that has begun to wait must come to its end
		s.reject(cmd, "ERR ", "'", cmd.Name, "' is not supported by this proxy: ", barred)
	default:
		return cmd
	}
	return nil
}

// identifyLearned is identify for a command that the built-in table lacks.
func (s *session) identifyLearned(req *resp.Request) *command.Command {
	name := req.Arg(0)
	// A web page can make a browser send an HTTP request here, whose body would
	// run as inline commands. Redis hangs up at these two words too.
	if command.IsWord(name, "post") || command.IsWord(name, "host:") {
		s.hangUpOnHTTP()
		return nil
	}

	cmd := s.learned().Lookup(name).Resolve(req)
	// Clients try new subcommands as they connect, and should not wait for that.
	stale := s.commandsReadAt == 0 || s.pool.Now()-s.commandsReadAt > commandsLife
	if cmd == nil && s.authenticated && !command.IsWord(name, "client") && (stale || s.waitingSince != 0) {
		if _, ok := s.freshFacts(true); !ok {
			return nil
		}
		s.commandsReadAt = s.pool.Now()
		cmd = s.learned().Lookup(name).Resolve(req)
	}
	s.waitingSince = 0

	switch {
	case cmd != nil:
	case req.Len() > 1 && (command.Lookup(name) != nil || s.learned().Lookup(name) != nil):
		s.unknownSubcommand(req)
	default:
		s.unknownCommand(req)
	}
	return cmd
}

// learned returns what the servers have beyond the built-in table, or nil.
func (p *protocol) learned() *command.Learned {
	if facts := p.pool.Topology().Facts(); facts != nil {
		return facts.Commands
	}
	return nil
}

// lookup finds the command of a request that was identified earlier.
func (p *protocol) lookup(req *resp.Request) *command.Command {
	cmd := command.Lookup(req.Arg(0)).Resolve(req)
	if cmd == nil {
		cmd = p.learned().Lookup(req.Arg(0)).Resolve(req)
	}
	if cmd == nil {
		return &forgotten
	}
	return cmd
}

// forgotten stands for a learned command that the servers no longer list.
var forgotten = command.Command{Route: command.Keyless}

func (s *session) hangUpOnHTTP() {
	if w := (warning{message: "closing a client that speaks HTTP"}); !s.warned[w] {
		s.warned[w] = true
		s.log.Warn(w.message, "client", s.client.Peer().String())
	}
	s.client.Abandon()
}

func (s *session) unknownCommand(req *resp.Request) {
	var args strings.Builder
	for i := 1; i < req.Len() && args.Len() < quotedBytes; i++ {
		args.WriteString("'" + quote(req.Arg(i), quotedBytes-args.Len()) + "' ")
	}
	s.reject(nil, "ERR ", "unknown command '", quote(req.Arg(0), quotedBytes), "', with args beginning with: ", args.String())
}

func (s *session) unknownSubcommand(req *resp.Request) {
	s.reject(nil, "ERR ", "unknown subcommand '", quote(req.Arg(1), quotedBytes), "'. Try ",
		strings.ToUpper(string(req.Arg(0))), " HELP.")
}
