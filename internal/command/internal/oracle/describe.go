package oracle

import (
	"errors"
	"fmt"
	"slices"
	"strings"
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
	_, rest, ok := strings.Cut(as[string](reply), "redis_version:")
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

func commands(reply any) ([]Command, error) {
	var all []Command
	for _, entry := range as[[]any](reply) {
		f := as[[]any](entry)
		if len(f) < 10 {
			return nil, fmt.Errorf("COMMAND gives %d fields for each command, want the 10 of Redis 7 or later", len(f))
		}
		subcommands, err := commands(f[9])
		if err != nil {
			return nil, err
		}
		c := Command{Name: as[string](f[0]), Arity: as[int](f[1]), Flags: Strings(f[2]), Subcommands: subcommands}
		for _, spec := range as[[]any](f[8]) {
			m := pairs(spec)
			c.KeySpecs = append(c.KeySpecs, KeySpec{Strings(m["flags"]), step(m["begin_search"]), step(m["find_keys"])})
		}
		all = append(all, c)
	}
	slices.SortFunc(all, func(a, b Command) int { return strings.Compare(a.Name, b.Name) })
	return all, nil
}

func step(reply any) Step {
	m := pairs(reply)
	s := Step{Type: as[string](m["type"]), Numbers: map[string]int{}}
	for name, value := range pairs(m["spec"]) {
		s.Numbers[name] = as[int](value)
	}
	return s
}

// Strings returns the elements of an array reply.
func Strings(reply any) []string {
	var words []string
	for _, item := range as[[]any](reply) {
		words = append(words, as[string](item))
	}
	return words
}

func pairs(reply any) map[string]any {
	m := map[string]any{}
	for items := as[[]any](reply); len(items) >= 2; items = items[2:] {
		m[as[string](items[0])] = items[1]
	}
	return m
}

// as returns the zero T for a reply of another type.
func as[T any](reply any) T {
	value, _ := reply.(T)
	return value
}
