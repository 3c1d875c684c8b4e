package test

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// Each stream goes to memcached itself too, which shows that closing is right.
func TestHTTPClosesAMemcachedConnection(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overMemcached(1)
		for _, addr := range []testbed.Addr{servers[0].Addr, p.addr} {
			for _, line := range []string{
				"POST / HTTP/1.1", "POST /a b HTTP/1.1", "GET /a b c d e f g h i HTTP/1.0", "DELETE HTTP/1.1", "post / HTTP/1.1",
				"  OPTIONS  *  HTTP/1.1  ", "PRI * HTTP/2.0", "M-SEARCH * HTTP/1.1", "_x / HTTP/", "HTTP/1.1",
			} {
				c := testbed.Dial(t, addr)
				c.Exchange("get posted\r\n", testbed.End)
				c.Send(line + "\r\nHost: localhost\r\n\r\n" + testbed.Set("posted", "1") + "quit\r\n")
				t.wantEqual("the answer to "+line, c.ReadAll(), "")
			}
			// These only look like HTTP.
			testbed.Dial(t, addr).Exchange("get / HTTP/1.1\r\nHTTP/1.1 200 OK\r\nPOST / http/1.1\r\n"+testbed.Set("page", "GET / HTTP/1.1"),
				testbed.End+strings.Repeat("ERROR\r\n", 2)+testbed.Stored)
		}
		p.dial().Exchange("get posted\r\n", testbed.End)
		p.AwaitLog("speaks HTTP")
	})
}
