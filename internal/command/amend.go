package command

import (
	"slices"

	"nuthatch/internal/respvalue"
)

// amended returns the built-in command c as a server has described it in entry,
// of which said was made. That is c itself if they agree.
//
// The server's word counts for arity, flags and keys. It never lifts a refusal,
// puts a blocking command on a shared connection, or changes the arguments that
// the proxy's own code is given.
func (c *Command) amended(said *Command, entry respvalue.Value) *Command {
	if c.Route == Refused {
		return c
	}
	a := *c
	a.Flags = a.Flags&^NoMulti | said.Flags&NoMulti
	if c.Route != Local {
		a.amendArity(said.Arity)
		if effect := said.Flags & (Write | ReadOnly); effect == Write || effect == ReadOnly {
			a.Flags = a.Flags&^(Write|ReadOnly) | effect
		}
	}
	// A server without the key specifications of Redis 7 knows less about that
	// version's commands than the table does.
	trusted := c.Flags&Newer != 0 || len(entry.Items) > entryKeySpecs
	if trusted && (c.Route == Searches || c.RoutedByKeys()) {
		a.amendKeys(said.keys, entry.At(entryFlags).Has("movablekeys"))
	}
	if said.Flags&Blocking != 0 && c.RoutedByKeys() {
		a.Route, a.Flags = Blocks, a.Flags|Blocking
	}
	if a.Arity == c.Arity && a.Flags == c.Flags && slices.Equal(a.keys, c.keys) {
		return c
	}
	return &a
}

// amendArity takes a server's arity, but goes on requiring an argument if c did:
// the proxy reads argument 1 unchecked. Modules declare -1 and count for themselves.
func (c *Command) amendArity(arity int) {
	switch {
	case c.ArityOK(1) || (arity != 1 && arity != -1):
		c.Arity = arity
	case arity == -1:
		c.Arity = -2
	}
}

// amendKeys takes a server's keys if it knows of one that c does not. It may well
// know of fewer: RedisJSON 2 declares only the first key of JSON.MGET. And a fixed
// range, which is all that some servers give, cannot stand for keys that move.
func (c *Command) amendKeys(keys []keySpec, movable bool) {
	if !movable && slices.ContainsFunc(c.keys, func(s keySpec) bool { return s.kind != ranged }) {
		return
	}
	sample := sampleArgs(sampleLength)
	if c.Arity > 0 {
		sample = sampleArgs(min(c.Arity, maxLearnedPosition))
	}
	known := c.AppendKeys(nil, sample)
	declared := (&Command{keys: keys}).AppendKeys(nil, sample)
	if !slices.ContainsFunc(declared, func(i int) bool { return !slices.Contains(known, i) }) {
		return
	}
	if c.keys = keys; c.Route == FirstKey || c.Route == Split {
		c.Route, c.Merge = Keys, MergeNone
	}
}

// sampleArgs is a request of that many arguments, any of which can be a count of keys.
type sampleArgs int

const sampleLength = 13

func (n sampleArgs) Len() int     { return int(n) }
func (sampleArgs) Arg(int) []byte { return []byte("2") }
