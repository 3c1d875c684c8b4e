package respvalue

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestReadStopsAtTheEndOfOneReply(t *testing.T) {
	long := strings.Repeat("x", 100)
	wire := "*8\r\n+" + long + "\r\n$100\r\n" + long + "\r\n+n\r\n:-7\r\n$-1\r\n*-1\r\n-ERR no\r\n*1\r\n$0\r\n\r\n"
	source := bufio.NewReaderSize(iotest.OneByteReader(strings.NewReader(wire+"+next\r\n")), 16)
	v, read, err := Read(source, len(wire))
	if err != nil || string(read) != wire {
		t.Fatalf("read %q, %v", read, err)
	}
	if v.Field(long).Text != long || v.Field("n").Int() != -7 || v.At(4).Kind != Null || v.At(5).Kind != Null ||
		v.At(6).Kind != Error || v.At(7).At(0).Kind != Bulk || !v.Has("n") || v.At(9).At(1).Field("x").Kind != Null {
		t.Errorf("decoded as %+v", v)
	}
	if next, _, err := Read(source, 100); err != nil || next.Text != "next" {
		t.Errorf("then %+v, %v", next, err)
	}
}

func TestBadReplies(t *testing.T) {
	const limit = 4 << 20
	for wire, want := range map[string]error{
		"\r\n": ErrInvalid, "+a\n": ErrInvalid, ":x\r\n": ErrInvalid, "$-2\r\n": ErrInvalid, "%1\r\n": ErrInvalid,
		"$1\r\nab\r\n": ErrInvalid, "$2\r\na": io.EOF, "*2\r\n:1\r\n": io.EOF,
		"$9223372036854775807\r\n":                         ErrTooLarge,
		"*9223372036854775807\r\n":                         ErrTooLarge,
		"+" + strings.Repeat("x", limit):                   ErrTooLarge,
		strings.Repeat("*1\r\n", maxDepth+2):               ErrTooLarge,
		"*999999\r\n" + strings.Repeat("+\r\n", maxValues): ErrTooLarge,
	} {
		if _, _, err := Read(bufio.NewReader(strings.NewReader(wire)), limit); !errors.Is(err, want) {
			t.Errorf("%.30q: got %v, want %v", wire, err, want)
		}
	}
	if _, err := Parse([]byte("+a\r\n+b\r\n")); err == nil {
		t.Error("two replies were parsed as one")
	}
}
