package resp

import (
	"slices"
	"strings"
	"testing"
)

// scannedReplies is what a stream of replies amounts to.
type scannedReplies struct {
	replies []string
	err     string
}

func scanReplies(t *testing.T, input string, resp3 bool, seed uint64) scannedReplies {
	t.Helper()
	return anySplit(t, input, seed, func(reads [][]byte) (result scannedReplies) {
		scanner := ReplyScanner{RESP3: resp3}
		start, end := 0, 0
		for _, data := range reads {
			for len(data) > 0 {
				n, done, err := scanner.Scan(data)
				if err != nil {
					result.err = err.Error()
					return result
				}
				if n == 0 || (!done && n != len(data)) {
					t.Fatalf("Scan(%q) consumed %d bytes, done %v", data, n, done)
				}
				if data, end = data[n:], end+n; done {
					result.replies, start = append(result.replies, input[start:end]), end
				}
			}
		}
		return result
	})
}

var (
	resp2Replies = []string{
		"+OK\r\n", "+\r\n", "+a\rb\r\n", "-ERR no\r\n",
		":0\r\n", ":9223372036854775807\r\n", ":-9223372036854775808\r\n",
		"$-1\r\n", "$0\r\n\r\n", "$5\r\n+OK\r\n\r\n", "$10\r\n0123456789\r\n",
		"*-1\r\n", "*0\r\n", "*3\r\n$1\r\na\r\n$-1\r\n:1\r\n",
		"*3\r\n*0\r\n*2\r\n*-1\r\n*1\r\n-ERR inside\r\n+last\r\n",
	}
	resp3Replies = []string{
		"_\r\n", "#t\r\n", ",-1.5e3\r\n", "(123456789012345678901234567890\r\n",
		"!6\r\nERR \r\n\r\n", "=5\r\ntxt:a\r\n", "%0\r\n", "%2\r\n+a\r\n:1\r\n+b\r\n~1\r\n_\r\n",
		">2\r\n+message\r\n$0\r\n\r\n", "|1\r\n+ttl\r\n:3\r\n*1\r\n:1\r\n", "*2\r\n|0\r\n:1\r\n:2\r\n",
	}
	brokenReplies = []string{
		"\r\n", "OK\r\n", "\x00", "+OK\n", "+\n", "-ERR\rx\n",
		":\r\n", ":-\r\n", ":1\n", ":1x\r\n", ":1-\r\n", ":1\r2", ":1\r\r\n", ":123456789012345678901\r\n",
		"$\r\n", "$-2\r\n", "$-0\r\n", "$01\r\na\r\n", "$1\na\r\n", "$1\r\nab\n", "$1\r\na\rb", "$1000000000000\r\n",
		"*-2\r\n", "*x\r\n", "*2\r\n:1\r\n?", strings.Repeat("*999999999999\r\n", 3),
	}
)

func TestValidReplies(t *testing.T) {
	for resp3, replies := range map[bool][]string{false: resp2Replies, true: slices.Concat(resp2Replies, resp3Replies)} {
		for _, reply := range replies {
			got := scanReplies(t, reply+reply+reply[:len(reply)-1], resp3, 1)
			if !slices.Equal(got.replies, []string{reply, reply}) || got.err != "" {
				t.Errorf("RESP3 %v: got %q, want %q twice", resp3, got, reply)
			}
		}
	}
}

func TestBrokenReplies(t *testing.T) {
	for _, reply := range slices.Concat(brokenReplies, resp3Replies) {
		if got := scanReplies(t, "+OK\r\n"+reply, false, 1); len(got.replies) != 1 || got.err == "" {
			t.Errorf("%q: got %q, want the OK and then an error", reply, got)
		}
	}
}

func TestRepliesNestToAnyDepthWithoutMemory(t *testing.T) {
	const depth = 200_000
	reply := []byte(strings.Repeat("*2\r\n", depth) + strings.Repeat(":1\r\n", depth+1))
	last := len(reply) - 1
	allocations := testing.AllocsPerRun(1, func() {
		var scanner ReplyScanner
		if n, done, err := scanner.Scan(reply[:last]); n != last || done || err != nil {
			t.Fatalf("all but a byte: got %d, %v, %v", n, done, err)
		}
		if n, done, err := scanner.Scan(reply[last:]); n != 1 || !done || err != nil {
			t.Fatalf("the last byte: got %d, %v, %v", n, done, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzReplyScanner(f *testing.F) {
	for i, reply := range slices.Concat(resp2Replies, resp3Replies, brokenReplies) {
		f.Add(reply+"*2\r\n"+reply+reply, uint64(i))
	}
	f.Fuzz(func(t *testing.T, input string, seed uint64) {
		for _, resp3 := range []bool{false, true} {
			var want []string
			text := input
			for rest, ok := naiveValue(text, resp3); ok; rest, ok = naiveValue(text, resp3) {
				want, text = append(want, text[:len(text)-len(rest)]), rest
			}
			if got := scanReplies(t, input, resp3, seed); !slices.Equal(got.replies, want) {
				t.Fatalf("RESP3 %v: scanned %q, but the naive parser has %q", resp3, got, want)
			}
		}
	})
}
