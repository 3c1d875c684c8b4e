package resp

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

var (
	roomy = Limits{Args: 1 << 20, ArgBytes: MaxBulkBytes, RequestBytes: 768 << 20, InlineBytes: 64 << 10}
	tight = Limits{Args: 3, ArgBytes: 10, RequestBytes: 40, InlineBytes: 20, Hint: " here"}
)

// A scanned is what a stream of requests amounts to.
type scanned struct {
	requests [][]string
	frames   []string // the bytes of each request
	err      string
}

func scanRequests(t *testing.T, input string, limits Limits, seed uint64) scanned {
	t.Helper()
	return anySplit(t, input, seed, func(reads [][]byte) (result scanned) {
		if err := result.scan(t, reads, &limits); err != nil {
			result.err = strings.TrimPrefix(err.Error(), "Protocol error: ")
		}
		return result
	})
}

func (r *scanned) scan(t *testing.T, reads [][]byte, limits *Limits) error {
	var scanner RequestScanner
	var req Request
	var whole []byte
	for _, data := range reads {
		for len(data) > 0 {
			n, done, err := scanner.Scan(data, limits, &req)
			if err != nil {
				return err
			}
			if n == 0 || (!done && n != len(data)) {
				t.Fatalf("Scan(%q) consumed %d bytes, done %v", data, n, done)
			}
			if whole, data = append(whole, data[:n]...), data[n:]; !done {
				continue
			}
			if err := scanner.Parse(whole, limits, &req); err != nil {
				return err
			}
			r.requests, r.frames = append(r.requests, argsOf(t, &req)), append(r.frames, string(whole))
			whole = nil
			req.Reset()
		}
	}
	return nil
}

// argsOf also checks that what would be forwarded says the same as the arguments.
func argsOf(t *testing.T, req *Request) (args []string) {
	for i := range req.Len() {
		arg := req.Arg(i)
		if got := req.Encoded(i, i+1); string(got) != string(AppendBulk(nil, arg)) || cap(arg) != len(arg) {
			t.Fatalf("argument %q has capacity %d and is encoded as %q", arg, cap(arg), got)
		}
		args = append(args, string(arg))
	}
	if want := string(AppendCommand(nil, args...)); len(args) > 0 &&
		(string(req.Bytes()) != want || string(AppendArray(nil, len(args)))+string(req.Encoded(0, len(args))) != want) {
		t.Fatalf("%q is forwarded as %q", args, req.Bytes())
	}
	return args
}

var validRequests = map[string][]string{
	"*1\r\n$4\r\nPING\r\n":                      {"PING"},
	"*1\r\n$0\r\n\r\n":                          {""},
	"*2\r\n$3\r\nGET\r\n$6\r\n\r\n*1\r\n\r\n":   {"GET", "\r\n*1\r\n"},
	"*2\r\n$1\r\n\x00\r\n$10\r\n0123456789\r\n": {"\x00", "0123456789"},
	"*0\r\n":                     nil,
	"*-1\r\n":                    nil,
	"*-42\r\n":                   nil,
	"\r\n":                       nil,
	" \t \n":                     nil,
	"PING\n":                     {"PING"},
	"  set  k\tv \r\n":           {"set", "k", "v"},
	"$3\r\n":                     {"$3"},
	`a "b c" '' d"e"` + "\n":     {"a", "b c", "", "de"},
	`"\x41\n\q" '\n\''` + "\r\n": {"A\nq", `\n'`},
}

func TestValidRequests(t *testing.T) {
	const next = "*1\r\n$4\r\nnext\r\n"
	for input, args := range validRequests {
		want := scanned{requests: [][]string{{"next"}, args, {"next"}}, frames: []string{next, input, next}}
		if got := scanRequests(t, next+input+next, roomy, 1); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %q, want %q", input, got, want)
		}
		if got := scanRequests(t, input[:len(input)-1], roomy, 1); got.requests != nil || got.err != "" {
			t.Errorf("%q without its last byte: got %q, want it unfinished", input, got)
		}
	}
}

// brokenRequests holds the faults that Redis reports in the same words.
var brokenRequests = map[string]string{
	"*\r\n":                      "invalid multibulk length",
	"*x\r\n":                     "invalid multibulk length",
	"*+1\r\n":                    "invalid multibulk length",
	"* 1\r\n":                    "invalid multibulk length",
	"*-\r\n":                     "invalid multibulk length",
	"*-0\r\n":                    "invalid multibulk length",
	"*--1\r\n":                   "invalid multibulk length",
	"*01\r\n$1\r\na\r\n":         "invalid multibulk length",
	"*1\n$1\r\na\r\n":            "invalid multibulk length",
	"*2147483648\r\n":            "invalid multibulk length",
	"*18446744073709551617\r\n":  "invalid multibulk length",
	"*1\r\n:1\r\n":               "expected '$', got ':'",
	"*2\r\n$1\r\na\r\n*1\r\n":    "expected '$', got '*'",
	"*1\r\n$\r\n":                "invalid bulk length",
	"*1\r\n$-1\r\n":              "invalid bulk length",
	"*1\r\n$00\r\n\r\n":          "invalid bulk length",
	"*1\r\n$01\r\na\r\n":         "invalid bulk length",
	"*1\r\n$1 \r\na\r\n":         "invalid bulk length",
	"*1\r\n$536870913\r\n":       "invalid bulk length",
	"*1\r\n$4294967297\r\na\r\n": "invalid bulk length",
	"GET \"a\r\n":                "unbalanced quotes in request",
	"GET 'a'b\r\n":               "unbalanced quotes in request",
}

