package main

import (
	"fmt"
	"slices"
	"strings"
)

// An option is one flag. Flags are read by the rules of GNU getopt_long, which
// Go's flag packages do not follow: none takes a prefix of a long name, and
// they read -c=x as the value x where getopt reads =x.
type option struct {
	short byte // 0 for the options that nutcracker lacks
	long  string
	value string // the value's name in the usage text, or empty if it takes none
	needs string // what the value is, to complete "option -c requires ..."
	help  string
	set   func(value string) error
}

func (o *option) String() string {
	if o.short != 0 {
		return "-" + string(o.short)
	}
	return "--" + o.long
}

// A scanner works through the arguments.
type scanner struct {
	options []option
	args    []string // not yet read
}

// getopt sets every option that args names, and returns the other arguments. On
// an error it returns those that came before it.
func getopt(options []option, args []string) (words []string, err error) {
	s := scanner{options, args}
	for len(s.args) > 0 && err == nil {
		switch arg := s.next(); {
		case arg == "--":
			return append(words, s.args...), nil
		case strings.HasPrefix(arg, "--"):
			err = s.scanLong(arg[2:])
		case strings.HasPrefix(arg, "-") && arg != "-":
			err = s.scanBundle(arg[1:])
		default:
			words = append(words, arg)
		}
	}
	return words, err
}

func (s *scanner) next() string {
	arg := s.args[0]
	s.args = s.args[1:]
	return arg
}

func (s *scanner) scanBundle(letters string) error {
	for at, letter := range letters {
		i := slices.IndexFunc(s.options, func(o option) bool { return o.short != 0 && rune(o.short) == letter })
		if i < 0 {
			return fmt.Errorf("invalid option -- %q", letter)
		}
		o := &s.options[i]
		if rest := letters[at+1:]; o.value != "" {
			return s.apply(o, rest, rest != "")
		}
		if err := s.apply(o, "", false); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) scanLong(text string) error {
	name, value, attached := strings.Cut(text, "=")
	o, err := s.findLong(name)
	if err != nil {
		return err
	}
	if attached && o.value == "" {
		return fmt.Errorf("option --%s takes no value", o.long)
	}
	return s.apply(o, value, attached)
}

// findLong takes any prefix that names one option. nutcracker's options come
// first, so that a new option never changes what a script's prefix means.
func (s *scanner) findLong(prefix string) (*option, error) {
	var inherited, added []*option
	for i := range s.options {
		switch o := &s.options[i]; {
		case o.long == prefix:
			return o, nil
		case !strings.HasPrefix(o.long, prefix):
		case o.short != 0:
			inherited = append(inherited, o)
		default:
			added = append(added, o)
		}
	}
	matches := slices.Concat(inherited, added)
	switch {
	case len(matches) == 0:
		return nil, fmt.Errorf("invalid option -- %q", prefix)
	case len(matches) == 1 || len(inherited) == 1:
		return matches[0], nil
	}
	var names []string
	for _, o := range matches {
		names = append(names, "--"+o.long)
	}
	return nil, fmt.Errorf("option --%s is ambiguous: it could be %s", prefix, strings.Join(names, " or "))
}

// apply sets o, taking its value from the next argument if none was attached.
func (s *scanner) apply(o *option, value string, attached bool) error {
	if o.value != "" && !attached {
		if len(s.args) == 0 {
			return fmt.Errorf("option %s requires %s", o, o.needs)
		}
		value = s.next()
	}
	if err := o.set(value); err != nil {
		return fmt.Errorf("option %s requires %s: %w", o, o.needs, err)
	}
	return nil
}
