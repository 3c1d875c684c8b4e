package test

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestLostFramingClosesAfterEarlierRepliesAndTheServersError(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(2)
		reference := t.redisServers(1)[0]
		bystander := p.dial()
		for _, garbage := range []string{
			"*x\r\n", "*99999999999999999999\r\n", "*1\r\n:1\r\n", "*1\r\n$x\r\n", "*1\r\n$-1\r\n",
			"GET \"unclosed\r\n", "GET 'closed'early\r\n",
		} {
			conversation := testbed.Request("SET", "k", "v") + get("k") + garbage + testbed.Request("SET", "late", "v")
			proxied, direct := p.dial(), reference.Dial()
			proxied.Send(conversation)
			direct.Send(conversation)
			want := direct.ReadAll()
			t.wantContains(want, "-ERR Protocol error")
			t.wantEqual(testbed.Brief(garbage), proxied.ReadAll(), want)
			bystander.Want(testbed.Nil, "GET", "late")
		}
	})
}

func TestRequestPastALimitGetsAnErrorAtOnce(t *testing.T) {
	everywhere(t, func(t variant) {
		p := t.start(t.redisPool(testbed.Addrs(t.redisServers(1))), "--max-memory=64MiB")
		// None of these is complete, so an error cannot have waited for the rest.
		for _, start := range []string{
			"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$100000000\r\n",
			"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$999999999999\r\n",
			"*100000000\r\n",
			"GET " + strings.Repeat("k", 100_000),
			"*" + strings.Repeat("1", 100_000),
		} {
			c := p.dial()
			sendAside(c, get("k")+start)
			c.Expect(testbed.Nil)
			c.ExpectLine("-ERR Protocol error: ")
			c.ExpectClosed()
		}
		p.dial().Want(testbed.Nil, "GET", "k")
	})
}

func TestMemcachedRequestPastALimitGetsAnError(t *testing.T) {
	everywhere(t, func(t variant) {
		p := t.start(t.memcachedPool(testbed.Addrs(t.memcachedServers(1))), "--max-memory=16MiB")
		c := p.dial()
		sendAside(c, testbed.Set("k", strings.Repeat("v", 20<<20))+"get k\r\n")
		c.Expect("SERVER_ERROR object too large for cache\r\n" + testbed.End)

		sendAside(c, "get k\r\nset "+strings.Repeat("k", 100_000))
		c.Expect(testbed.End)
		c.ExpectLine("CLIENT_ERROR ")
		c.ExpectClosed()
	})
}

func TestLimitsAreFarSmallerBeforeAuthentication(t *testing.T) {
	everywhere(t, func(t variant) {
		server := testbed.StartRedis(t, testbed.ServerOptions{Password: password})
		p := t.start(t.redisPool([]testbed.Addr{server.Addr}, "redis_auth: "+password))
		for _, request := range []string{
			testbed.Request("SET", "k", strings.Repeat("v", 100_000)),
			testbed.Request(strings.Fields("DEL" + strings.Repeat(" other", 100))...),
		} {
			stranger := p.dial()
			sendAside(stranger, request)
			t.wantContains(stranger.ReadAll(), "-ERR Protocol error: ", "unauthenticated")

			// The larger limits apply to what is pipelined behind AUTH.
			known := p.dial()
			known.Send(testbed.Request("AUTH", password) + request)
			known.Expect(testbed.OK)
			if reply := known.Value(); reply.Type == '-' {
				t.Errorf("after AUTH: %s", reply.Text)
			}
		}
	})
}
