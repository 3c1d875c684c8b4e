package admin

import (
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"nuthatch/internal/explain"
)

func TestShownKeyCanBeLookedUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pieces := rapid.SampledFrom([]string{`\`, `x`, `4`, `f`, "\xff", "é", "\xc3", "\u202e", "\x00"})
		key := strings.Join(rapid.SliceOf(pieces).Draw(t, "key"), "")
		if got := unescape(explain.Printable(key)); string(got) != key {
			t.Fatalf("got %q", got)
		}
	})
	for _, typed := range []string{`App\Model`, `a\`, `\x4`, `\xzz`} {
		if got := unescape(typed); string(got) != typed {
			t.Errorf("%s became %q", typed, got)
		}
	}
}

func TestEveryServerGetsALabelOfItsOwn(t *testing.T) {
	long := "a" + strings.Repeat("é", 200)
	for _, names := range [][]string{{"a", "a", "a#2"}, {"\xff", "\xfe", `\xff`}, {long + "1", long + "2", long + "2"}} {
		source := newSource(t)
		for i, name := range names {
			source.tables[0].Routes[i].Name = name
		}
		status, metrics := get(unbound(source, Settings{}).routes(true), "/metrics")
		if status != 200 || !utf8.ValidString(metrics) || strings.Count(metrics, "\nnuthatch_server_up{") != len(names) {
			t.Errorf("%q: got %d:\n%.500s", names, status, metrics)
		}
		for _, m := range members(source.tables[0]) {
			if len(m.label) > maxLabelBytes {
				t.Errorf("label of %d bytes: %s", len(m.label), m.label)
			}
		}
	}
}