// laxRequests holds the faults that Redis overlooks, because it skips a line's
// end without reading it.
var laxRequests = map[string]string{
	"*1\rx$1\r\na\r\n":  "invalid multibulk length",
	"*1\r\n$1\rxa\r\n":  "invalid bulk length",
	"*1\r\n$1\r\nax\n":  "expected CRLF after bulk data",
	"*1\r\n$1\r\na\rx":  "expected CRLF after bulk data",
	"*1\r\n$0\r\na\r\n": "expected CRLF after bulk data",
}

func TestBrokenRequests(t *testing.T) {
	for _, table := range []map[string]string{brokenRequests, laxRequests} {
		for input, want := range table {
			if got := scanRequests(t, "PING\r\n"+input, roomy, 1); got.err != want || len(got.requests) != 1 {
				t.Errorf("%q: got %q, want the PING and then %q", input, got, want)
			}
		}
	}
}

var limitCases = []struct{ within, beyond, err string }{
	{command("a", "b", "c"), command("a", "b", "c", "d"), "invalid multibulk length: over 3 arguments here"},
	{command("a", "b", "c"), "*4\r\n", "invalid multibulk length: over 3 arguments here"},
	{"a b c\r\n", "a b c d\r\n", "invalid multibulk length: over 3 arguments here"},
	{command("0123456789"), command("0123456789a"), "invalid bulk length: argument over 10 bytes here"},
	{command("0123456789"), "*1\r\n$11\r\n", "invalid bulk length: argument over 10 bytes here"},
	{command("123456", "123456", "123456"), command("123456", "123456", "1234567"), "invalid bulk length: request over 40 bytes here"},
	{"123456789 12345678\r\n", "123456789 123456789\r\n", "too big inline request"},
	{"123456789 123456789\n", strings.Repeat("x", 21), "too big inline request"},
}

func command(args ...string) string { return string(AppendCommand(nil, args...)) }

func TestLimitsHoldToTheByte(t *testing.T) {
	for _, test := range limitCases {
		got := scanRequests(t, test.within+test.within+test.beyond, tight, 1)
		if !slices.Equal(got.frames, []string{test.within, test.within}) || got.err != test.err {
			t.Errorf("got %q, want %q twice and then %q", got, test.within, test.err)
		}
	}
	if got := scanRequests(t, "*1\r\n$536870912\r\n", roomy, 1); got.err != "" {
		t.Errorf("the longest argument that Redis takes is refused: %s", got.err)
	}
}

func TestTheIndexIsSizedByBytesNotByClaims(t *testing.T) {
	var req Request
	if req.Index([]byte("*1000000\r\n$1\r\na\r\n"), &roomy) != 0 || cap(req.args) != 0 {
		t.Errorf("an unfinished request left an index of %d", cap(req.args))
	}
	long := command(make([]string, keptArgs+1)...)
	if n := req.Index([]byte(long), &roomy); n != len(long) || req.Len() != keptArgs+1 {
		t.Fatalf("indexed %d bytes and %d arguments", n, req.Len())
	}
	if req.Reset(); cap(req.args) != 0 {
		t.Errorf("Reset kept an index of %d", cap(req.args))
	}
}

func FuzzRequestScanner(f *testing.F) {
	for input := range validRequests {
		f.Add(input+input, uint64(1))
	}
	for _, table := range []map[string]string{brokenRequests, laxRequests} {
		for input := range table {
			f.Add(input, uint64(2))
		}
	}
	for _, test := range limitCases {
		f.Add(test.within+test.beyond, uint64(3))
	}
	for _, words := range inlineWords {
		f.Add(words+"\r\n", uint64(4))
	}
	f.Fuzz(func(t *testing.T, input string, seed uint64) {
		for _, limits := range []Limits{roomy, tight} {
			compareWithNaive(t, input, limits, scanRequests(t, input, limits, seed))
		}
	})
}

// compareWithNaive takes got's word for an inline command's arguments, which are
// compared with a real server's instead.
func compareWithNaive(t *testing.T, input string, limits Limits, got scanned) {
	for i, frame := range got.frames {
		if frame[0] != '*' {
			if strings.Index(input, "\n") != len(frame)-1 || len(frame) > limits.InlineBytes {
				t.Fatalf("%q is not a line within the limit", frame)
			}
		} else if args, rest, ok := naiveArray(input, limits); !ok || frame+rest != input || !slices.Equal(args, got.requests[i]) {
			t.Fatalf("%q: scanned %q, but the naive parser has %q (%v)", input, got.requests[i], args, ok)
		}
		input = input[len(frame):]
	}
	if strings.HasPrefix(input, "*") {
		if args, _, ok := naiveArray(input, limits); ok {
			t.Fatalf("%q: the scanner missed %q (%s)", input, args, got.err)
		}
	}
}
