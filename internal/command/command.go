// Package command describes Redis commands as data: how many arguments each
// takes, which of them are keys, and how the proxy routes it.
//
// What the server says about a command is generated into facts.go. What the
// proxy does with it is decided in policy.go. Nothing here allocates or locks
// once the package is initialised.
package command

//go:generate go run ./gen -o facts.go

// Args is a request's argument list. Arg(0) is the command's name, and Arg
// lends its result for the length of the call that asked for it.
type Args interface {
	Len() int
	Arg(i int) []byte
}

// Flags are the properties that the server reports for a command.
type Flags uint16

// The server's flags that matter to a proxy.
const (
	Write    Flags = 1 << iota // may change data
	ReadOnly                   // reads data and changes none
	Blocking                   // may hold its connection until something happens
	Admin                      // manages the server
	PubSub                     // belongs to publish/subscribe
	NoAuth                     // allowed before authentication
	NoMulti                    // not allowed in a transaction
)

// Route says where a command goes.
type Route uint8

// The zero Route is Refused, so a command that nobody decided on is never forwarded.
const (
	Refused  Route = iota // nowhere; Command.Refusal says why
	FirstKey              // to the server of its only key, argument 1
	Keys                  // to the server that all of AppendKeys share; to any if there are none
	Split                 // one fragment per server; keys start at argument 1, KeyStep apart
	Keyless               // to any one server
	Local                 // the proxy answers; Command.ID says which command it is
)

// Merge says how the replies to a Split command's fragments become one.
type Merge uint8

// The merge rules.
const (
	MergeNone  Merge = iota // the command is not split
	MergeArray              // one array, its elements in the order of the request's keys
	MergeSum                // the sum of the integers
	MergeOK                 // +OK if every fragment says so
)

// ID names the commands that the proxy has code of its own for.
type ID uint8

// Every Local command has an ID.
const (
	Other ID = iota
	Auth
	Echo
	Ping
	Quit
	Select
)

// A Command is one command or subcommand. All workers share it, so it is never modified.
type Command struct {
	Name    string // lower case; "client|id" for a subcommand
	Arity   int    // arguments, the name included; -n means n or more
	Flags   Flags
	Route   Route
	Merge   Merge
	ID      ID
	KeyStep int    // Split: the arguments that go with each key, itself included
	Refusal string // Refused: completes "'keys' is not supported by this proxy: "

	keys        []keySpec
	subcommands []*Command
}

// ArityOK reports whether argc arguments, the name included, suit the command.
// A Split command must also divide evenly among its keys, or a fragment would
// run although the server rejects the whole.
func (c *Command) ArityOK(argc int) bool {
	if c.Arity >= 0 {
		return argc == c.Arity
	}
	return argc >= -c.Arity && (c.KeyStep < 2 || (argc-1)%c.KeyStep == 0)
}

// HasSubcommands reports whether argument 1, when there is one, names a
// subcommand. The subcommand's arity and route then apply instead of c's.
func (c *Command) HasSubcommands() bool { return len(c.subcommands) > 0 }

// Subcommand finds a subcommand by its own name ("id") in any letter case, or
// returns nil. It borrows name.
func (c *Command) Subcommand(name []byte) *Command {
	for _, sub := range c.subcommands {
		if isWord(name, sub.Name[len(c.Name)+1:]) {
			return sub
		}
	}
	return nil
}
