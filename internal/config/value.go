package config

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// A value is what the file gives for a key. Its methods read it as one type; on
// failure they record an error and return a zero, and loading goes on.
//
// YAML's own typing is never used: 0123 is a fine password, and 010 is ten.
type value struct {
	loader *loader
	key    string
	at     *yaml.Node // as written, possibly an alias
	node   *yaml.Node // never an alias
}

func (l *loader) value(key string, node *yaml.Node) value {
	l.charge(node)
	return value{loader: l, key: key, at: node, node: target(node)}
}

func (v value) errorf(format string, args ...any) { v.loader.errorf(v.at, format, args...) }
func (v value) warnf(format string, args ...any)  { v.loader.warnf(v.at, format, args...) }

// String describes the value for a message.
func (v value) String() string {
	switch {
	case v.node.Kind != yaml.ScalarNode || v.node.Value == "":
		return kindName(v.node)
	case v.loader.secret[v.node]:
		return "a password"
	}
	return quote(v.node.Value)
}

func (v value) reject(want string) { v.errorf("%s has %s; want %s", v.key, v, want) }

// text returns the value exactly as written.
func (v value) text(want string) (string, bool) {
	switch {
	case hasForeignTag(v.node):
		v.errorf(`%s has a YAML tag; put a value that starts with "!" in quotes`, v.key)
	case v.node.Kind != yaml.ScalarNode || v.node.Value == "":
		v.reject(want)
	default:
		return v.node.Value, true
	}
	return "", false
}

// hasForeignTag reports a tag that asks for something other than the text that
// follows it, such as !vault or !!binary.
func hasForeignTag(node *yaml.Node) bool {
	return node.Style&yaml.TaggedStyle != 0 && !slices.Contains([]string{"!!str", "!!int", "!!bool"}, node.Tag)
}

// word returns the value in lower case, without the space around it.
func (v value) word(want string) (string, bool) {
	text, ok := v.text(want)
	return strings.ToLower(strings.TrimSpace(text)), ok
}

// maxListItems bounds the lists that are searched from end to end.
const maxListItems = 1024

// list yields the items of a list, which may be empty.
func (v value) list(want string) iter.Seq[value] {
	return func(yield func(value) bool) {
		switch {
		case v.node.Kind != yaml.SequenceNode:
			v.reject(want)
		case len(v.node.Content) > maxListItems:
			v.errorf("%s has %d items; want at most %d", v.key, len(v.node.Content), maxListItems)
		default:
			for _, item := range v.node.Content {
				if v.loader.exhausted() || !yield(v.loader.value(v.key, item)) {
					return
				}
			}
		}
	}
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

func (v value) password() Secret {
	text, _ := v.text("a password, in quotes if it starts with punctuation; or remove the key")
	return Secret(text)
}

func (v value) boolean() bool {
	const want = "true or false"
	word, ok := v.word(want)
	switch word {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
	default:
		if ok {
			v.reject(want + suggest(word, []string{"true", "false"}))
		}
	}
	return false
}

func (v value) oneOf(names ...string) string {
	want := "one of " + strings.Join(names, ", ")
	word, ok := v.word(want)
	switch {
	case !ok || slices.Contains(names, word):
	case slices.Contains(forkChoices[v.key], word):
		v.errorf("%s has %s, which %s; %s", v.key, v, ofAFork, otherPlaces)
	default:
		v.reject(want + suggest(word, names))
	}
	return word
}

func (v value) number(least int) int {
	want := fmt.Sprintf("a whole number from %d to %d", least, math.MaxInt32)
	word, ok := v.word(want)
	if !ok {
		return 0
	}
	n, ok := parseNumber(word, least, math.MaxInt32)
	if !ok {
		v.reject(want)
	}
	return n
}

// parseNumber accepts decimal digits only.
func parseNumber(text string, least, most int) (int, bool) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil || int(n) < least || int(n) > most {
		return 0, false
	}
	return int(n), true
}

func (v value) duration() time.Duration {
	word, ok := v.word(wantDuration)
	if !ok {
		return 0
	}
	d, err := ParseDuration(word)
	if err != nil {
		v.reject(wantDuration)
	}
	return d
}
