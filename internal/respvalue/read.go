package respvalue

import (
	"bufio"
	"bytes"
	"errors"
	"strconv"
)

const (
	maxDepth = 16
	// maxValues bounds a tree's memory, which can be many times its bytes on the wire.
	maxValues = 1 << 19
)

// Errors never repeat what a server sent, since it may echo a password.
var (
	ErrInvalid  = errors.New("invalid reply")
	ErrTooLarge = errors.New("the reply is too large")
)

// Read decodes one reply of at most maxBytes, and also returns its bytes, which
// the caller takes. A declared length reserves no memory.
func Read(r *bufio.Reader, maxBytes int) (v Value, wire []byte, err error) {
	d := decoder{source: r, maxBytes: maxBytes}
	v, err = d.value(0)
	return v, d.wire, err
}

// Parse decodes wire, which it borrows, as exactly one reply.
func Parse(wire []byte) (Value, error) {
	v, read, err := Read(bufio.NewReader(bytes.NewReader(wire)), len(wire))
	if err != nil || len(read) != len(wire) {
		return Value{}, ErrInvalid
	}
	return v, nil
}

type decoder struct {
	source   *bufio.Reader
	wire     []byte
	maxBytes int
	values   int
}

func (d *decoder) value(depth int) (Value, error) {
	if d.values++; depth > maxDepth || d.values > maxValues {
		return Value{}, ErrTooLarge
	}
	line, err := d.line()
	if err != nil {
		return Value{}, err
	}
	kind, text := Kind(line[0]), string(line[1:])
	if kind == Status || kind == Error {
		return Value{Kind: kind, Text: text}, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	switch {
	case err != nil:
		return Value{}, ErrInvalid
	case kind == Integer:
		return Value{Kind: kind, Text: text}, nil
	case n < -1 || kind != Bulk && kind != Array:
		return Value{}, ErrInvalid
	case n == -1:
		return Value{}, nil
	case n > int64(d.maxBytes-len(d.wire)):
		return Value{}, ErrTooLarge
	case kind == Bulk:
		return d.bulk(int(n))
	}
	return d.array(int(n), depth)
}

// line returns a line that is not empty, without its CRLF.
func (d *decoder) line() ([]byte, error) {
	start := len(d.wire)
	for {
		part, err := d.source.ReadSlice('\n')
		if d.wire = append(d.wire, part...); len(d.wire) > d.maxBytes {
			return nil, ErrTooLarge
		}
		if err == nil {
			break
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
	}
	line, ok := bytes.CutSuffix(d.wire[start:], []byte("\r\n"))
	if !ok || len(line) == 0 {
		return nil, ErrInvalid
	}
	return line, nil
}

func (d *decoder) bulk(length int) (Value, error) {
	start := len(d.wire)
	end := start + length + len("\r\n")
	if end > d.maxBytes {
		return Value{}, ErrTooLarge
	}
	for len(d.wire) < end {
		part, err := d.source.Peek(min(end-len(d.wire), d.source.Size()))
		if err != nil {
			return Value{}, err
		}
		d.wire = append(d.wire, part...)
		if _, err := d.source.Discard(len(part)); err != nil {
			return Value{}, err
		}
	}
	if string(d.wire[start+length:]) != "\r\n" {
		return Value{}, ErrInvalid
	}
	return Value{Kind: Bulk, Text: string(d.wire[start : start+length])}, nil
}

func (d *decoder) array(length, depth int) (Value, error) {
	v := Value{Kind: Array}
	for range length {
		item, err := d.value(depth + 1)
		if err != nil {
			return Value{}, err
		}
		v.Items = append(v.Items, item)
	}
	return v, nil
}
