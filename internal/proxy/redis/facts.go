package redis

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/glob"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

const (
	// factsPatience is how long a command waits for the control plane to ask
	// the servers. That has its own, shorter deadlines.
	factsPatience = time.Second

	// factsLife is how long the servers' version and settings are taken on trust.
	factsLife = time.Minute

	// commandsLife is how long after reading the servers' commands a worker calls
	// a command unknown without asking them again.
	commandsLife = 5 * time.Second

	// assumedVersion is reported while no server has told its own.
	assumedVersion = "7.0.0"
)

var noFacts topology.Facts

// freshFacts returns what the servers said after the current request arrived. It
// reports false if it has postponed the request for that.
func (s *session) freshFacts(commands bool) (*topology.Facts, bool) {
	top := s.pool.Topology()
	if s.waitingSince == 0 {
		top.WantFacts(commands)
	}
	facts := top.Facts()
	if facts == nil {
		facts = &noFacts
	}
	at := facts.At
	if commands {
		at = facts.CommandsAt
	}
	return facts, s.waitFor(s.waitingSince != 0 && at >= s.waitingSince, factsPatience)
}

// knownFacts is freshFacts for what seldom changes: it waits only the first time.
func (s *session) knownFacts() (*topology.Facts, bool) {
	top := s.pool.Topology()
	facts := top.Facts()
	if facts == nil {
		return s.freshFacts(false)
	}
	if facts.Version == "" || s.pool.Now()-facts.At > factsLife {
		top.WantFacts(false)
	}
	s.waitingSince = 0
	return facts, true
}

func versionOf(facts *topology.Facts) string {
	if facts.Version == "" {
		return assumedVersion
	}
	return facts.Version
}

func majorVersion(version string) int {
	text, _, _ := strings.Cut(version, ".")
	major, _ := strconv.Atoi(text) // 0 for a version of no known form
	return major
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

	cmd, parent := s.findLearned(req)
	// Clients try new subcommands as they connect, and should not wait for that.
	stale := s.commandsReadAt == 0 || s.pool.Now()-s.commandsReadAt > commandsLife
	if cmd == nil && s.authenticated && !command.IsWord(name, "client") && (stale || s.waitingSince != 0) {
		if _, ok := s.freshFacts(true); !ok {
			return nil
		}
		s.commandsReadAt = s.pool.Now()
		cmd, parent = s.findLearned(req)
	}
	s.waitingSince = 0

	if cmd == nil && parent {
		s.unknownSubcommand(req)
	} else if cmd == nil {
		s.unknownCommand(req)
	}
	return cmd
}

// findLearned also reports whether req names a command that has subcommands.
func (p *protocol) findLearned(req *resp.Request) (cmd *command.Command, parent bool) {
	if facts := p.pool.Topology().Facts(); facts != nil {
		cmd = facts.Commands.Lookup(req.Arg(0))
	}
	if cmd != nil && cmd.HasSubcommands() && req.Len() > 1 {
		return cmd.Subcommand(req.Arg(1)), true
	}
	return cmd, command.Lookup(req.Arg(0)) != nil
}

// lookup finds the command of a request that was identified earlier.
func (p *protocol) lookup(req *resp.Request) *command.Command {
	cmd := command.Lookup(req.Arg(0))
	if cmd != nil && cmd.HasSubcommands() && req.Len() > 1 {
		cmd = cmd.Subcommand(req.Arg(1))
	}
	if cmd == nil {
		cmd, _ = p.findLearned(req)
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

// configGet shows the settings that clients and tools ask about, as one server has them.
func (s *session) configGet(_ *command.Command, req *resp.Request) {
	facts, ok := s.freshFacts(false)
	if !ok {
		return
	}
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(facts.Config)), func(name string) bool {
		for i := 2; i < req.Len(); i++ {
			if glob.Match(strings.ToLower(string(req.Arg(i))), name) {
				return false
			}
		}
		return true
	})
	out := s.appendMap(s.out, len(names))
	for _, name := range names {
		out = resp.AppendBulk(resp.AppendBulk(out, name), facts.Config[name])
	}
	s.reply(out)
}
