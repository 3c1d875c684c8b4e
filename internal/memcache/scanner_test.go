package memcache

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// An event is what the proxy would do about one request.
type event struct {
	op      Op
	forward string // the bytes for the backend
	reply   string // or the proxy's own reply
	mark    Mark
	noReply bool
	stale   string
	broken  bool
}

// A client feeds a scanner as the proxy does.
type client struct {
	scanner RequestScanner
	limits  Limits
	kept    []byte
	events  []event
}

func (c *client) closed() bool { return len(c.events) > 0 && c.events[len(c.events)-1].broken }

func (c *client) feed(t testing.TB, read []byte) {
	t.Helper()
	data := bytes.Clone(read)
	defer clear(data) // the scanner only borrows
	for len(data) > 0 && !c.closed() {
		req := Request{Op: OpCas, Error: "left by another client", NoReply: true, blockBytes: 7, source: &data[0]}
		n, status := c.scanner.Scan(data, &c.limits, &req)
		if n < 1 || n > len(data) || status == Partial && n != len(data) || cap(c.scanner.line) > maxLineBytes {
			t.Fatalf("Scan(%.80q) = %d, %d, holding %d bytes", data, n, status, cap(c.scanner.line))
		}
		switch status {
		case Partial:
			c.kept = append(c.kept, data...)
		case Whole:
			whole := data[:n]
			if len(c.kept) > 0 {
				whole = slices.Concat(c.kept, whole)
			}
			c.scanner.Parse(whole, &req)
			c.events = append(c.events, eventOf(&req))
		case Refused:
			c.events = append(c.events, eventOf(&req))
		case Broken:
			c.events = append(c.events, event{reply: req.Error, broken: true})
		case Skipped:
		}
		if status != Partial {
			c.kept = nil
		}
		data = data[n:]
	}
}

func eventOf(req *Request) event {
	if req.Error != "" {
		return event{reply: req.Error, noReply: req.NoReply, stale: string(req.StaleKey)}
	}
	if !req.Op.Retrieval() {
		return event{op: req.Op, forward: string(append(req.AppendLine(nil), req.Data...)), mark: req.Meta.Mark, noReply: req.NoReply}
	}
	line := req.AppendPrefix(nil)
	for key, rest := NextKey(req.Keys); len(key) > 0; key, rest = NextKey(rest) {
		line = append(append(line, ' '), key...)
	}
	return event{op: req.Op, forward: string(line) + crlf}
}

// scanInReads scans a stream cut into reads of the sizes that size gives.
func scanInReads(t testing.TB, stream string, limits Limits, size func() int) []event {
	t.Helper()
	c := client{limits: limits}
	for len(stream) > 0 {
		n := min(size(), len(stream))
		c.feed(t, []byte(stream[:n]))
		stream = stream[n:]
	}
	return c.events
}

func always(n int) func() int { return func() int { return n } }

func randomSizes(seed uint64) func() int {
	r := rand.New(rand.NewPCG(seed, 0))
	return func() int { return 1 + r.IntN(1<<r.IntN(10)) }
}

// transcript writes ">" before forwarded bytes, "<" before a reply, "~" for noreply and "!" for a close.
func transcript(events []event) string {
	var b strings.Builder
	for _, e := range events {
		if e.noReply {
			b.WriteString("~")
		}
		if e.forward != "" {
			b.WriteString(">" + e.forward)
		} else {
			b.WriteString("<" + e.reply)
		}
		if e.stale != "" {
			b.WriteString("(delete " + e.stale + ")")
		}
		if e.broken {
			b.WriteString("!")
		}
	}
	return b.String()
}

var (
	longestKey = strings.Repeat("k", MaxKeyBytes)
	testLimits = Limits{MaxRequestBytes: 4000, MaxKeys: 20}
)

func spaces(n int) string { return strings.Repeat(" ", n) }

