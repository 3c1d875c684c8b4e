package memcache

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
)

// scanReplies returns where each reply to op ends in a stream cut into reads.
func scanReplies(t testing.TB, stream string, op Op, size func() int) (ends []int, err error) {
	t.Helper()
	var s ReplyScanner
	for at := 0; at < len(stream); {
		data := []byte(stream[at : at+min(size(), len(stream)-at)])
		n, done, err := s.Scan(data, op)
		if err != nil {
			return ends, err
		}
		if n < 1 || n > len(data) || !done && n != len(data) {
			t.Fatalf("Scan(%.80q) = %d, %v", data, n, done)
		}
		clear(data) // the scanner only borrows
		if at += n; done {
			ends = append(ends, at)
		}
	}
	return ends, nil
}

var longestValueLine = "VALUE " + longestKey + " 18446744073709551615 0000000001 18446744073709551615\r\n"

var replyCases = []struct {
	op    Op
	reply string
	err   error
}{
	{OpGet, "END\r\n", nil},
	{OpGet, "VALUE a 0 5\r\nEND\r\n\r\nVALUE b\r 7 0\r\n\r\nEND\r\n", nil},
	{OpGats, "VALUE a 0 1 99\r\nx\r\nEND\r\n", nil},
	{OpGets, longestValueLine + "x\r\nEND\r\n", nil},
	{OpGat, "VALUE a 0 1\r\nx\r\nSERVER_ERROR out of memory\r\n", nil},
	{OpSet, "STORED\r\n", nil},
	{OpAdd, "NOT_STORED\r\n", nil},
	{OpCas, "EXISTS\r\n", nil},
	{OpCas, "NOT_FOUND\r\n", nil},
	{OpIncr, "18446744073709551615\r\n", nil},
	{OpDecr, "9 \r\n", nil},
	{OpTouch, "TOUCHED\r\n", nil},
	{OpDelete, "DELETED\r\n", nil},
	{OpVersion, "VERSION 1.6.18\r\n", nil},
	{OpVerbosity, "OK\r\n", nil},
	{OpDelete, "ERROR\r\n", nil},
	{OpGet, "ERROR Too many open connections\r\n", nil},
	{OpIncr, "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n", nil},

	{OpGet, "STORED\r\n", errWrongReply},
	{OpGet, "NOT_FOUND\r\n", errWrongReply},
	{OpGet, "VALUE a 0 1\r\nx\r\n\r\n", errWrongReply},
	{OpSet, "END\r\n", errWrongReply},
	{OpSet, "EXISTS\r\n", errWrongReply},
	{OpSet, "VALUE a 0 1\r\nx\r\nEND\r\n", errWrongReply},
	{OpSet, "ERRORS\r\n", errWrongReply},
	{OpDelete, "12\r\n", errWrongReply},
	{OpIncr, "12x\r\n", errWrongReply},
	{OpSet, "STORED\n", errLineEnd},
	{OpGet, "\n", errLineEnd},
	{OpGet, "VALUE a 0 1\r\nxy\nEND\r\n", errValueEnd},
	{OpGet, "VALUE a 0 1\r\nx\ryEND\r\n", errValueEnd},
	{OpGet, "VALUE a 0 1 99\r\nx\r\nEND\r\n", errValueLine},
	{OpGets, "VALUE a 0 1\r\nx\r\nEND\r\n", errValueLine},
	{OpGet, "VALUE a 0 -1\r\n", errValueLine},
	{OpGet, "VALUE a 0\r\n", errValueLine},
	{OpGet, "VALUE  0 1\r\n", errValueLine},
	{OpGet, "VALUE a 0 9223372036854775807\r\n", errValueLine},
	{OpGet, "VALUE k" + longestKey + " 0 1\r\n", errValueLine},
	{OpGet, "VALUE a 0 " + strings.Repeat("0", MaxValueLine) + "\r\n", errValueLine},
	{OpGet, "SERVER_ERROR " + spaces(maxReplyLine), errLongLine},
	{OpGet, replyDiscarded + crlf, errDiscarded},
}

func TestReplies(t *testing.T) {
	for _, c := range replyCases {
		var want []int
		if c.err == nil {
			want = []int{len(c.reply), 2 * len(c.reply)}
		}
		for _, size := range []int{math.MaxInt, 1, 2, 3, 7, 14} {
			ends, err := scanReplies(t, c.reply+c.reply, c.op, always(size))
			if !errors.Is(err, c.err) || !slices.Equal(ends, want) {
				t.Errorf("%v answered by %.60q in reads of %d: got %v, %v, want %v, %v", c.op, c.reply, size, ends, err, want, c.err)
			}
		}
	}
}

func TestParseValueLine(t *testing.T) {
	for _, c := range []struct {
		data, key  string
		blockBytes int
	}{
		{"VALUE a 0 3\r\nabc\r\nEND\r\n", "a", 18},
		{"VALUE ab 1 100 7\r\n", "ab", 120},
		{longestValueLine, longestKey, MaxValueLine + 3},
		{"END\r\n", "", 0},
		{"SERVER_ERROR a 0 3\r\n", "", 0},
		{"VALUE a 0 3", "", 0},
		{"", "", 0},
	} {
		key, blockBytes, ok := ParseValueLine([]byte(c.data))
		if string(key) != c.key || blockBytes != c.blockBytes || ok != (c.key != "") {
			t.Errorf("ParseValueLine(%q) = %q, %d, %v", c.data, key, blockBytes, ok)
		}
	}
}

func TestRepliesAllocateNothing(t *testing.T) {
	var s ReplyScanner
	for _, c := range replyCases {
		if c.err != nil {
			continue
		}
		reply := []byte(c.reply)
		allocs := testing.AllocsPerRun(3, func() {
			for cut := range reply {
				_, _, first := s.Scan(reply[:cut], c.op)
				if _, done, err := s.Scan(reply[cut:], c.op); first != nil || err != nil || !done {
					t.Fatalf("%q cut at %d: %v, %v, done %v", c.reply, cut, first, err, done)
				}
			}
			ParseValueLine(reply)
		})
		if allocs != 0 {
			t.Errorf("%q: %v allocations", c.reply, allocs)
		}
	}
}

func FuzzReplyScanner(f *testing.F) {
	for i, c := range replyCases {
		f.Add(c.reply, uint8(c.op), uint64(i))
	}
	f.Fuzz(func(t *testing.T, stream string, op uint8, seed uint64) {
		want, wantErr := scanReplies(t, stream, Op(op), always(math.MaxInt))
		for _, size := range []func() int{always(1), randomSizes(seed)} {
			if got, err := scanReplies(t, stream, Op(op), size); !slices.Equal(got, want) || !errors.Is(err, wantErr) {
				t.Fatalf("split: %v, %v; whole: %v, %v", got, err, want, wantErr)
			}
		}
		if len(want) == 0 || !Op(op).Retrieval() {
			return
		}
		// A merge walks an accepted reply block by block, and must arrive at its last line.
		reply := []byte(stream[:want[0]])
		for _, n, ok := ParseValueLine(reply); ok; _, n, ok = ParseValueLine(reply) {
			reply = reply[n:]
		}
		if n, _ := lineLength(reply); n != len(reply) || new(ReplyScanner).scanLastLine(reply, Op(op)) != nil {
			t.Fatalf("%q is left after the values", reply)
		}
	})
}
