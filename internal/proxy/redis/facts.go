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
	s.followLearned()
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
	s.followLearned()
	s.waitingSince = 0
	return facts, true
}

func versionOf(facts *topology.Facts) string {
	if facts.Version == "" {
		return assumedVersion
	}
	return facts.Version
}

// valkeyMajor is the major version of the pool's servers if they are Valkey, and
// otherwise 0. It does not wait for them to say.
func (p *protocol) valkeyMajor() int {
	if facts := p.pool.Topology().Facts(); facts != nil {
		return majorVersion(facts.Valkey.Version)
	}
	return 0
}

// since72 reports whether the servers are known to be of version 7.2 or later,
// which every Valkey is. It does not wait for them to say.
func (p *protocol) since72() bool {
	facts := p.pool.Topology().Facts()
	return facts != nil && facts.AtLeast("7.2")
}

func majorVersion(version string) int {
	text, _, _ := strings.Cut(version, ".")
	major, _ := strconv.Atoi(text) // 0 for a version of no known form
	return major
}

// configGet shows the settings that clients and tools ask about, as one server has them.
func (s *session) configGet(_ *command.Command, req *resp.Request) {
	facts, ok := s.freshFacts(false)
	if !ok {
		return
	}
	// As in Redis, a setting that is asked for by name comes back spelled that way.
	spellings := map[string]string{}
	for i := req.Len() - 1; i >= 2; i-- { // the first to match has the last word
		asked := string(req.Arg(i))
		pattern := strings.ToLower(asked)
		for name := range facts.Config {
			if name == pattern {
				spellings[name] = asked
			} else if glob.Match(pattern, name) {
				spellings[name] = name
			}
		}
	}
	out := s.appendMap(s.out, len(spellings))
	for _, name := range slices.Sorted(maps.Keys(spellings)) {
		out = resp.AppendBulk(resp.AppendBulk(out, spellings[name]), facts.Config[name])
	}
	s.reply(out)
}