var requestCases = []struct{ name, stream, want string }{
	{"get", "get a\r\ngets a  b c \r\n", ">get a\r\n>gets a b c\r\n"},
	{"gat", "gat 10 a b\r\ngats -7 a\n", ">gat 10 a b\r\n>gats -1 a\r\n"},
	{"gat without keys", "gat 10\r\ngat x\r\ngat\r\n", "<END\r\n<" + replyBadExpiry + "<ERROR\r\n"},
	{"get without keys", "get\r\nget  \r\n", "<ERROR\r\n<ERROR\r\n"},
	{"longest key", "get " + longestKey + "\r\nget a k" + longestKey + "\r\n", ">get " + longestKey + "\r\n<" + replyBadFormat},
	{"set", "set a 5 60 4\r\nx\r\ny\r\nget a\r\n", ">set a 5 60 4\r\nx\r\ny\r\n>get a\r\n"},
	{"empty value", "add a 0 -9 0 noreply\r\n\r\n", "~>add a 0 -1 0\r\n\r\n"},
	{"cas", "cas a 0 0 1 18446744073709551615 noreply\r\nx\r\n", "~>cas a 0 0 1 18446744073709551615\r\nx\r\n"},
	{"odd numbers", "  append a +07 \t1 4294967297 junk\nx\r\n", ">append a 7 1 1\r\nx\r\n"},
	{"bad chunk", "set a 0 0 1\r\nxyz\r\n", "<" + replyBadChunk + "<ERROR\r\n"},
	{"bad chunk, silently", "set a 0 0 1 noreply\r\nx\n\n", "~<" + replyBadChunk},
	{"a bad line has no block", "set a -1 0 5\r\nget b\r\n", "<" + replyBadFormat + ">get b\r\n"},
	{"noreply as the length", "set a 0 0 noreply\r\n", "~<" + replyBadFormat},
	{"noreply after too much", "set a 0 0 1 x noreply\r\n", "<ERROR\r\n"},
	{"noreply as a key", "delete noreply\r\nincr noreply 1\r\n", ">delete noreply 0\r\n>incr noreply 1\r\n"},
	{"noreply as a key, silently", "delete noreply noreply\r\n", "~>delete noreply 0\r\n"},
	{"NUL ends a line", "delete a\x00 noreply\r\nget a\x00b c\r\n", ">delete a\r\n>get a\r\n"},
	{"arithmetic", "incr a 1\r\ndecr a 20 noreply\r\nincr a -1\r\n", ">incr a 1\r\n~>decr a 20\r\n<" + replyBadDelta},
	{"touch", "touch a 10\r\ntouch a b\r\n", ">touch a 10\r\n<" + replyBadExpiry},
	{"delete", "delete a 0\r\ndelete a 0 noreply\r\ndelete a 1\r\n", ">delete a\r\n~>delete a\r\n<" + replyBadDelete},
	{"keyless", "version x\r\nverbosity 1 noreply\r\nquit\r\n", ">version\r\n~>verbosity 1\r\n>quit\r\n"},
	{"unknown", "\r\n\nGET a\r\nstats x\r\nmx a v\r\n\x80\r\n", strings.Repeat("<ERROR\r\n", 6)},
	{"flush_all", "flush_all\r\nflush_all 0 noreply\r\n", ">flush_all\r\n~>flush_all\r\n"},
	{"delayed flush", "flush_all +9 x\r\nflush_all x\r\nflush_all 1 2 3\r\n", ">flush_all 9\r\n<" + replyBadExpiry + "<ERROR\r\n"},
	{"stats", "stats \r\nstats items x\r\n", ">stats\r\n>stats items\r\n"},
	{"ms", "ms a 5 T0 q\r\nget b\r\nget c\r\nms a\r\n", ">ms a 5 T0\r\nget b\r\n>get c\r\n<" + replyBadFormat},
	{"q goes", "mg a q v\r\nmd a  qx\nma a v q N0\r\n", ">mg a v\r\n>md a\r\n>ma a v N0\r\n"},
	{"two q", "mg a q q\r\nmd a q q\r\nms a 1 q q\r\nx\r\n", "<" + replyDuplicateFlag + "<" + replyBadFlag + "<" + replyDuplicateFlag},
	{"a bad ms line has no block", "ms a 2" + strings.Repeat(" v", 17) + "\r\nmn\r\n", "<" + replyManyFlags + ">mn\r\n"},
	{
		"a flag that would make commands of the value", "ms a 9 T0 ?\r\nflush_all\r\nms a 2 \r\r\nmn\r\nms a 2 \x80 k\r\nmn\r\nmg a ?\r\n",
		"<" + replyUnknownFlag + "<" + replyUnknownFlag + "<" + replyDuplicateFlag + ">mg a ?\r\n",
	},
	{"ms with a bad chunk", "ms a 1 q\r\nxyz", "<" + replyBadChunk},
	{"oversized ms", "ms a 5000 q\r\n", "<" + replyTooLarge + "(delete a)"},
	{"two k that the server would not see", "mg YSBi b k v kx\r\nmg YQ== b k k\r\n", "<" + replyDuplicateFlag + ">mg YQ== b k k\r\n"},
	{"a key that would split the reply", "mg YQpi b s k v\r\nme YQpi b\r\n", ">mg YQpi b s v\r\n<" + replyUnprintableKey},
	{"me", "me a q\r\nme YQ== b x\r\nme\r\n", ">me a\r\n>me YQ== b\r\n<" + replyBadFormat},
	{"HTTP", "get a\r\nPOST / HTTP/1.1\r\n\r\ndelete a\r\n", ">get a\r\n<!"},
	{"HTTP with spaces in its path", "POST /" + strings.Repeat(" a", 200) + " HTTP/1.1 \n\ndelete a\r\n", "<!"},
	{"HTTP with no path", "DELETE HTTP/1.1\r\n\r\ndelete a\r\n", "<!"},
	{"HTTP in lower case", "connect a:1 HTTP/1.1\r\n\r\ndelete a\r\n", "<!"},
	{"HTTP with a long path", "POST /" + strings.Repeat("a", 3000) + " HTTP/1.1\r\n\r\ndelete a\r\n", "<" + replyLongLine + "!"},
	{"not HTTP", "get HTTP/1.1\r\nHTTP/1.1 200 OK\r\nx aHTTP/\r\n", ">get HTTP/1.1\r\n<ERROR\r\n<ERROR\r\n"},
	{
		"largest set", "set a 0 0 3982\r\n" + spaces(3982) + "\r\n",
		">set a 0 0 3982\r\n" + spaces(3982) + "\r\n",
	},
	{
		"oversized set", "set a 0 0 3983\r\n" + strings.Repeat("\n", 3983) + "\r\nget a\r\n",
		"<" + replyTooLarge + "(delete a)>get a\r\n",
	},
	{"oversized add", "add a 0 0 2147483645 noreply\r\nget a\r\n", "~<" + replyTooLarge},
	{"length past the range", "set a 0 0 2147483646\r\nget a\r\n", "<" + replyBadFormat + ">get a\r\n"},
	{"many keys", "get" + strings.Repeat(" a", 20) + "\r\n", ">get" + strings.Repeat(" a", 20) + "\r\n"},
	{"too many keys", "get" + strings.Repeat(" a", 21) + "\r\n", "<" + replyTooManyKeys},
	{"longest get", spaces(100) + "gets" + spaces(3893) + "a\r\n", ">gets a\r\n"},
	{"get too long", "get" + spaces(3995) + "a\r\nget b\r\n", "<" + replyLongLine + ">get b\r\n"},
	{"long get indented too far", spaces(101) + "get" + spaces(3000) + "a\r\n", "<" + replyLongLine + "!"},
	{"longest gat", "gat 1" + spaces(2041) + "a\n", ">gat 1 a\r\n"},
	{"gat too long", "gat 1" + spaces(2042) + "a\nget b\r\n", "<" + replyLongGat + ">get b\r\n"},
	{"longest line", "delete" + spaces(2039) + "a\r\n", ">delete a\r\n"},
	{"line too long", "delete" + spaces(2040) + "a\r\n", "<" + replyLongLine + "!"},
	{"endless line", strings.Repeat("x", 2049), "<" + replyLongLine + "!"},
}

