package testbed

import (
	"bufio"
	"fmt"
	"strconv"
	"strings"
)

// Common memcached replies.
const (
	Stored = "STORED\r\n"
	End    = "END\r\n"
)

// A version request of the binary protocol, and an answer with an empty version.
var (
	binaryVersion      = "\x80\x0b" + strings.Repeat("\x00", 22)
	binaryVersionReply = "\x81" + binaryVersion[1:]
)

// Set encodes a memcached set with no flags and no expiry.
func Set(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value)
}

// Hit encodes the block that a get returns for what Set stored.
func Hit(key, value string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key, len(value), value)
}

// ReadText reads one reply of memcached's text protocol: any VALUE blocks and
// STAT lines, and the line that ends them.
func ReadText(r *bufio.Reader) (string, error) {
	var reply strings.Builder
	for {
		line, err := r.ReadString('\n')
		reply.WriteString(line)
		if err != nil || !strings.HasPrefix(line, "VALUE ") && !strings.HasPrefix(line, "STAT ") {
			return reply.String(), err
		}
		if line[0] == 'S' {
			continue
		}
		data, err := readValueBlock(r, line)
		if err != nil {
			return reply.String(), err
		}
		reply.WriteString(data + "\r\n")
	}
}

func readValueBlock(r *bufio.Reader, line string) (string, error) {
	if fields := strings.Split(strings.TrimSuffix(line, "\r\n"), " "); len(fields) >= 4 {
		if n, err := strconv.Atoi(fields[3]); err == nil && n >= 0 {
			return readBlock(r, n)
		}
	}
	return "", fmt.Errorf("bad VALUE line %s", Brief(line))
}

// Ask sends a memcached request and returns the bytes of its reply.
func (c *Conn) Ask(request string) string {
	c.t.Helper()
	c.Send(request)
	reply, err := ReadText(c.Within(Patience))
	if err != nil {
		c.t.Fatalf("reading the reply to %s, after %s: %v", Brief(request), Brief(reply), err)
	}
	return reply
}

// Exchange sends request and expects exactly reply, in any protocol.
func (c *Conn) Exchange(request, reply string) {
	c.t.Helper()
	c.Send(request)
	c.Expect(reply)
}
