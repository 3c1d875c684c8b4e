package topology

import (
	"sync/atomic"
	"time"

	"nuthatch/internal/command"
)

// Facts are what a Redis pool's servers say about themselves. Nothing in them
// changes once they are published. A memcached pool's are empty.
type Facts struct {
	At time.Duration // when the round began
	// Version is the lowest among the Masters that answered, or else the last
	// one known, or else empty.
	Version string
	// Valkey is as last known too. Every Valkey gives 7.2.4 as its Version.
	Valkey Valkey
	Info   []map[string]string // the INFO fields of each of the Shards that answered
	Config map[string]string   // harmless settings of one server, as last known

	Commands *command.Learned // as last known; never nil
	// CommandsAt is when the last round that was asked for commands began.
	CommandsAt time.Duration
}

// AtLeast reports whether Version is known, and is not lower than version.
func (f *Facts) AtLeast(version string) bool {
	return f.Version != "" && compareVersions(f.Version, version) >= 0
}

// Valkey describes a pool in which every master that answered is a Valkey. It is
// zero for any other pool.
type Valkey struct {
	Version string // the lowest
	// AsRedis means that it calls itself Redis in HELLO, as version 7.2 does, and
	// later ones with extended-redis-compatibility.
	AsRedis bool
}

// factsExchange passes requests and Facts between workers and a Monitor, with no lock.
type factsExchange struct {
	latest         atomic.Pointer[Facts]
	wanted         atomic.Bool
	commandsWanted atomic.Bool
	wake           signal
}

// Facts returns the result of the latest round, or nil before the first.
func (p *Pool) Facts() *Facts { return p.facts.latest.Load() }

// WantFacts asks for a round that begins after the call, and that is published
// even if no server answers. With commands, the round also reads COMMAND,
// unless that was done within the last second. So does the first round, and any
// that finds a new version. WantFacts never blocks.
func (p *Pool) WantFacts(commands bool) {
	if commands {
		p.facts.commandsWanted.Store(true)
	}
	if !p.facts.wanted.Swap(true) {
		p.facts.wake.raise()
	}
}

// TakeFactsRequest reports what WantFacts has asked for since the last call.
// The caller then owes a SetFacts.
func (p *Pool) TakeFactsRequest() (wanted, commands bool) {
	if !p.facts.wanted.Swap(false) {
		return false, false
	}
	return true, p.facts.commandsWanted.Swap(false)
}

// SetFacts publishes facts, which it takes.
func (p *Pool) SetFacts(facts *Facts) {
	if facts.Commands == nil {
		facts.Commands = &command.Learned{}
	}
	p.facts.latest.Store(facts)
}
