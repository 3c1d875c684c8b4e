package command

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// encodeReply writes ints, strings and lists as RESP2.
func encodeReply(value any) string {
	switch v := value.(type) {
	case int:
		return testbed.Int(v)
	case string:
		return testbed.Bulk(v)
	}
	var items []string
	for _, item := range value.([]any) {
		items = append(items, encodeReply(item))
	}
	return testbed.Array(items...)
}

func learnFrom(t *testing.T, reply string) *Learned {
	t.Helper()
	l, err := Learn([]byte(reply))
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestLearnDecidesEachCommand(t *testing.T) {
	type list = []any
	movable := func(name, begin, find string, spec ...any) list {
		keys := list{"flags", list{}, "begin_search", list{"type", begin, "spec", list{"index", 1}}, "find_keys", list{"type", find, "spec", spec}}
		return list{name, -2, list{"movablekeys"}, 0, 0, 0, list{}, list{}, list{keys}, list{}}
	}
	l := learnFrom(t, encodeReply(list{
		list{"DOC.GET", -1, list{"readonly"}, 1, 1, 1},
		list{"pairs", -3, list{"write"}, 1, -1, 2},
		list{"bare", 1, list{}, 1, 1, 1},
		list{"waits", 2, list{"blocking"}, 1, 1, 1},
		list{"lingers", 2, list{}, 1, 1, 1, list{"@blocking"}},
		list{"everywhere", 2, list{}, 1, 1, 1, list{}, list{"request_policy:all_shards"}},
		list{"admin", 2, list{"admin"}, 1, 1, 1},
		list{"tell", 2, list{"pubsub"}, 1, 1, 1},
		list{"keyless", 1, list{}, 0, 0, 0},
		list{"nostep", 2, list{}, 1, -1, 0},
		list{"negative", 2, list{}, -1, 1, 1},
		list{"old", 2, list{"movablekeys"}, 1, 1, 1},
		movable("counted", "index", "keynum", "keynumidx", 0, "firstkey", 1, "keystep", 2),
		movable("coded", "index", "range", "lastkey", 0, "keystep", 1, "limit", 0),
		movable("searched", "keyword", "keynum", "keynumidx", 0, "firstkey", 1, "keystep", 1),
		list{"get", 2, list{"admin"}, 1, 1, 1},
		list{"object", -2, list{}, 0, 0, 0, list{}, list{}, list{}, list{
			list{"object|freq", 3, list{}, 2, 2, 1}, list{"object|new", 3, list{}, 2, 2, 1}, list{"x", 3, list{}, 2, 2, 1}}},
		list{"short"}, 7,
	}))
	for request, want := range map[string]string{
		"Doc.Get k": "[1]", "pairs k v k v": "[1 3]", "bare": "[]", "counted 2 k v k v ex 1": "[2 4]",
		"waits k": "[1]", "admin": learnedAdministers, "tell": learnedPublishes, "keyless": learnedKeyless,
		"nostep": learnedMovable, "negative": learnedMovable, "old": learnedMovable, "coded": learnedMovable, "searched": learnedMovable,
		"get k": "[1]", "object NEW k": "[2]", "object freq k": "[2]", "object x": "unknown", "hexpire k": "unknown",
		"short": "unknown", "object|new": "unknown", strings.Repeat("x", 100): "unknown",
	} {
		words, got := strings.Fields(request), "unknown"
		if c := l.Find(newArgs(words)); c != nil && c.Route == Refused {
			got = c.Refusal
		} else if c != nil {
			got = fmt.Sprint(c.AppendKeys(nil, newArgs(words)))
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
	for request, want := range map[string]bool{"waits k": true, "lingers k": true, "doc.get k": false, "doc.get block": false, "doc.get k BLOCK 1": true} {
		args := newArgs(strings.Fields(request))
		if c := l.Find(args); c.Route != Blocks || c.MayBlock(args) != want {
			t.Errorf("%s: %+v may block: %v", request, c, !want)
		}
	}
	if c := l.lookup([]byte("everywhere")); c.Route != Searches {
		t.Errorf("a command for all shards is %+v", c)
	}
	args := newArgs([]string{"DOC.GET"})
	if c := l.Find(args); c.Flags != ReadOnly|Module|BlockOption {
		t.Errorf("DOC.GET is %+v", c)
	}
	if n := testing.AllocsPerRun(10, func() { l.Find(args) }); n != 0 || (*Learned)(nil).Find(args) != nil {
		t.Errorf("%v allocations, or nil knows a command", n)
	}
	for _, bad := range []string{"", "-ERR no\r\n", "*0\r\n", "*2\r\n:1\r\n"} {
		if _, err := Learn([]byte(bad)); err == nil {
			t.Errorf("learnt from %q", bad)
		}
	}
}

// A real server's descriptions are put under new names, and must then give the keys that the table does.
func TestLearnFromARealServer(t *testing.T) {
	reply := testbed.StartRedis(t, testbed.ServerOptions{}).Do("COMMAND")
	requests := []string{"hset k f v", "lcs a b", "bitop and d a b", "zunionstore d 2 a b weights 1 2", "lmpop 2 a b left", "mset a 1 b 2"}
	for _, request := range requests {
		name, _, _ := strings.Cut(request, " ")
		reply = strings.Replace(reply, "*10\r\n"+testbed.Bulk(name), "*10\r\n"+testbed.Bulk("new."+name), 1)
	}
	l := learnFrom(t, reply)
	for _, request := range requests {
		words := strings.Fields(request)
		c, want := l.lookup([]byte("new."+words[0])), Lookup([]byte(words[0])).AppendKeys(nil, newArgs(words))
		if c == nil || c.Route == Refused || !slices.Equal(c.AppendKeys(nil, newArgs(words)), want) {
			t.Errorf("%s: learnt %+v, want the keys %v", request, c, want)
		}
	}
}

func TestWhatAServerCanAmend(t *testing.T) {
	type list = []any
	entry := func(name string, arity int, flag string, first, last int) list {
		return list{name, arity, list{flag}, first, last, 1, list{}, list{}, list{}, list{}}
	}
	for _, test := range []struct {
		entry   list
		request string
		want    Command
		keys    string
	}{
		{entry("zrank", 3, "readonly", 1, 1), "zrank k m", Command{Arity: 3, Route: FirstKey, Flags: ReadOnly | Varies}, "[1]"},
		{entry("strlen", -1, "write", 1, 1), "strlen k", Command{Arity: -2, Route: FirstKey, Flags: Write}, "[1]"},
		{entry("hdel", -3, "write", 2, 2), "hdel x k", Command{Arity: -3, Route: Keys, Flags: Write}, "[2]"},
		{entry("hdel", -3, "write", 2, 2)[:6], "hdel k f", Command{Arity: -3, Route: FirstKey, Flags: Write}, "[1]"},
		{entry("del", -2, "blocking", 1, 1), "del a b", Command{Arity: -2, Route: Blocks, Flags: Write | Blocking}, "[1 2]"},
		{entry("blpop", -3, "write", 1, 1), "blpop a b 0", Command{Arity: -3, Route: Blocks, Flags: Write | Blocking}, "[1 2]"},
		{entry("eval", -3, "noscript", 3, -1), "eval s 1 k x", Command{Arity: -3, Route: Keys, Flags: Script}, "[3]"},
		{entry("watch", -1, "no_multi", 1, 1), "watch a b", Command{Arity: -2, Route: Local, Flags: NoMulti | Immediate | Varies}, "[1 2]"},
		{entry("monitor", 2, "readonly", 1, 1), "monitor k", Command{Arity: 1, Flags: Admin}, "[]"},
	} {
		args := newArgs(strings.Fields(test.request))
		c := learnFrom(t, encodeReply(list{test.entry})).Find(args)
		keys := fmt.Sprint(c.AppendKeys(nil, args))
		if c.Arity != test.want.Arity || c.Route != test.want.Route || c.Flags != test.want.Flags || keys != test.keys {
			t.Errorf("%v: got %+v with the keys %s", test.entry, *c, keys)
		}
	}
}
