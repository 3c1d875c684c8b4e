package redis

import (
	"cmp"
	"strings"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// commandsLife is how long after reading the servers' commands a worker calls a
// command unknown, or its number of arguments wrong, without asking them again.
const commandsLife = 5 * time.Second

// identify finds the command and checks what Redis checks before it runs one,
// in the same order. It returns nil if it has replied with an error, or has
// postponed the request.
func (s *session) identify(req *resp.Request) *command.Command {
	cmd := command.Lookup(req.Arg(0)).Resolve(req)
	var barred string
	if cmd != nil && s.plain[cmd.Index] && cmd.ArityOK(req.Len()) {
		s.client.Count(cmd.Index)
	} else if cmd = s.identifyOther(cmd, req); cmd != nil {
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

// identifyOther finds the command of a request that the built-in table does not
// settle. builtIn is what command.Lookup has found, if anything.
func (s *session) identifyOther(builtIn *command.Command, req *resp.Request) *command.Command {
	s.client.Count(0)
	name := req.Arg(0)
	// A web page can make a browser send an HTTP request here, whose body would
	// run as inline commands. Redis hangs up at these two words too.
	if builtIn == nil && (command.IsWord(name, "post") || command.IsWord(name, "host:")) {
		s.hangUpOnHTTP()
		return nil
	}

	s.followLearned()
	cmd := s.learned.Find(req)
	if s.asksServers || s.mustAskAbout(cmd, req) {
		if _, ok := s.freshFacts(true); !ok {
			s.asksServers = true
			return nil
		}
		s.asksServers, s.commandsReadAt = false, s.pool.Now()
		cmd = s.learned.Find(req)
	}

	switch {
	case cmd != nil:
		s.client.Count(cmd.Index)
	case req.Len() > 1 && s.learned.Has(name):
		s.unknownSubcommand(req)
	default:
		s.unknownCommand(req)
	}
	return cmd
}

// mustAskAbout reports whether a request has to wait until the servers have been
// asked for their commands. cmd is what is known of it so far, or nil.
func (s *session) mustAskAbout(cmd *command.Command, req *resp.Request) bool {
	asked := s.commandsReadAt != 0
	switch {
	case !s.authenticated || s.waitingSince != 0 || (asked && s.pool.Now()-s.commandsReadAt <= commandsLife):
		return false
	case cmd == nil:
		// Clients try new subcommands as they connect, and should not wait for that.
		return !command.IsWord(req.Arg(0), "client")
	case !cmd.ArityOK(req.Len()):
		// The servers may have gained an option, or have been upgraded.
		return req.Len() > 1 && cmd.Route != command.Local && cmd.Route != command.Refused
	case s.learned.Listed():
		return false
	case cmd.Flags&command.Newer == 0 && (cmd.Flags&command.Varies == 0 || !s.inMulti()):
		// Only in a transaction does the proxy accept such a command in the server's place.
		return false
	case asked:
		// They gave no list, so the table serves until they do.
		s.commandsReadAt = s.pool.Now()
		s.pool.Topology().WantFacts(true)
		return false
	default:
		return true
	}
}

// followLearned takes up the servers' latest account of their commands. It is
// kept off the path of plain commands, and runs for every new client instead.
func (p *protocol) followLearned() {
	if facts := p.pool.Topology().Facts(); facts != nil && facts.Commands != p.learned {
		p.learned = facts.Commands
		p.findPlainCommands()
	}
}

func (p *protocol) findPlainCommands() {
	p.plain = append(p.plain[:0], false)
	for _, cmd := range command.All() {
		p.plain = append(p.plain, p.whyBarred(cmd) == "" && p.learned.Describe(cmd) == cmd &&
			(p.learned.Listed() || cmd.Flags&(command.Newer|command.Varies) == 0))
	}
}

// lookup finds the command of a request that was identified earlier.
func (p *protocol) lookup(req *resp.Request) *command.Command {
	if cmd := p.learned.Find(req); cmd != nil {
		return cmd
	}
	return cmp.Or(command.BuiltIn(req.Arg(0)).Resolve(req), &forgotten)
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
