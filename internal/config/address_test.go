package config

import (
	"strings"
	"testing"
)

func TestServerLines(t *testing.T) {
	for line, want := range map[string]Server{
		"h:6379:2":             tcp("h:6379", "h", 6379, 2),
		"h:06379:2147483647":   tcp("h:06379", "h", 6379, 2147483647),
		"h:011211:1":           tcp("h", "h", 11211, 1),
		"h:1:1 n:11211":        tcp("n:11211", "h", 1, 1),
		"h:1:1   n":            tcp("n", "h", 1, 1),
		"h:1:1\tn":             tcp("n", "h", 1, 1),
		"h:6379":               tcp("h:6379", "h", 6379, 1),
		"h:6379 n":             tcp("n", "h", 6379, 1),
		"::1:6379:2":           tcp("::1:6379", "::1", 6379, 2),
		"[::1]:6379:2":         tcp("::1:6379", "::1", 6379, 2),
		"[::1]:6379":           tcp("::1:6379", "::1", 6379, 1),
		"[fe80::1%lo]:11211":   tcp("fe80::1%lo", "fe80::1%lo", 11211, 1),
		"2001:db8::1:2:6379":   tcp("2001:db8::1:2", "2001:db8::1", 2, 6379), // as nutcracker reads it
		"/run/a.sock":          {Name: "/run/a.sock:", Weight: 1, Path: "/run/a.sock"},
		"/run/a b.sock:3 name": {Name: "name", Weight: 3, Path: "/run/a b.sock"},
	} {
		if got, err := ParseServer(line); err != nil || got != want {
			t.Errorf("%q: got %+v, %v; want %+v", line, got, err, want)
		}
	}
}

func TestBadServerLines(t *testing.T) {
	for line, want := range map[string]string{
		"h":                            "no host and port",
		":1:1":                         "no host and port",
		"[::1]":                        "no host and port",
		"[h]:1:1":                      "no host and port",
		"h:1:1 two words":              "more than one word",
		"h:65536:1":                    "bad port",
		"2001:db8::a:6379":             "in brackets",
		"h:1:+1":                       "bad weight",
		"h:1:2147483648":               "bad weight",
		"/a.sock:1:1":                  "bad weight",
		"redis://h:6379":               "URL",
		"/" + strings.Repeat("a", 107): "at most 107",
	} {
		if _, err := ParseServer(line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", line, err, want)
		}
	}
}

func TestListen(t *testing.T) {
	file := func(listen string) string { return "p:\n  listen: " + listen + "\n  servers: [h:1]\n" }
	for text, want := range map[string]Listen{
		"localhost:080": {"tcp", "localhost:80", 0},
		":::22121":      {"tcp", "[::]:22121", 0},
		"'[::1]:22121'": {"tcp", "[::1]:22121", 0},
		"'*:22121'":     {"tcp", "0.0.0.0:22121", 0},
		"/a.sock":       {"unix", "/a.sock", 0},
		"/a b.sock 600": {"unix", "/a b.sock", 0o600},
	} {
		if got := parse(t, file(text)).Pools[0].Listen; got != want {
			t.Errorf("%s: got %+v, want %+v", text, got, want)
		}
	}
	for text, want := range map[string]string{
		":22121":                       "0.0.0.0 for every interface",
		"h:0":                          "a port from 1",
		"h:1:1":                        "want host:port",
		"a.sock":                       "absolute path",
		"/a.sock 1777":                 "at most 0777",
		"/" + strings.Repeat("a", 107): "at most 107",
	} {
		checkLines(t, problems(t, file(text)), "f:2: …"+want)
	}
}

func TestBracketsNeedNoQuotes(t *testing.T) {
	cfg := parse(t, "p:\n  listen: [::1]:22121 # v6\n  servers:\n  - [::1]:6379\n  - [::2]:6379:3 it's # named\n")
	checkPools(t, cfg.Pools, []*Pool{pool("p", "[::1]:22121", nil, tcp("it's", "::2", 6379, 3), tcp("::1:6379", "::1", 6379, 1))})
	if got := cfg.Pools[0].Servers[1].Address(); got != "[::1]:6379" {
		t.Errorf("address %s", got)
	}
}
