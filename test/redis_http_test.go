package test

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// Each stream goes to Redis itself too, which shows that closing is right.
func TestPostAndHostCloseARedisConnectionInEveryState(tt *testing.T) {
	t := byDefault(tt)
	server := testbed.StartRedis(t, testbed.ServerOptions{Password: "pw"})
	pool := t.redisPool([]testbed.Addr{server.Addr}, "redis_auth: pw")
	t.start(pool)
	for _, addr := range []testbed.Addr{server.Addr, pool.Listen} {
		for _, state := range []string{"", "AUTH pw", "HELLO 3 AUTH default pw", "AUTH pw,MULTI,SET posted 1", "AUTH pw,SUBSCRIBE news"} {
			for _, request := range []string{
				"POST /a b HTTP/1.1\r\n", "post\n", "  \"Post\" /\r\n", "Host: localhost\r\n", "HOST:\r\n",
				testbed.Request("POST", "/"), testbed.Request("host:"),
			} {
				c := testbed.Dial(t, addr)
				for command := range strings.FieldsFuncSeq(state, func(r rune) bool { return r == ',' }) {
					c.Do(strings.Fields(command)...)
				}
				c.Send(request + "\r\nAUTH pw\r\nEXEC\r\nRESET\r\nAUTH pw\r\nSET posted 1\r\nQUIT\r\n")
				if got := c.ReadAll(); got != "" {
					t.Errorf("%s, after %q: %q got %q, want a close", addr, state, request, got)
				}
			}
		}
	}
	testbed.Dial(t, pool.Listen).Exchange("AUTH pw\r\nEXISTS posted\r\n", testbed.OK+testbed.Int(0))
}
