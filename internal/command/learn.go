package command

import (
	"errors"
	"fmt"
	"strings"

	"nuthatch/internal/respvalue"
)

// maxLearnedNameBytes lets Lookup fold a name on its stack. A command with a
// longer name stays unknown.
const maxLearnedNameBytes = 64

// The reasons for refusing a learned command.
const (
	learnedBlocks      = "it can block a connection that other clients share"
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

// The fields of an entry in COMMAND's reply. Those from entryKeySpecs on came with Redis 7.
const (
	entryName = iota
	entryArity
	entryFlags
	entryFirstKey
	entryLastKey
	entryKeyStep
	entryKeySpecs    = 8
	entrySubcommands = 9
)

// Learned holds the commands that a server has and the built-in table lacks.
// It is immutable, and nil and the zero value are both empty.
type Learned struct {
	byName map[string]*Command
}

// Learn reads a RESP2 reply to COMMAND, which it borrows. A command is routed
// only if it is plain and its keys can be found; any other is Refused.
func Learn(reply []byte) (*Learned, error) {
	list, err := respvalue.Parse(reply)
	if err != nil {
		return nil, fmt.Errorf("COMMAND: %w", err)
	}
	if list.Kind != respvalue.Array {
		return nil, errors.New("COMMAND: the reply is not a list")
	}
	l := &Learned{byName: map[string]*Command{}}
	for _, entry := range list.Items {
		if c := learnEntry(entry); c != nil {
			l.byName[c.Name] = c
		}
	}
	return l, nil
}

// Lookup finds a command by name in any letter case, or returns nil. It borrows
// name. A built-in command is found only if the server has more subcommands for
// it, and Subcommand then finds just those.
func (l *Learned) Lookup(name []byte) *Command {
	if l == nil || len(name) > maxLearnedNameBytes {
		return nil
	}
	var room [maxLearnedNameBytes]byte
	return l.byName[string(appendLowerCase(room[:0], name))]
}

func appendLowerCase(dst, name []byte) []byte {
	for _, b := range name {
		if b-'A' < 26 {
			b += 'a' - 'A'
		}
		dst = append(dst, b)
	}
	return dst
}

// learnEntry returns nil if entry is malformed or tells nothing new.
func learnEntry(entry respvalue.Value) *Command {
	c := describeEntry(entry)
	if c == nil {
		return nil
	}
	builtIn := Lookup([]byte(c.Name))
	for _, subEntry := range entry.At(entrySubcommands).Items {
		sub := describeEntry(subEntry)
		if sub == nil {
			continue
		}
		own, ok := strings.CutPrefix(sub.Name, c.Name+"|")
		if ok && (builtIn == nil || builtIn.Subcommand([]byte(own)) == nil) {
			c.subcommands = append(c.subcommands, sub)
		}
	}
	if c.HasSubcommands() {
		c.Route, c.Refusal, c.keys = Refused, learnedContainer, nil
	} else if builtIn != nil {
		return nil
	}
	return c
}

func describeEntry(entry respvalue.Value) *Command {
	name := entry.At(entryName).Text
	if len(entry.Items) <= entryKeyStep || name == "" || len(name) > maxLearnedNameBytes {
		return nil
	}
	c := &Command{Name: string(appendLowerCase(nil, []byte(name))), Arity: entry.At(entryArity).Int()}
	if c.Arity == 0 {
		c.Arity = -1
	}
	for _, flag := range entry.At(entryFlags).Items {
		c.Flags |= learnedFlags[flag.Text]
	}
	if strings.Contains(name, ".") { // the only sign before Redis 7
		c.Flags |= Module
	}
	keys, usable := learnKeys(entry)
	switch {
	case c.Flags&Blocking != 0:
		c.Refusal = learnedBlocks
	case c.Flags&Admin != 0:
		c.Refusal = learnedAdministers
	case c.Flags&PubSub != 0:
		c.Refusal = learnedPublishes
	case !usable:
		c.Refusal = learnedMovable
	case len(keys) == 0:
		c.Refusal = learnedKeyless
	case len(keys) == 1 && keys[0] == firstKey[0] && c.Arity != 1:
		c.Route, c.keys = FirstKey, keys
		// Modules declare -1 and count for themselves, but FirstKey promises an argument 1.
		if c.Arity == -1 {
			c.Arity = -2
		}
	default:
		c.Route, c.keys = Keys, keys
	}
	return c
}
