package demo

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

const callTimeout = 10 * time.Second

// call runs one Redis command on a new connection, and returns the strings in
// its reply. That is all the demo needs, and keeps a client library out of the binary.
func call(address string, args ...string) ([]string, error) {
	conn, err := net.DialTimeout("tcp", address, callTimeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(callTimeout)); err != nil {
		return nil, err
	}
	if _, err := conn.Write(appendRequest(nil, args...)); err != nil {
		return nil, err
	}
	return readStrings(bufio.NewReader(conn))
}

func appendRequest(to []byte, args ...string) []byte {
	to = fmt.Appendf(to, "*%d\r\n", len(args))
	for _, arg := range args {
		to = fmt.Appendf(to, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return to
}

// readStrings reads a status, a bulk string or an array of them. Anything
// else, a missing value included, is an error.
func readStrings(r *bufio.Reader) ([]string, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return nil, err
	}
	kind, rest := line[0], strings.TrimSpace(line[1:])
	size, err := strconv.ParseUint(rest, 10, 16)
	switch {
	case kind == '+':
		return []string{rest}, nil
	case kind == '$' && err == nil:
		value := make([]byte, int(size)+len("\r\n"))
		_, err := io.ReadFull(r, value)
		return []string{string(value[:size])}, err
	case kind == '*' && err == nil:
		var all []string
		for range size {
			element, err := readStrings(r)
			if err != nil {
				return nil, err
			}
			all = append(all, element...)
		}
		return all, nil
	}
	return nil, fmt.Errorf("unexpected reply %q", line)
}
