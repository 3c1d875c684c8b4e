package command

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/command/internal/oracle"
	"nuthatch/internal/respvalue"
	"nuthatch/internal/testbed"
)

func startServer(t *testing.T) *oracle.Server {
	t.Helper()
	server, err := oracle.Start(testbed.Find(t, "redis-server"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

// learnFromServer returns what the proxy would learn from the server that the tests run.
func learnFromServer(t *testing.T) *Learned {
	t.Helper()
	return learnFrom(t, testbed.StartRedis(t, testbed.ServerOptions{}).Do("COMMAND"))
}

// The table must have every command of the server, and may differ from it only
// where it says that servers do.
func TestTableCoversTheServer(t *testing.T) {
	described, err := startServer(t).Commands()
	if err != nil || len(described) == 0 {
		t.Fatalf("COMMAND gave %d commands: %v", len(described), err)
	}
	learned := learnFromServer(t)
	for _, parent := range described {
		for _, want := range append([]oracle.Command{parent}, parent.Subcommands...) {
			switch c := named(strings.ToLower(want.Name)); {
			case c == nil:
				t.Errorf("%s is missing; see CONTRIBUTING.md", want.Name)
			case c.Flags&Varies == 0 && (c.Arity != want.Arity || learned.Describe(c) != c):
				t.Errorf("%s has arity %d and is learned as %+v, but the table has %+v", c.Name, want.Arity, learned.Describe(c), c)
			}
		}
	}
}

// compareKeys checks AppendKeys against COMMAND GETKEYS and reports whether the server found any keys.
func compareKeys(t *testing.T, server *oracle.Server, words []string) bool {
	t.Helper()
	reply, err := server.Do(append([]string{"COMMAND", "GETKEYS"}, words...)...)
	if refusal := oracle.ReplyError(""); err != nil && !errors.As(err, &refusal) {
		t.Fatal(err)
	}
	got, want := keysOf(words), oracle.Strings(reply)
	if !slices.Equal(got, want) {
		t.Errorf("%q: got keys %q, the server finds %q (%v)", words, got, want, err)
	}
	return len(want) > 0
}

// randomRequest makes a request whose arguments all differ, well formed as far as finding keys goes.
func randomRequest(r *rand.Rand, c *Command) []string {
	words := strings.Split(c.Name, "|")
	argc := c.Arity
	if argc < 0 {
		argc = -argc + r.IntN(7)
	}
	for len(words) < argc {
		words = append(words, "arg"+strconv.Itoa(len(words)))
	}
	for _, spec := range c.keys {
		switch room := argc - spec.first - 1; {
		case spec.kind == counted && room > 0:
			words[spec.first] = strconv.Itoa(1 + r.IntN(room))
		case spec.kind == streamOptions:
			words[argc-1-2*(1+r.IntN((argc+c.Arity)/2+1))] = "Streams"
		case spec.kind == sortOptions && room > 0:
			words[spec.first+r.IntN(room)] = []string{"Store", "BY", "get", "limit"}[r.IntN(4)]
			words = append(words, "arg", "arg", "store", "destination")[:argc+4*r.IntN(2)]
		case spec.kind == geoOptions && room > 0:
			words[spec.first+r.IntN(room)] = []string{"Store", "STOREDIST"}[r.IntN(2)]
		}
	}
	return words
}

func TestKeysOfRandomRequests(t *testing.T) {
	server, learned, r := startServer(t), learnFromServer(t), rand.New(rand.NewPCG(1, 2))
	for _, c := range All() {
		if c = learned.Describe(c); c == nil || c.HasSubcommands() {
			continue
		}
		found := false
		for range 1 + 19*min(1, len(c.keys)) {
			words := randomRequest(r, c)
			if c.Name == "pfmerge" && len(words) == 2 { // valid, but GETKEYS rejects it for want of a source
				continue
			}
			found = compareKeys(t, server, words) || found
		}
		if found != (len(c.keys) > 0) {
			t.Errorf("%s: keys found: %v", c.Name, found)
		}
	}
}

func TestKeysOfTrickyRequests(t *testing.T) {
	server := startServer(t)
	for _, request := range []string{
		"SORT STORE ALPHA",
		"SORT a BY STORE GET STORE ALPHA",
		"SORT a GET STORE STORE d",
		"SORT a STORE d STORE e",
		"SORT a LIMIT 0 1 STORE STORE",
		"SORT_RO a BY STORE GET x",
		"GEORADIUS STORE 0 0 1 m",
		"GEORADIUS a 0 0 1 m COUNT 1 STORE d STOREDIST e",
		"GEORADIUSBYMEMBER a STORE 1 m STOREDIST d",
		"XREAD COUNT 1 STREAMS STREAMS b 0 0",
		"XREADGROUP GROUP STREAMS STREAMS NOACK STREAMS a >",
		"EVAL script 0 a",
		"FCALL f 2 1 2 3",
		"ZUNION 2 WEIGHTS 1 WEIGHTS 1 2",
		"BITOP AND d a b",
		"MIGRATE host 1  0 0 AUTH KEYS KEYS a b",
	} {
		compareKeys(t, server, strings.Split(request, " "))
	}
}

// COMMAND GETKEYS is itself misled by these requests, so the judge is what the server does when it runs them.
func TestKeysThatTheServerReallyUses(t *testing.T) {
	server := startServer(t)
	do := func(request string) respvalue.Value {
		t.Helper()
		reply, err := server.Do(strings.Fields(request)...)
		if err != nil {
			t.Fatalf("%s: %v", request, err)
		}
		return reply
	}
	for _, c := range []struct{ setup, request, keys string }{
		{"RPUSH a 1", "SORT a STORE STORE ALPHA", "a STORE"},
		{"RPUSH a 1", "SORT a STORE GET STORE d", "a d"},
		{"RPUSH a 1", "SORT a STORE\x00x d", "a d"},
		{"XADD a 1 f v", "XREAD STREAMS\x00 a 0", "a"},
		{"GEOADD a 0 0 x", "GEORADIUS a 0 0 1 km STORE d STORE e", "a d e"},
		{"GEOADD a 0 0 x", "GEORADIUS a 0 0 1 km STORE STOREDIST ASC", "a STOREDIST"},
		{"XGROUP CREATE a STREAMS 0 MKSTREAM", "XREADGROUP COUNT 1 GROUP STREAMS c STREAMS a >", "a"},
	} {
		do("FLUSHDB")
		do(c.setup)
		do(c.request)
		got := keysOf(strings.Fields(c.request))
		if strings.Join(got, " ") != c.keys {
			t.Errorf("%s: got keys %q, want %q", c.request, got, c.keys)
		}
		for _, key := range oracle.Strings(do("KEYS *")) {
			if !slices.Contains(got, key) {
				t.Errorf("%s wrote %q, which is not among %q", c.request, key, got)
			}
		}
	}
}
