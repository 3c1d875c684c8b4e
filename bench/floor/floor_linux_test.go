package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// The test binary plays the floor when this variable is set.
const asFloor = "NUTHATCH_TEST_AS_FLOOR"

func TestMain(m *testing.M) {
	if os.Getenv(asFloor) != "" {
		main()
	}
	m.Run()
}

func onEachEngine(t *testing.T, test func(t *testing.T, listen testbed.Addr, servers []*testbed.Server)) {
	engines := []string{"epoll", "uring"}
	if _, err := openRing(); err != nil {
		t.Logf("only epoll works here: %v", err)
		engines = engines[:1]
	}
	for _, engine := range engines {
		t.Run(engine, func(t *testing.T) {
			a, b, listen := testbed.StartRedis(t, testbed.ServerOptions{}), testbed.StartRedis(t, testbed.ServerOptions{}), testbed.TCP(t)
			args := []string{engine, listen.String(), a.Addr.String(), b.Addr.String()}
			testbed.Start(t, testbed.Command{Program: os.Args[0], Args: args, Env: []string{asFloor + "=1"}}).Await("a listener", listen.Accepts)
			test(t, listen, []*testbed.Server{a, b})
		})
	}
}

func TestRepliesKeepRequestOrder(t *testing.T) {
	onEachEngine(t, func(t *testing.T, listen testbed.Addr, servers []*testbed.Server) {
		const keys = 100
		var requests, replies string
		for i := range keys {
			requests += testbed.Request("INCRBY", fmt.Sprint("key", i), fmt.Sprint(i))
			replies += testbed.Int(i)
		}
		for _, slow := range []int{0, 1} {
			quick := servers[1-slow]
			before := quick.Info("cmdstat_incrby")
			servers[slow].Pause()
			leaver, c := testbed.Dial(t, listen), testbed.Dial(t, listen)
			leaver.Send(testbed.Request("GET", "a") + testbed.Request("GET", "b"))
			leaver.Reset()
			c.Send(requests)
			c.CloseWrite()
			testbed.Eventually(t, "the other server to answer first", func() bool { return quick.Info("cmdstat_incrby") > before })
			servers[slow].Resume()
			c.Expect(replies)
			c.ExpectClosed()
			for _, server := range servers {
				server.Do("FLUSHALL")
			}
		}
	})
}

func TestValuesLargerThanEveryBuffer(t *testing.T) {
	onEachEngine(t, func(t *testing.T, listen testbed.Addr, _ []*testbed.Server) {
		c, value := testbed.Dial(t, listen), strings.Repeat("0123456789", 600_000)
		c.Want(testbed.OK, "SET", "k", value)
		c.Exchange(strings.Repeat(testbed.Request("GET", "k")+testbed.Request("GET", "absent"), 2), strings.Repeat(testbed.Bulk(value)+testbed.Nil, 2))
	})
}

func TestMalformedRequestClosesOnlyItsClient(t *testing.T) {
	onEachEngine(t, func(t *testing.T, listen testbed.Addr, _ []*testbed.Server) {
		for _, bad := range []string{"GET k\r\n", "*0\r\n", "*1\r\n$1\r\nabc", "*1\r\n:1\r\na\r\n", "*12345678901\r\n"} {
			c := testbed.Dial(t, listen)
			c.Exchange(testbed.Request("GET", "k")+bad, testbed.Nil)
			c.ExpectClosed()
		}
	})
}

func TestFramesMaySplitAtAnyByte(t *testing.T) {
	requests := testbed.Request("GET", "k") + testbed.Request("EXEC")
	replies := testbed.Bulk("a\r\nb") + testbed.Array(testbed.Nil, testbed.Array(testbed.Int(-1), "*-1\r\n"), "-ERR x\r\n", testbed.Array())
	for size := 1; size <= len(replies); size++ {
		client, server := new(conn), &conn{server: true}
		f := forwarder{servers: []*conn{server}}
		feed := func(c *conn, text string) {
			for ; text != ""; text = text[min(size, len(text)):] {
				f.received(c, []byte(text[:min(size, len(text))]))
			}
		}
		feed(client, requests)
		feed(server, replies)
		if string(server.out) != requests || string(client.out) != replies || client.answered != 2 || f.err != nil {
			t.Errorf("in pieces of %d: forwarded %q and returned %q as %d replies (error: %v)", size, server.out, client.out, client.answered, f.err)
		}
	}
}
