package sim

import (
	"strconv"
	"strings"
)

func appendHeader(dst []byte, kind byte, n int) []byte {
	return append(strconv.AppendInt(append(dst, kind), int64(n), 10), crlf...)
}

func appendBulk(dst []byte, text string) []byte {
	return append(append(appendHeader(dst, '$', len(text)), text...), crlf...)
}

func appendCommand(dst []byte, words ...string) []byte {
	dst = appendHeader(dst, '*', len(words))
	for _, word := range words {
		dst = appendBulk(dst, word)
	}
	return dst
}

func nullBulk(resp3 bool) string {
	if resp3 {
		return "_"
	}
	return "$-1"
}

func nullArray(resp3 bool) string {
	if resp3 {
		return "_"
	}
	return "*-1"
}

func appendBulkValue(dst []byte, v value) []byte {
	return append(v.appendTo(appendHeader(dst, '$', v.len())), crlf...)
}

// header returns the number in line, which must be of that kind.
func (c *cursor) header(line []byte, kind byte) int {
	if len(line) == 0 || line[0] != kind {
		c.reject()
		return 0
	}
	return c.count(line[1:])
}

// bulk returns the string that line announces, or nil for a null.
func (c *cursor) bulk(line []byte) []byte {
	if string(line) == nullBulk(c.resp3) {
		return nil
	}
	return c.block(c.header(line, '$'))
}

// flatten writes the value that line begins as words, each after its kind.
func (c *cursor) flatten(line []byte) string {
	switch {
	case c.stopped:
		return ""
	case line[0] == '$':
		return "$" + string(c.bulk(line))
	case line[0] != '*' && line[0] != '>' && line[0] != '%':
		return string(line)
	}
	words, left := []string{string(line[:1])}, c.count(line[1:])
	if line[0] == '%' {
		left *= 2
	}
	for ; left > 0 && !c.stopped; left-- {
		words = append(words, c.flatten(c.line()))
	}
	return strings.Join(words, " ")
}
