package test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"nuthatch/internal/testbed"
)

// An access is one read or write of one key, as a client saw it.
type access struct {
	key, value     string // value is empty for a miss
	write          bool
	unknown        bool // a write that got an error: it may run at any later time, or never
	sent, received time.Duration
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

// checkRegisters reports a key whose history is not linearizable.
func checkRegisters(history []access) error {
	seen := map[string]bool{}
	for _, a := range history {
		seen[a.value] = seen[a.value] || !a.write
	}
	byKey := map[string][]porcupine.Operation{}
	for _, a := range history {
		operation := porcupine.Operation{Input: a, Call: int64(a.sent), Return: int64(a.received)}
		if a.unknown {
			// One that no read saw can always be put last, and each that is kept
			// doubles the search.
			if !seen[a.value] {
				continue
			}
			operation.Return = math.MaxInt64
		}
		byKey[a.key] = append(byKey[a.key], operation)
	}
	for key, operations := range byKey {
		if result := porcupine.CheckOperationsTimeout(register, operations, testbed.Patience); result != porcupine.Ok {
			var listing strings.Builder
			for _, operation := range operations {
				fmt.Fprintf(&listing, "\n%+v", operation.Input)
			}
			return fmt.Errorf("the history of %s is %s:%s", key, result, &listing)
		}
	}
	return nil
}

// An entry is text that one client appended to a key of its own.
type entry struct {
	text    string
	unknown bool
}

// checkJournal wants the acknowledged entries stored once each and in order,
// and the others at most once.
func checkJournal(sent []entry, stored []string) error {
	var acknowledged []string
	spare := map[string]bool{}
	for _, e := range sent {
		if spare[e.text] = e.unknown; !e.unknown {
			acknowledged = append(acknowledged, e.text)
		}
	}
	var rest []string
	for _, text := range stored {
		if !spare[text] {
			rest = append(rest, text)
		}
		spare[text] = false
	}
	if !slices.Equal(rest, acknowledged) {
		return fmt.Errorf("a write was lost, repeated or reordered\nstored       %q\nacknowledged %q", rest, acknowledged)
	}
	return nil
}

func TestHistoryChecksTellRightFromWrong(t *testing.T) {
	at := func(a access, sent time.Duration) access {
		a.key, a.sent, a.received = "k", sent, sent+1
		return a
	}
	first, second := at(access{value: "1", write: true}, 0), at(access{value: "2", write: true}, 10)
	failed := at(access{value: "?", write: true, unknown: true}, 5)
	read := func(value string, sent time.Duration) access { return at(access{value: value}, sent) }
	for name, c := range map[string]struct {
		history []access
		legal   bool
	}{
		"failed write that never ran": {[]access{first, failed, read("1", 20)}, true},
		"failed write that ran late":  {[]access{failed, second, read("2", 20), read("?", 30)}, true},
		"failed write that ran twice": {[]access{failed, read("?", 7), second, read("?", 30)}, false},
		"stale read":                  {[]access{first, second, read("1", 20)}, false},
		"lost write":                  {[]access{first, read("", 20)}, false},
	} {
		if err := checkRegisters(c.history); (err == nil) != c.legal {
			t.Errorf("%s: %v", name, err)
		}
	}

	sent := []entry{{text: "a"}, {text: "?", unknown: true}, {text: "b"}}
	for stored, legal := range map[string]bool{"a b": true, "a b ?": true, "a": false, "b a": false, "a a b": false, "a ? ? b": false} {
		if err := checkJournal(sent, strings.Fields(stored)); (err == nil) != legal {
			t.Errorf("journal %q: %v", stored, err)
		}
	}
}
