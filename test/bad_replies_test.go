package test

import (
	"io"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

const (
	invalidReply   = "-ERR Invalid reply from server\r\n"
	closedByServer = "-ERR Connection closed by server\r\n"

	// neverDown keeps a run of failures from marking the mock down.
	neverDown = "server_failure_limit: 1000"
)

// echoKeys answers each Redis request with its last argument.
func echoKeys(backend *testbed.Conn) {
	for {
		request, err := testbed.ReadValue(backend.Within(testbed.Patience))
		if err != nil || backend.Write(request.Items[len(request.Items)-1].Wire) != nil {
			return
		}
	}
}

// wantInStep shows that, after a fault, c's replies still match its requests.
func wantInStep(c *testbed.Conn, mock *testbed.Mock) {
	mock.Serve(echoKeys)
	c.Exchange(get("next")+get("last"), testbed.Bulk("next")+testbed.Bulk("last"))
	c.ExpectNothing()
}

func TestTruncatedReplyBecomesAnError(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock(neverDown)
		c := p.dial()
		requests := get("a") + get("b") + get("c")
		for _, cut := range []string{"", "$", "$5\r\nab", "$2\r\nab\r", "*2\r\n$1\r\na\r\n", "$900000\r\n" + pattern("cut", 500_000)} {
			c.Send(requests)
			backend := mock.Expect(requests)
			backend.Send(testbed.Bulk("a") + cut)
			backend.Close()
			c.Expect(testbed.Bulk("a") + closedByServer + closedByServer)
		}
		wantInStep(c, mock)
	})
}

func TestGarbledReplyBecomesAnError(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock(neverDown)
		c := p.dial()
		requests := get("a") + get("b") + get("c")
		for _, garbage := range []string{"HTTP/1.1 400 Bad Request\r\n", "$x\r\n", "$-7\r\n", "$1\r\ntoo long\r\n", "*2\r\n:1\r\n?\r\n", "\r\n"} {
			c.Send(requests)
			backend := mock.Expect(requests)
			backend.Send(testbed.Bulk("a") + garbage + testbed.Bulk("c"))
			c.Expect(testbed.Bulk("a") + invalidReply + invalidReply)
			backend.ExpectClosed()
		}
		wantInStep(c, mock)
	})
}

func TestBadMemcachedReplyBecomesAnError(t *testing.T) {
	everywhere(t, func(t variant) {
		mock := testbed.StartMock(t)
		c := t.start(t.memcachedPool([]testbed.Addr{mock.Addr}, neverDown)).dial()
		for _, exchange := range [][2]string{
			{"get k\r\n", "VALUE k 0 9\r\nshort"},
			{"get k\r\n", testbed.Hit("k", "no END")},
			{"get k\r\n", "VALUE k 0 1\r\ntoo long\r\nEND\r\n"},
			{"get k\r\n", testbed.Stored},
			{testbed.Set("k", "v"), testbed.Hit("k", "v") + testbed.End},
			{"incr k 1\r\n", "+OK\r\n"},
		} {
			c.Send(exchange[0])
			backend := mock.Expect(exchange[0])
			backend.Send(exchange[1])
			backend.Close()
			c.ExpectLine("SERVER_ERROR ")
		}
		c.Send("get k\r\n")
		mock.Expect("get k\r\n").Send(testbed.End)
		c.Expect(testbed.End)
	})
}

func TestFragmentReplyOfTheWrongShapeBecomesOneError(t *testing.T) {
	everywhere(t, func(t variant) {
		keys := keysByShard("k", 2)
		for _, exchange := range [][2]string{{"MGET", testbed.Array()}, {"MGET", testbed.Array(testbed.Nil, testbed.Nil)}, {"MGET", testbed.OK}, {"DEL", testbed.Nil}} {
			mock := testbed.StartMock(t)
			c := t.start(t.redisPool([]testbed.Addr{t.redisServers(1)[0].Addr, mock.Addr})).dial()
			c.Send(testbed.Request(exchange[0], keys[0], keys[1]) + get(keys[0]))
			backend := mock.Next()
			backend.Value()
			backend.Send(exchange[1])
			c.Expect(invalidReply + testbed.Nil)
		}
	})
}

func TestLateReplyIsDropped(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock(shortTimeout)
		c := p.dial()
		c.Send(get("slow"))
		backend := mock.Expect(get("slow"))
		c.Expect(timedOut)
		_ = backend.Write(testbed.Bulk("slow")) // the proxy should have hung up
		backend.ExpectClosed()
		wantInStep(c, mock)
	})
}

func TestUnaskedReplyIsDropped(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock(neverDown)
		c := p.dial()

		c.Send(get("a"))
		backend := mock.Expect(get("a"))
		backend.Send(testbed.Bulk("a") + testbed.Bulk("right behind a reply"))
		c.Expect(testbed.Bulk("a"))
		backend.ExpectClosed()

		c.Send(get("b"))
		backend = mock.Expect(get("b"))
		backend.Send(testbed.Bulk("b"))
		c.Expect(testbed.Bulk("b"))
		backend.Send("$20\r\nout of the")
		backend.ExpectClosed()
		wantInStep(c, mock)
	})
}

func TestErrorBeforeTheRequestIsWrittenShiftsNothing(t *testing.T) {
	// More than the socket buffers hold, so the proxy is still writing.
	request := testbed.Request("SET", "k", strings.Repeat("v", 16<<20))
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		c.Send(request)
		backend := mock.Expect(request[:100])
		backend.Send("-ERR too large\r\n")
		c.ExpectLine("-ERR ")

		// The proxy may hang up, or finish the request and go on.
		go func() {
			if _, err := io.CopyN(io.Discard, backend.Within(testbed.Patience), int64(len(request)-100)); err == nil {
				echoKeys(backend)
			}
		}()
		wantInStep(c, mock)
	})
}

func TestWriteWithUnknownOutcomeIsNeverRepeated(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		incr := testbed.Request("INCR", "counter")
		c.Send(incr)
		mock.Expect(incr).Close()
		c.Expect(closedByServer)

		c.Send(get("k"))
		mock.Expect(get("k")).ExpectNothing()
	})
}

func TestReplyLargerThanTheBudgetBecomesAnError(t *testing.T) {
	reply := "*24\r\n" + strings.Repeat(testbed.Bulk(strings.Repeat("v", 1<<20)), 24)
	everywhere(t, func(t variant) {
		mock := testbed.StartMock(t)
		c := t.start(t.redisPool([]testbed.Addr{mock.Addr}), "--max-memory=16MiB").dial()
		c.Send(get("huge"))
		backend := mock.Expect(get("huge"))
		go func() {
			if backend.Write(reply) == nil {
				echoKeys(backend)
			}
		}()
		t.wantContains(c.ExpectLine("-ERR "), "max-memory")
		wantInStep(c, mock)
	})
}
