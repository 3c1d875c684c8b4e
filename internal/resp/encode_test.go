package resp

import (
	"math"
	"strconv"
	"testing"
)

func TestEncodersAppend(t *testing.T) {
	start := func() []byte { return []byte("\r\n") }
	for want, got := range map[string][]byte{
		"*12\r\n":                       AppendArray(start(), 12),
		":-9223372036854775808\r\n":     AppendInteger(start(), math.MinInt64),
		"$7\r\n":                        AppendHeader(start(), '$', 7),
		"$0\r\n\r\n":                    AppendBulk(start(), ""),
		"$2\r\n\r\n\r\n":                AppendBulk(start(), []byte("\r\n")),
		"*2\r\n$1\r\na\r\n$2\r\nbc\r\n": AppendCommand(start(), "a", "bc"),
		"-ERR a  +OK \r\n":              AppendError(start(), "ERR ", "a\r\n+OK\n"),
	} {
		if string(got) != "\r\n"+want {
			t.Errorf("got %q, want %q after the line break", got, want)
		}
	}
}

func TestParseLine(t *testing.T) {
	for input, want := range map[string]struct {
		value int64
		n     int
	}{
		":0\r\n":                    {0, 4},
		":-12\r\n:3\r\n":            {-12, 6},
		":-9223372036854775808\r\n": {math.MinInt64, MaxLineBytes},
		":9223372036854775808\r\n":  {},
		"":                          {},
		"\n":                        {},
		":\r\n":                     {},
		":1\r":                      {},
		":12\n":                     {},
		"*1\r\n":                    {},
	} {
		if value, n := ParseLine([]byte(input), ':'); value != want.value || n != want.n {
			t.Errorf("%q: got %d and %d bytes, want %+v", input, value, n, want)
		}
	}
}

// Redis takes an integer only in the form in which it would print it.
func FuzzParseInt(f *testing.F) {
	for _, text := range []string{
		"", "-", "0", "-0", "00", "01", "-01", "+1", " 1", "1 ", "1x", "7", "-7", "9999999999999999999", "18446744073709551617",
		"9223372036854775807", "9223372036854775808", "-9223372036854775808", "-9223372036854775809",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := strconv.ParseInt(text, 10, 64)
		valid := err == nil && strconv.FormatInt(want, 10) == text
		if got, ok := ParseInt([]byte(text)); ok != valid || (ok && got != want) {
			t.Fatalf("%q: got %d, %v; want %d, %v", text, got, ok, want, valid)
		}
	})
}
