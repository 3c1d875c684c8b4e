package memcache

import (
	"bytes"
	"math"
)

// memcached reads a request's numbers with C's strtol and strtoul and then cuts
// them to the field's width. These functions accept and yield the same, because
// a length read differently would put the client's stream out of step.

func parseInt32(word []byte) (n int32, ok bool) {
	magnitude, negative, ok := parseMagnitude(word)
	if negative {
		return int32(-magnitude), ok && magnitude <= -math.MinInt64
	}
	return int32(magnitude), ok && magnitude <= math.MaxInt64
}

func parseUint64(word []byte) (n uint64, ok bool) {
	n, negative, ok := parseMagnitude(word)
	if negative {
		n = -n
	}
	return n, ok && (n <= math.MaxInt64 || bytes.IndexByte(word, '-') < 0)
}

// parseMagnitude reads white space, a sign and digits. After more white space anything may follow.
func parseMagnitude(word []byte) (n uint64, negative, ok bool) {
	for len(word) > 0 && isSpace(word[0]) {
		word = word[1:]
	}
	if len(word) > 0 && (word[0] == '-' || word[0] == '+') {
		negative = word[0] == '-'
		word = word[1:]
	}
	n, rest, ok := cutDigits(word)
	return n, negative, ok && (len(rest) == 0 || isSpace(rest[0]))
}

// cutDigits reads the one or more digits that b starts with. It fails if they overflow.
func cutDigits(b []byte) (n uint64, rest []byte, ok bool) {
	i := 0
	for ; i < len(b) && b[i]-'0' <= 9; i++ {
		digit := uint64(b[i] - '0')
		if n > math.MaxUint64/10 || n*10 > math.MaxUint64-digit {
			return 0, nil, false
		}
		n = n*10 + digit
	}
	return n, b[i:], i > 0
}

func isSpace(b byte) bool { return b == ' ' || '\t' <= b && b <= '\r' }
