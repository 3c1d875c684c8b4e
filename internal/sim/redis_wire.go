package sim

import "strconv"

func appendHeader(dst []byte, kind byte, n int) []byte {
	return append(strconv.AppendInt(append(dst, kind), int64(n), 10), crlf...)
}

func appendBulk(dst []byte, text string) []byte {
	return append(append(appendHeader(dst, '$', len(text)), text...), crlf...)
}

func appendBulkValue(dst []byte, v value) []byte {
	if !v.hit() {
		return appendHeader(dst, '$', -1)
	}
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
	if string(line) == "$-1" {
		return nil
	}
	return c.block(c.header(line, '$'))
}
