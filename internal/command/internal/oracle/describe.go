package oracle

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"nuthatch/internal/respvalue"
)

// A Command is an entry of the reply to COMMAND.
type Command struct {
	Name        string
	Arity       int
	Flags       []string
	KeySpecs    []KeySpec
	Subcommands []Command
}

// A KeySpec is a key specification: where a search begins, and how it goes on.
type KeySpec struct {
	Flags       []string
	Begin, Find Step
}

// A Step is one half of a KeySpec.
type Step struct {
	Type    string
	Numbers map[string]int
}

// Version returns the server's version, such as "7.0.15".
func (s *Server) Version() (string, error) {
	reply, err := s.Do("INFO", "server")
	if err != nil {
		return "", err
	}
	_, rest, ok := strings.Cut(reply.Text, "redis_version:")
	if !ok {
		return "", errors.New("INFO gives no redis_version")
	}
	version, _, _ := strings.Cut(rest, "\r\n")
	return version, nil
}

// Commands returns the server's commands in order of name.
func (s *Server) Commands() ([]Command, error) {
	reply, err := s.Do("COMMAND")
	if err != nil {
		return nil, err
	}
	return commands(reply)
}

func commands(reply respvalue.Value) ([]Command, error) {
	var all []Command
	for _, entry := range reply.Items {
		f := entry.Items
		if len(f) < 10 {
			return nil, fmt.Errorf("COMMAND gives %d fields for each command, want the 10 of Redis 7 or later", len(f))
		}
		subcommands, err := commands(f[9])
		if err != nil {
			return nil, err
		}
		c := Command{Name: f[0].Text, Arity: f[1].Int(), Flags: Strings(f[2]), Subcommands: subcommands}
		for _, spec := range f[8].Items {
			c.KeySpecs = append(c.KeySpecs, KeySpec{Strings(spec.Field("flags")), step(spec.Field("begin_search")), step(spec.Field("find_keys"))})
		}
		all = append(all, c)
	}
	slices.SortFunc(all, func(a, b Command) int { return strings.Compare(a.Name, b.Name) })
	return all, nil
}

func step(reply respvalue.Value) Step {
	s := Step{Type: reply.Field("type").Text, Numbers: map[string]int{}}
	for name, value := range reply.Field("spec").Fields() {
		s.Numbers[name] = value.Int()
	}
	return s
}

// Strings returns the elements of an array reply.
func Strings(reply respvalue.Value) []string {
	var words []string
	for _, item := range reply.Items {
		words = append(words, item.Text)
	}
	return words
}