func TestRequests(t *testing.T) {
	for _, c := range requestCases {
		t.Run(c.name, func(t *testing.T) {
			for _, size := range []int{math.MaxInt, 1, 2, 3, 7, 16, 104, 1000} {
				if got := transcript(scanInReads(t, c.stream, testLimits, always(size))); got != c.want {
					t.Fatalf("in reads of %d bytes: got %.200q, want %.200q", size, got, c.want)
				}
			}
		})
	}
}

func TestRetrievalFields(t *testing.T) {
	var s RequestScanner
	var req Request
	line := []byte("gats 5  one  two three \r\n")
	if n, status := s.Scan(line, &Limits{}, &req); n != len(line) || status != Whole {
		t.Fatalf("Scan = %d, %d", n, status)
	}
	moved := bytes.Clone(line) // Parse borrows from what it is given, not from what Scan saw
	s.Parse(moved, &req)
	clear(line)
	if got := fmt.Sprintf("%v/%s/%s/%d", req.Op, req.Key, req.Keys, req.KeyCount); got != "gats/one/one  two three/3" {
		t.Errorf("got %q", got)
	}
}

func TestLargestBlockIsSwallowedExactly(t *testing.T) {
	var s RequestScanner
	var req Request
	if _, status := s.Scan([]byte("set a 0 0 2147483645\r\n"), &Limits{}, &req); status != Refused || req.Error != replyTooLarge {
		t.Fatalf("got status %d, %q", status, req.Error)
	}
	chunk, swallowed := bytes.Repeat([]byte("\n"), 1<<20), 0
	for {
		n, status := s.Scan(chunk, &Limits{}, &req)
		if status != Skipped {
			break
		}
		swallowed += n
	}
	if swallowed != math.MaxInt32 {
		t.Errorf("swallowed %d bytes, want %d", swallowed, math.MaxInt32)
	}
}

