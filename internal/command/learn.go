package command

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"nuthatch/internal/respvalue"
)

// The reasons for refusing a learned command.
const (
	learnedPublishes   = "it is a publish/subscribe command that the proxy does not know"
	learnedAdministers = "it administers one server, so send it to that server"
	learnedKeyless     = "it names no key, so the proxy cannot tell which server it is for"
	learnedMovable     = "the server does not say where its keys are in a form that the proxy can follow"
	learnedContainer   = "it needs a known subcommand"
)

var learnedFlags = map[string]Flags{
	"write": Write, "readonly": ReadOnly, "blocking": Blocking, "admin": Admin, "pubsub": PubSub, "no_multi": NoMulti,
	"module": Module,
}

// The fields of an entry in COMMAND's reply. Those from entryTips on came with Redis 7.
const (
	entryName = iota
	entryArity
	entryFlags
	entryFirstKey
	entryLastKey
	entryKeyStep
	entryCategories
	entryTips
	entryKeySpecs
	entrySubcommands
)

// Learned holds a server's own account of its commands. It is immutable. Nil and
// the zero value stand for a server that gave none, and defer to the built-in table.
type Learned struct {
	// builtIn holds, by Index, each built-in command as the server has it, or nil.
	builtIn []*Command
	// byName holds what the table lacks. A built-in command is here only if the
	// server has more subcommands for it, and then has just those.
	byName map[string]*Command
}

// Learn reads a RESP2 reply to COMMAND, which it borrows. A command that is not
// built in is routed only if its keys can be found; any other is Refused.
func Learn(reply []byte) (*Learned, error) {
	list, err := respvalue.Parse(reply)
	if err != nil {
		return nil, fmt.Errorf("COMMAND: %w", err)
	}
	if list.Kind != respvalue.Array || len(list.Items) == 0 {
		return nil, errors.New("COMMAND: the reply is not a list of commands")
	}
	l := &Learned{builtIn: []*Command{nil}, byName: map[string]*Command{}}
	for _, c := range All() {
		// A server that lacks one of Redis 7.0's commands is left to say so itself,
		// since older ones do not list their subcommands.
		if c.Flags&Newer != 0 {
			c = nil
		}
		l.builtIn = append(l.builtIn, c)
	}
	for _, entry := range list.Items {
		l.add(entry)
	}
	return l, nil
}

// Listed reports whether the server has listed its commands.
func (l *Learned) Listed() bool { return l != nil && l.builtIn != nil }

// Describe returns a built-in command as the server has it: c itself if they
// agree, and nil if the server lacks it.
func (l *Learned) Describe(c *Command) *Command {
	if !l.Listed() {
		return c
	}
	return l.builtIn[c.Index]
}

// Find returns the command or subcommand that args name, as the server has it, or nil.
func (l *Learned) Find(args Args) *Command {
	if c := BuiltIn(args.Arg(0)).Resolve(args); c != nil {
		return l.Describe(c)
	}
	return l.lookup(args.Arg(0)).Resolve(args)
}

// Has reports whether the server has a command of that name, which it borrows.
func (l *Learned) Has(name []byte) bool {
	if c := BuiltIn(name); c != nil {
		return l.Describe(c) != nil
	}
	return l.lookup(name) != nil
}

func (l *Learned) lookup(name []byte) *Command {
	if l == nil {
		return nil
	}
	return lookupIn(l.byName, name)
}

// add takes in one entry of the reply, unless it is malformed.
func (l *Learned) add(entry respvalue.Value) {
	c := describeEntry(entry)
	if c == nil {
		return
	}
	known, subEntries := BuiltIn([]byte(c.Name)), entry.At(entrySubcommands).Items
	if known != nil {
		l.builtIn[known.Index] = known.amended(c, entry)
		if known.Flags&Newer != 0 && len(subEntries) == 0 { // an older module tells them apart by itself
			for _, sub := range known.subcommands {
				l.builtIn[sub.Index] = sub
			}
		}
	}
	for _, subEntry := range subEntries {
		if sub := describeEntry(subEntry); sub != nil {
			l.addSubcommand(c, known, sub, subEntry)
		}
	}
	if c.HasSubcommands() {
		c.Route, c.Refusal, c.keys = Refused, learnedContainer, nil
	}
	if known == nil || c.HasSubcommands() {
		l.byName[c.Name] = c
	}
}

// addSubcommand adds sub to parent, unless known, the built-in parent, has it.
func (l *Learned) addSubcommand(parent, known, sub *Command, entry respvalue.Value) {
	own, ok := strings.CutPrefix(sub.Name, parent.Name+"|")
	if !ok {
		return
	}
	if known != nil {
		if knownSub := known.Subcommand([]byte(own)); knownSub != nil {
			l.builtIn[knownSub.Index] = knownSub.amended(sub, entry)
			return
		}
	}
	parent.subcommands = append(parent.subcommands, sub)
}

// describeEntry makes a command of an entry alone, or returns nil if that is malformed.
func describeEntry(entry respvalue.Value) *Command {
	name := entry.At(entryName).Text
	if len(entry.Items) <= entryKeyStep || name == "" || len(name) > maxNameBytes {
		return nil
	}
	c := &Command{Name: string(appendLowerCase(nil, []byte(name))), Arity: cmp.Or(entry.At(entryArity).Int(), -1)}
	for _, flag := range entry.At(entryFlags).Items {
		c.Flags |= learnedFlags[flag.Text]
	}
	if entry.At(entryCategories).Has("@blocking") {
		c.Flags |= Blocking
	}
	if strings.Contains(name, ".") { // the only sign before Redis 7
		c.Flags |= Module
	}
	keys, usable := learnKeys(entry)
	if usable {
		c.keys = keys
	}
	switch tips := entry.At(entryTips); {
	case c.Flags&Admin != 0:
		c.Refusal = learnedAdministers
	case c.Flags&PubSub != 0:
		c.Refusal = learnedPublishes
	case !usable:
		c.Refusal = learnedMovable
	case len(keys) == 0:
		c.Refusal = learnedKeyless
	case c.Flags&Blocking == 0 && (searches(c.Name) || tips.Has("request_policy:all_shards") || tips.Has("request_policy:all_nodes")):
		c.Route = Searches
	default:
		// A module need not declare that a command can block, and TS.READ does
		// not. The option that makes one wait is called BLOCK by convention.
		if c.Route = Blocks; c.Flags&Blocking == 0 {
			c.Flags |= BlockOption
		}
	}
	return c
}
