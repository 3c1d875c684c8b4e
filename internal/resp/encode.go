package resp

import (
	"bytes"
	"math"
	"strconv"
)

// MaxLineBytes is the longest line that holds a type byte and an integer.
const MaxLineBytes = 1 + maxIntegerBytes + 1

func appendLine(dst []byte, kind byte, n int64) []byte {
	return append(strconv.AppendInt(append(dst, kind), n, 10), '\r', '\n')
}

// AppendArray appends the header of an array of n values.
func AppendArray(dst []byte, n int) []byte { return appendLine(dst, '*', int64(n)) }

// AppendHeader appends the header of a string or an aggregate of any kind, such as '=' or '%'.
func AppendHeader(dst []byte, kind byte, n int) []byte { return appendLine(dst, kind, int64(n)) }

// AppendInteger appends an integer.
func AppendInteger(dst []byte, n int64) []byte { return appendLine(dst, ':', n) }

// AppendBulk appends a bulk string.
func AppendBulk[T ~string | ~[]byte](dst []byte, text T) []byte {
	return append(append(AppendHeader(dst, '$', len(text)), text...), '\r', '\n')
}

// AppendCommand appends a request.
func AppendCommand(dst []byte, args ...string) []byte {
	dst = AppendArray(dst, len(args))
	for _, arg := range args {
		dst = AppendBulk(dst, arg)
	}
	return dst
}

// AppendError appends an error whose text is the parts in a row, starting with
// its code. Line breaks become spaces, so a client's text cannot end the reply.
func AppendError(dst []byte, parts ...string) []byte {
	start := len(dst)
	dst = append(dst, '-')
	for _, part := range parts {
		dst = append(dst, part...)
	}
	for i := start; i < len(dst); i++ {
		if dst[i] == '\r' || dst[i] == '\n' {
			dst[i] = ' '
		}
	}
	return append(dst, '\r', '\n')
}

// ParseLine reads a line of kind and an integer at the start of data, such as
// an integer reply or an array's header, and returns the line's length, or 0 if
// something else is there.
func ParseLine(data []byte, kind byte) (value int64, n int) {
	end := bytes.IndexByte(data[:min(len(data), MaxLineBytes)], '\n')
	if end < 2 || data[0] != kind || data[end-1] != '\r' {
		return 0, 0
	}
	value, ok := ParseInt(data[1 : end-1])
	if !ok {
		return 0, 0
	}
	return value, end + 1
}

// CutBulk splits a whole bulk string off the start of data. Both results borrow from it.
func CutBulk(data []byte) (text, rest []byte, ok bool) {
	size, start := header(data, '$')
	if size < 0 || start+size+2 > len(data) {
		return nil, data, false
	}
	return data[start : start+size], data[start+size+2:], true
}

// ParseInt reads a decimal integer as strictly as Redis does.
func ParseInt(text []byte) (value int64, ok bool) {
	digits, negative := bytes.CutPrefix(text, []byte{'-'})
	if len(digits) == 0 || len(digits) > 19 || (digits[0] == '0' && len(text) > 1) {
		return 0, false
	}
	var magnitude uint64
	for _, b := range digits {
		if b-'0' > 9 {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(b-'0')
	}
	if negative {
		return -int64(magnitude), magnitude <= -math.MinInt64
	}
	return int64(magnitude), magnitude <= math.MaxInt64
}
