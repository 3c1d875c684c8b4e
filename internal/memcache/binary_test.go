package memcache

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func packet(magic, opcode byte, extras int, key, value string) string {
	h := header{magic, opcode, 0, byte(len(key)), byte(extras)}
	size := extras + len(key) + len(value)
	h[bodyLengthAt+2], h[bodyLengthAt+3], h[opaqueAt+3] = byte(size>>8), byte(size), 7
	return string(h[:]) + strings.Repeat("\x00", extras) + key + value
}

// scanBinary returns what the proxy would do about each request: ">" and the
// bytes it forwards, or "<" and its own reply, or "!" for a close.
func scanBinary(t testing.TB, stream string, limits Limits, size func() int) (events []string) {
	t.Helper()
	var s BinaryScanner
	var kept []byte
	for len(stream) > 0 {
		data := []byte(stream[:min(size(), len(stream))])
		var req BinaryRequest
		n, status := s.Scan(data, &limits, &req)
		if n < 1 || n > len(data) || status == Partial && n != len(data) {
			t.Fatalf("Scan(%.80q) = %d, %d", data, n, status)
		}
		kept, stream = append(kept, data[:n]...), stream[n:]
		clear(data) // the scanner only borrows
		switch status {
		case Partial:
			continue
		case Whole:
			if req.Parse(kept); req.Refusal == nil {
				events = append(events, ">"+string(req.AppendHeader(nil, 7))+string(req.Body))
			}
		default:
		}
		if req.Refusal != nil {
			events = append(events, fmt.Sprintf("<%x %s%s", req.Echo, req.Refusal.Text, req.Key))
		}
		if kept = nil; status == Broken {
			return append(events, "!")
		}
	}
	return events
}

var (
	binaryGet = packet(RequestMagic, 0x00, 0, "k", "")

	binaryCases = []struct{ stream, want string }{
		{packet(RequestMagic, 0x09, 0, "k", "") + binaryGet, ">" + binaryGet + ">" + binaryGet},
		{packet(RequestMagic, 0x11, 8, "k", "v"), ">" + packet(RequestMagic, 0x01, 8, "k", "v")},
		{packet(RequestMagic, 0x24, 4, "k", ""), ">" + packet(RequestMagic, 0x23, 4, "k", "")},
		{packet(RequestMagic, 0x01, 8, "key", spaces(4000)) + binaryGet, "<0100000007 Too large.key>" + binaryGet},
		{packet(RequestMagic, 0x50, 1, "k", "v") + binaryGet, "<5000000007 Unknown command>" + binaryGet},
		{packet(RequestMagic, 0x00, 0, "k"+longestKey, ""), "<0000000007 Invalid arguments!"},
		// memcached would read these values as the next request.
		{packet(RequestMagic, 0x1d, 4, "k", binaryGet), "<1d00000007 Invalid arguments!"},
		{packet(RequestMagic, 0x10, 0, "", binaryGet), "<1000000007 Invalid arguments!"},
		{binaryGet + spaces(HeaderBytes), ">" + binaryGet + "!"},
	}
)

func TestBinaryRequests(t *testing.T) {
	for _, c := range binaryCases {
		for _, size := range []int{math.MaxInt, 1, 5, 23, 24, 25} {
			if got := strings.Join(scanBinary(t, c.stream, testLimits, always(size)), ""); got != c.want {
				t.Errorf("%.60q in reads of %d bytes: got %q, want %q", c.stream, size, got, c.want)
			}
		}
	}
}

func FuzzBinaryScanner(f *testing.F) {
	for i, c := range binaryCases {
		f.Add(c.stream, uint64(i), uint16(testLimits.MaxRequestBytes))
		f.Add(c.stream, uint64(i), uint16(12))
	}
	f.Fuzz(func(t *testing.T, stream string, seed uint64, maxBytes uint16) {
		limits := Limits{MaxRequestBytes: int(maxBytes)}
		want := scanBinary(t, stream, limits, always(math.MaxInt))
		for _, size := range []func() int{always(1), randomSizes(seed)} {
			if got := scanBinary(t, stream, limits, size); !slices.Equal(got, want) {
				t.Fatalf("split: %q\nwhole: %q", got, want)
			}
		}
		for _, event := range want {
			if event[0] != '>' {
				continue
			}
			opcode := Opcode(event[1+opcodeAt])
			again := scanBinary(t, event[1:], Limits{}, always(math.MaxInt))
			if opcode.Suppresses(ResultOK) || opcode.Suppresses(ResultNotFound) || !slices.Equal(again, []string{event}) {
				t.Fatalf("forwarded %q, which is quiet or reads as %q", event, again)
			}
		}
	})
}

// scanBinaryReplies returns the whole replies in stream, with their echo restored.
func scanBinaryReplies(stream string, opcode Opcode, size func() int) (replies [][]byte, err error) {
	var s BinaryReplyScanner
	var reply []byte
	for len(stream) > 0 {
		data, offset := []byte(stream[:min(size(), len(stream))]), s.Offset()
		n, done, err := s.Scan(data, opcode, 7)
		if err != nil {
			return replies, err
		}
		Echo{1, 2, 3, 4, 5}.Restore(data[:n], offset)
		if reply, stream = append(reply, data[:n]...), stream[n:]; done {
			replies, reply = append(replies, reply), nil
		}
	}
	return replies, nil
}

func FuzzBinaryReplyScanner(f *testing.F) {
	f.Add(packet(responseMagic, 0x0c, 4, "k", "value")+packet(responseMagic, 0x0c, 0, "", ""), uint8(0x0c), uint64(1))
	f.Add(packet(responseMagic, 0x10, 0, "pid", "1")+packet(responseMagic, 0x10, 0, "", "")+"x", uint8(0x10), uint64(2))
	f.Fuzz(func(t *testing.T, stream string, opcode uint8, seed uint64) {
		want, wantErr := scanBinaryReplies(stream, Opcode(opcode), always(math.MaxInt))
		for _, size := range []func() int{always(1), randomSizes(seed)} {
			got, err := scanBinaryReplies(stream, Opcode(opcode), size)
			if !slices.EqualFunc(got, want, bytes.Equal) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
				t.Fatalf("split: %q, %v\nwhole: %q, %v", got, err, want, wantErr)
			}
		}
		for _, reply := range want {
			for name, value := range BinaryStats(reply) {
				if !strings.Contains(stream, name+value) {
					t.Fatalf("%q has no statistic %q %q", stream, name, value)
				}
			}
		}
	})
}
