package testbed

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Common Redis replies.
const (
	OK   = "+OK\r\n"
	Pong = "+PONG\r\n"
	Nil  = "$-1\r\n"
)

// Bulk encodes a bulk string.
func Bulk(s string) string { return "$" + strconv.Itoa(len(s)) + "\r\n" + s + "\r\n" }

// Int encodes an integer.
func Int(n int) string { return ":" + strconv.Itoa(n) + "\r\n" }

// Array encodes an array of items that are already encoded.
func Array(items ...string) string {
	return "*" + strconv.Itoa(len(items)) + "\r\n" + strings.Join(items, "")
}

// Request encodes a Redis command.
func Request(args ...string) string {
	items := make([]string, len(args))
	for i, arg := range args {
		items[i] = Bulk(arg)
	}
	return Array(items...)
}

// A Value is a RESP2 or RESP3 value. Its reader shares no code with the
// proxy's, so that the two cannot agree on a mistake.
type Value struct {
	Type  byte    // the first byte on the wire
	Text  string  // of a string, an error or a number
	Items []Value // of an aggregate; a map's keys and values alternate
	Wire  string  // the exact bytes
}

// ReadValue reads one value. An attribute is a value of its own.
func ReadValue(r *bufio.Reader) (Value, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return Value{Wire: line}, err
	}
	if len(line) < 3 || !strings.HasSuffix(line, "\r\n") {
		return Value{Wire: line}, fmt.Errorf("bad RESP line %s", Brief(line))
	}
	v := Value{Type: line[0], Wire: line}
	header := line[1 : len(line)-2]
	if strings.IndexByte("+-:_,#(", v.Type) >= 0 {
		v.Text = header
		return v, nil
	}
	n, err := strconv.Atoi(header)
	switch {
	case err != nil || n < -1 || strings.IndexByte("$=!*~>%|", v.Type) < 0:
		err = fmt.Errorf("bad RESP header %s", Brief(line))
	case n == -1:
	case v.Type == '$' || v.Type == '=' || v.Type == '!':
		v.Text, err = readBlock(r, n)
		v.Wire += v.Text + "\r\n"
	case v.Type == '%' || v.Type == '|':
		err = v.readItems(r, 2*n)
	default:
		err = v.readItems(r, n)
	}
	return v, err
}

func (v *Value) readItems(r *bufio.Reader, n int) error {
	wire := []byte(v.Wire)
	defer func() { v.Wire = string(wire) }()
	for range n {
		item, err := ReadValue(r)
		wire = append(wire, item.Wire...)
		if err != nil {
			return err
		}
		v.Items = append(v.Items, item)
	}
	return nil
}

// readBlock reads n bytes and the CRLF that must follow them.
func readBlock(r *bufio.Reader, n int) (string, error) {
	block := make([]byte, n+2)
	if _, err := io.ReadFull(r, block); err != nil {
		return "", err
	}
	if string(block[n:]) != "\r\n" {
		return "", fmt.Errorf("%d bytes are followed by %q, not CRLF", n, block[n:])
	}
	return string(block[:n]), nil
}

// Value reads the next RESP value.
func (c *Conn) Value() Value {
	c.t.Helper()
	v, err := ReadValue(c.Within(Patience))
	if err != nil {
		c.t.Fatalf("reading a RESP value, after %s: %v", Brief(v.Wire), err)
	}
	return v
}

// Do sends a Redis command and returns the bytes of its reply.
func (c *Conn) Do(args ...string) string {
	c.t.Helper()
	c.Send(Request(args...))
	return c.Value().Wire
}

// Want sends a Redis command whose reply must be exactly reply.
func (c *Conn) Want(reply string, args ...string) {
	c.t.Helper()
	if got := c.Do(args...); got != reply {
		c.t.Fatalf("%s\n got %s\nwant %s", Brief(strings.Join(args, " ")), Brief(got), Brief(reply))
	}
}