func TestRequestsAllocateNothing(t *testing.T) {
	var s RequestScanner
	var req Request
	out := make([]byte, 0, 1024)
	for _, text := range []string{
		"get a\r\n", "gat 10 a b\r\n", "get" + strings.Repeat(" "+longestKey, 12) + "\r\n",
		"set " + longestKey + " 100 3600 3 noreply\r\nabc\r\n", "incr a 100\r\n", "delete a\r\n",
		"mg YQ== b k q v O1\r\n", "ms a 1 q\r\nx\r\n",
	} {
		request := []byte(text)
		allocs := testing.AllocsPerRun(3, func() {
			for cut := range request {
				s.Scan(request[:cut], &testLimits, &req)
				if _, status := s.Scan(request[cut:], &testLimits, &req); status != Whole {
					t.Fatalf("%.20q cut at %d: status %d", text, cut, status)
				}
				s.Parse(request, &req)
				out = req.AppendLine(req.AppendPrefix(out[:0]))
			}
		})
		if allocs != 0 {
			t.Errorf("%.20q: %v allocations", text, allocs)
		}
	}
}

func FuzzRequestScanner(f *testing.F) {
	for i, c := range requestCases {
		f.Add(c.stream, uint64(i), uint16(testLimits.MaxRequestBytes))
		f.Add(c.stream, uint64(i), uint16(12))
	}
	f.Fuzz(func(t *testing.T, stream string, seed uint64, maxBytes uint16) {
		limits := Limits{MaxRequestBytes: int(maxBytes), MaxKeys: 20}
		want := scanInReads(t, stream, limits, always(math.MaxInt))
		for _, size := range []func() int{always(1), randomSizes(seed)} {
			if got := scanInReads(t, stream, limits, size); !slices.Equal(got, want) {
				t.Fatalf("split: %q\nwhole: %q", transcript(got), transcript(want))
			}
		}
		for _, e := range want {
			checkForwarded(t, e)
		}
	})
}

// checkForwarded checks that what is forwarded is one request that means the same and wants a reply.
func checkForwarded(t *testing.T, e event) {
	t.Helper()
	if e.forward == "" {
		return
	}
	end := strings.IndexByte(e.forward, '\n')
	if e.op != OpGet && e.op != OpGets && end > maxLineBytes {
		t.Fatalf("memcached may close on a %v line of %d bytes", e.op, end)
	}
	if end == maxLineBytes { // a bare LF became CRLF, which the scanner would count against it
		return
	}
	e.noReply = false
	if again := scanInReads(t, e.forward, Limits{}, always(math.MaxInt)); !slices.Equal(again, []event{e}) {
		t.Fatalf("forwarded %q, which reads as %q", e.forward, transcript(again))
	}
}

func BenchmarkRequest(b *testing.B) {
	for name, text := range map[string]string{"get": "get key:000012345\r\n", "set": "set key:000012345 0 0 100\r\n" + spaces(100) + crlf} {
		b.Run(name, func(b *testing.B) {
			var s RequestScanner
			var req Request
			for request := []byte(text); b.Loop(); {
				s.Scan(request, &testLimits, &req)
				s.Parse(request, &req)
			}
		})
	}
}
