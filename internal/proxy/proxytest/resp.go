package proxytest

import (
	"fmt"
	"strconv"
	"strings"
)

// Commands encodes each line as a Redis request, with one argument per word.
func Commands(lines ...string) string {
	var out strings.Builder
	for _, line := range lines {
		out.WriteString(Array(strings.Fields(line)...))
	}
	return out.String()
}

// Array encodes an array of bulk strings.
func Array(texts ...string) string {
	var out strings.Builder
	fmt.Fprintf(&out, "*%d\r\n", len(texts))
	for _, text := range texts {
		out.WriteString(Bulk(text))
	}
	return out.String()
}

// Bulk encodes a bulk string.
func Bulk(text string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(text), text) }

// Value returns size bytes without spaces, in which a piece out of place shows.
func Value(size int) string {
	out := make([]byte, 0, size)
	for len(out) < size {
		out = append(strconv.AppendInt(out, int64(len(out)), 16), "........................"...)
	}
	return string(out[:size])
}
