// Package command describes Redis commands as data: how many arguments each
// takes, which of them are keys, and how the proxy routes it.
//
// What Redis and Valkey say about a command is generated into facts.go. What the
// proxy does with it is decided in policy.go. What a pool's own servers say is
// read in learn.go, and amends the table as amend.go allows. Looking a command
// up neither allocates nor locks.
package command

import (
	"slices"
	"strings"
)

//go:generate go run ./gen -o facts.go
//go:generate go run ./gendoc ../../docs/commands.md

// Args is a request's argument list. Arg(0) is the command's name, and Arg
// lends its result for the length of the call that asked for it.
type Args interface {
	Len() int
	Arg(i int) []byte
}

// Flags are the properties that the server reports for a command.
type Flags uint32

// The server's flags that matter to a proxy, then those that come from comparing
// servers, then those that the policy adds.
const (
	Write    Flags = 1 << iota // may change data
	ReadOnly                   // reads data and changes none
	Blocking                   // may hold its connection until something happens
	Admin                      // manages the server
	PubSub                     // belongs to publish/subscribe
	NoAuth                     // allowed before authentication
	NoMulti                    // not allowed in a transaction
	Module                     // comes from a module

	Newer  // Redis 7.0 lacks it, so the pool's servers may too
	Varies // servers differ in whether they accept it, by arity or inside a transaction

	Script      // runs code that can make up any reply
	Guarded     // refused unless it is in allow_commands
	Subscribed  // allowed to a RESP2 client that has subscriptions
	Immediate   // runs at once in a transaction
	Queueable   // a Local or Broadcast command that any one server can run in a transaction
	OneServer   // a Local command that the only server of a pool can run in a transaction
	MasterOnly  // reads, but changes something that a replica does not pass on
	Fetches     // replies with a string or a null for each key or field
	Everyone    // about the connection or the server, and allowed to any user
	BlockOption // blocks only if it has the argument BLOCK
	WhileBusy   // a server answers it while a script runs
)

// Route says where a command goes.
type Route uint8

// The zero Route is Refused, so a command that nobody decided on is never forwarded.
const (
	Refused   Route = iota // nowhere; Command.Refusal says why
	FirstKey               // to the server of its only key, argument 1
	Keys                   // to the server that all of AppendKeys share; to any if there are none
	Split                  // one fragment per server if Command.Layout allows, or else as Keys
	Keyless                // to any one server
	Local                  // the proxy has code of its own for it
	Blocks                 // as Keys, on an exclusive connection if it may block
	Broadcast              // to every server, with the replies merged
	Searches               // uses keys that it does not name, so only a pool's sole server can answer
)

// Merge says how the replies to a Split or Broadcast command's fragments become one.
type Merge uint8

// The merge rules.
const (
	MergeNone    Merge = iota // the command is not split
	MergeArray                // one array, its elements in the order of the request's keys
	MergeSum                  // the sum of the integers
	MergeOK                   // +OK if every fragment says so
	MergeSame                 // the first reply, if none is an error
	MergeJoin                 // one array with the elements of all
	MergeAny                  // any reply that is not null
	MergeAll                  // an array of integers: 1 where all have 1
	MergeSuccess              // any reply that is not an error
	MergeRunning              // the FUNCTION STATS of a server that is running one
)

// A Command is one command or subcommand. All workers share it, so it is never modified.
type Command struct {
	Name    string // lower case; "client|id" for a subcommand
	Arity   int    // arguments, the name included; -n means n or more
	Flags   Flags
	Route   Route
	Merge   Merge
	Index   int    // its place in All, from 1; 0 for a learned command
	Refusal string // Refused: completes "'keys' is not supported by this proxy: "

	keys        []keySpec
	subcommands []*Command
}

// ArityOK reports whether argc arguments, the name included, suit the command.
func (c *Command) ArityOK(argc int) bool {
	return argc == c.Arity || (c.Arity < 0 && argc >= -c.Arity)
}

// NamesKeys reports whether any of the command's arguments can be keys.
func (c *Command) NamesKeys() bool { return len(c.keys) > 0 }

// RoutedByKeys reports whether the command's keys decide where it goes.
func (c *Command) RoutedByKeys() bool {
	return c.Route == FirstKey || c.Route == Keys || c.Route == Split || c.Route == Blocks
}

// Among reports whether names holds the command, or the one whose subcommand it is.
func (c *Command) Among(names []string) bool {
	parent, _, _ := strings.Cut(c.Name, "|")
	return slices.Contains(names, c.Name) || slices.Contains(names, parent)
}

// HasSubcommands reports whether argument 1, when there is one, names a
// subcommand. The subcommand's arity and route then apply instead of c's.
func (c *Command) HasSubcommands() bool { return len(c.subcommands) > 0 }

// Resolve returns the subcommand of c that args name, or nil if c lacks it. It
// returns c if that is nil or has no subcommands, or if args name none. It is
// small enough to be inlined, so that a plain command pays for no call.
func (c *Command) Resolve(args Args) *Command {
	if c == nil || len(c.subcommands) == 0 {
		return c
	}
	return c.namedBy(args)
}

func (c *Command) namedBy(args Args) *Command {
	if args.Len() < 2 {
		return c
	}
	return c.Subcommand(args.Arg(1))
}

// Subcommand finds a subcommand by its own name ("id") in any letter case, or
// returns nil. It borrows name.
func (c *Command) Subcommand(name []byte) *Command {
	for _, sub := range c.subcommands {
		if IsWord(name, sub.Name[len(c.Name)+1:]) {
			return sub
		}
	}
	return nil
}
