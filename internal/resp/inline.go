package resp

import (
	"bytes"
	"encoding/hex"
	"math"
)

// unlimited indexes an array whose inline form was already within limits.
var unlimited = Limits{Args: math.MaxInt32, ArgBytes: math.MaxInt32, RequestBytes: math.MaxInt32}

// parseInline splits a line into words as Redis does and rewrites it as an array.
func (r *Request) parseInline(line []byte, limits *Limits) error {
	line = bytes.TrimSuffix(line[:len(line)-1], []byte{'\r'})

	// The words are unquoted into the front of the buffer, then encoded behind them.
	buf := r.rewrite[:0]
	r.args = r.args[:0]
	for line = skipSpace(line); len(line) > 0; line = skipSpace(line) {
		start := len(buf)
		var ok bool
		if buf, line, ok = appendWord(buf, line); !ok {
			return errQuotes
		}
		r.args = append(r.args, span{uint32(start), uint32(len(buf))})
	}
	if len(r.args) > limits.Args {
		return tooManyArgs(limits)
	}
	words := buf
	buf = AppendArray(buf, len(r.args))
	for _, a := range r.args {
		buf = AppendBulk(buf, words[a.start:a.end])
	}
	r.rewrite = buf
	r.Index(buf[len(words):], &unlimited)
	return nil
}

func isSpace(b byte) bool { return b == ' ' || (b >= '\t' && b <= '\r') }

func skipSpace(line []byte) []byte {
	for len(line) > 0 && isSpace(line[0]) {
		line = line[1:]
	}
	return line
}

// appendWord unquotes the word at the start of line. A quote may open anywhere
// in a word, and its closing quote must end the word.
func appendWord(dst, line []byte) (out, rest []byte, ok bool) {
	for i, b := range line {
		switch b {
		case ' ', '\t', '\r':
			return dst, line[i:], true
		case '"', '\'':
			return appendQuoted(dst, line[i+1:], b)
		}
		dst = append(dst, b)
	}
	return dst, nil, true
}

func appendQuoted(dst, line []byte, quote byte) (out, rest []byte, ok bool) {
	for len(line) > 0 {
		b, n := line[0], 1
		switch {
		case b == quote:
			return dst, line[1:], len(line) == 1 || isSpace(line[1])
		case b != '\\' || len(line) == 1:
		case quote == '"':
			b, n = unescape(line)
		case line[1] == '\'':
			b, n = '\'', 2
		}
		dst, line = append(dst, b), line[n:]
	}
	return dst, nil, false
}

// unescape decodes the backslash sequence at the start of text and returns its length.
func unescape(text []byte) (b byte, n int) {
	if len(text) >= 4 && text[1] == 'x' {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := bytes.IndexByte([]byte("nrtba"), text[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return text[1], 2
}
