package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestRepliesKeepRequestOrder(t *testing.T) {
	everywhere(t, func(t variant) {
		a, b := testbed.StartMock(t), testbed.StartMock(t)
		c := t.start(t.redisPool([]testbed.Addr{a.Addr, b.Addr})).dial()
		keys := keysByShard("k", 2)

		c.Send(get(keys[0]) + testbed.Request("PING") + get(keys[1]))
		slow := a.Expect(get(keys[0]))
		b.Expect(get(keys[1])).Send(testbed.Bulk("second"))
		c.ExpectNothing()
		slow.Send(testbed.Bulk("first"))
		c.Expect(testbed.Bulk("first") + testbed.Pong + testbed.Bulk("second"))
	})
}

func TestReplyDoesNotWaitForLaterRequests(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		c.Send(get("a") + get("b") + "*2\r\n$3\r\nGE")
		mock.Expect(get("a") + get("b")).Send(testbed.Bulk("1"))
		c.Expect(testbed.Bulk("1"))
	})
}

func TestManyPipelinesShareFewBackends(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(3)
		expected := map[*testbed.Conn]string{}
		for client := range 20 {
			var requests, replies strings.Builder
			for i := range 100 {
				key := fmt.Sprintf("%d:%d", client, i%7)
				value := pattern(fmt.Sprint(key, i), 1+i*i%900)
				requests.WriteString(testbed.Request("SET", key, value) + get(key))
				replies.WriteString(testbed.OK + testbed.Bulk(value))
			}
			c := p.dial()
			expected[c] = replies.String()
			sendAside(c, requests.String())
		}
		for c, replies := range expected {
			c.Expect(replies)
		}
		for _, server := range servers {
			t.wantEqual("backends, one for each worker", backendsAt(server), t.workers)
		}
	})
}

func TestHalfClosedClientGetsItsReplies(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		c.Send(get("a") + get("b") + "*2\r\n$3\r\nGET\r\n$9\r\nunfin")
		c.CloseWrite()
		backend := mock.Expect(get("a") + get("b"))
		c.ExpectNothing()
		large := testbed.Bulk(pattern("b", 1<<20))
		sendAside(backend, testbed.Nil+large)
		c.Expect(testbed.Nil + large)
		c.ExpectClosed()
		backend.ExpectNothing()
	})
}

func TestRequestsAndRepliesMayArriveAByteAtATime(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		set := testbed.Request("SET", "k", "a\r\nb")
		c.Trickle(set + "GET \"k\"\r\n")
		replies := testbed.OK + testbed.Array(testbed.Bulk("a\r\nb"), testbed.Array(testbed.Int(-1), testbed.Nil))
		mock.Expect(set + get("k")).Trickle(replies)
		c.Expect(replies)

		mock = testbed.StartMock(t)
		c = t.start(t.memcachedPool([]testbed.Addr{mock.Addr})).dial()
		requests := testbed.Set("k", "END\r\n") + "get k j\r\n"
		c.Trickle(requests)
		replies = testbed.Stored + testbed.Hit("k", "END\r\n") + testbed.End
		mock.Expect(requests).Trickle(replies)
		c.Expect(replies)
	})
}

func TestUnfinishedRequestHoldsUpNoOneElse(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(1)
		request := testbed.Request("SET", "k", pattern("k", 200_000))
		slow := p.dial()
		slow.Send(request[:100_000])
		for _, c := range p.dialEachWorker() {
			c.Want(testbed.Nil, "GET", "k")
		}
		slow.Exchange(request[100_000:], testbed.OK)
	})
}

func TestRepliesOfDepartedClientsReachNoOneElse(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(1)
		servers[0].Do("MSET", "theirs", "private", "ours", "public")
		servers[0].Pause()
		departing := p.dialEachWorker()
		for _, c := range departing {
			c.Send(strings.Repeat(get("theirs"), 10))
		}
		p.AwaitStat(10*len(departing), poolName, "s0", "requests")
		for _, c := range departing {
			c.Reset()
		}
		// These are likely to get the descriptors that were just freed.
		arriving := p.dialEachWorker()
		for _, c := range arriving {
			c.Send(get("ours"))
		}
		servers[0].Resume()
		for _, c := range arriving {
			c.Expect(testbed.Bulk("public"))
			c.Want(testbed.Pong, "PING")
		}
	})
}

func TestDeeplyNestedReply(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		c.Send(get("a") + get("b"))
		replies := strings.Repeat("*2\r\n:1\r\n", 64) + "*0\r\n" + testbed.Bulk("b")
		mock.Expect(get("a") + get("b")).Send(replies)
		c.Expect(replies)
	})
}

func TestLargeValues(t *testing.T) {
	value := pattern("large", 12<<20)
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(2)
		c := p.dial()
		keys := keysByShard("k", 2)
		for _, size := range []int{0, 4095, 4096, 16 << 10, 64<<10 + 1, 1 << 20, len(value)} {
			c.Want(testbed.OK, "SET", keys[0], value[:size])
			c.Exchange(get(keys[0]), testbed.Bulk(value[:size]))
		}
		first, second := value[:2<<20], value[1<<20:4<<20]
		c.Want(testbed.OK, "MSET", keys[1], first, keys[0], second)
		c.Exchange(testbed.Request("MGET", keys[1], "none", keys[0]), testbed.Array(testbed.Bulk(first), testbed.Nil, testbed.Bulk(second)))

		c = t.start(t.memcachedPool(testbed.Addrs(t.memcachedServers(2, "-I", "8m")))).dial()
		c.Exchange(testbed.Set(keys[1], first)+testbed.Set(keys[0], second), testbed.Stored+testbed.Stored)
		c.Exchange("get "+keys[1]+" "+keys[0]+"\r\n", testbed.Hit(keys[1], first)+testbed.Hit(keys[0], second)+testbed.End)
	})
}

func TestOneClientKeepsItsOrderOverSeveralServerConnections(t *testing.T) {
	everywhere(t, func(t variant) {
		const pushes = 300
		p, servers := t.overRedis(1, "server_connections: 4")
		var clients []*testbed.Conn
		for range 4 {
			clients = append(clients, p.dialEachWorker()...)
		}
		var lengths strings.Builder
		for i := range pushes {
			lengths.WriteString(testbed.Int(i + 1))
		}
		for i, c := range clients {
			c.Send(strings.Repeat(testbed.Request("RPUSH", fmt.Sprint("list", i), "x"), pushes))
		}
		for _, c := range clients {
			c.Expect(lengths.String())
		}
		if backends := backendsAt(servers[0]); backends <= t.workers || backends > 4*t.workers {
			t.Errorf("%d backends, want more than one and at most four for each worker", backends)
		}
	})
}

// backendsAt counts the connections on which a server has been sent anything but
// a health check, or this question.
func backendsAt(server *testbed.Server) (count int) {
	for line := range strings.Lines(server.Do("CLIENT", "LIST")) {
		if _, rest, ok := strings.Cut(line, " cmd="); ok && !slices.Contains([]string{"NULL", "ping", "client|list"}, strings.Fields(rest)[0]) {
			count++
		}
	}
	return count
}
