package main

import "bytes"

// A framing function returns the position after what it has read, or one of these.
const (
	incomplete = 0
	malformed  = -1
)

const maxDigits = 9

// frameNumber reads the count or length on the line that begins at data[at], after its type byte.
func frameNumber(data []byte, at int) (n, end int) {
	for i := at + 1; i+1 < len(data); i++ {
		switch digit := data[i] - '0'; {
		case digit <= 9 && i-at <= maxDigits:
			n = n*10 + int(digit)
		case data[i] == '\r' && data[i+1] == '\n' && i > at+1:
			return n, i + 2
		default:
			return 0, malformed
		}
	}
	return 0, incomplete
}

func frameBulk(data []byte, at int) (text []byte, end int) {
	n, start := frameNumber(data, at)
	if start <= 0 {
		return nil, start
	}
	switch end = start + n + 2; {
	case end > len(data):
		return nil, incomplete
	case data[at] != '$' || data[end-2] != '\r' || data[end-1] != '\n':
		return nil, malformed
	}
	return data[start : start+n], end
}

// frameRequest reads an array of strings. The key borrows from data.
func frameRequest(data []byte) (key []byte, end int) {
	count, end := frameNumber(data, 0)
	if data[0] != '*' || end > 0 && count == 0 {
		return nil, malformed
	}
	for i := 0; i < count && end > 0; i++ {
		var argument []byte
		if argument, end = frameBulk(data, end); i == 1 {
			key = argument
		}
	}
	return key, end
}

// frameReply reads one value of RESP2.
func frameReply(data []byte) (end int) {
	for values := 1; values > 0; values-- {
		if end+1 >= len(data) {
			return incomplete
		}
		switch kind, null := data[end], data[end+1] == '-'; {
		case kind == '$' && !null:
			_, end = frameBulk(data, end)
		case kind == '*' && !null:
			var count int
			count, end = frameNumber(data, end)
			values += count
		default:
			length := bytes.IndexByte(data[end:], '\n')
			if length < 0 {
				return incomplete
			}
			end += length + 1
		}
		if end <= 0 {
			return end
		}
	}
	return end
}
