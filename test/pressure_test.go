package test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// writeUntilBlocked returns the part of data that the peer would not take.
func writeUntilBlocked(t variant, c *testbed.Conn, data []byte) []byte {
	t.Helper()
	for {
		testbed.Check(t, c.Socket.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
		n, err := c.Socket.Write(data)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("the writer was never held back (write error: %v)", err)
		}
		if data = data[n:]; n == 0 {
			return data
		}
	}
}

func TestBulkLoadIntoAStalledServerIsSlowedAndLosesNothing(t *testing.T) {
	const writes = 12_000 // of 4 KiB: well over the budget and the socket buffers together
	var load []byte
	for i := range writes {
		load = append(load, testbed.Request("SET", fmt.Sprint("k", i), strings.Repeat("v", 4<<10))...)
	}
	everywhere(t, func(t variant) {
		servers := t.redisServers(2)
		p := t.start(t.redisPool(testbed.Addrs(servers)), "--max-memory=16MiB")
		c := p.dial()
		servers[0].Pause()
		rest := writeUntilBlocked(t, c, load)
		for _, other := range p.dialEachWorker() {
			other.Want(testbed.Nil, "GET", keysByShard("other", 2)[1])
		}

		servers[0].Resume()
		sendAside(c, string(rest))
		c.Expect(strings.Repeat(testbed.OK, writes))
		t.wantEqual("SETs received", servers[0].Info("cmdstat_set")+servers[1].Info("cmdstat_set"), writes)
	})
}

func TestUploadsThatTogetherExceedTheBudgetLoseNothing(t *testing.T) {
	const each = 3 // so that a client could be read far into its next
	requests := strings.Repeat(testbed.Request("SET", "k", pattern("upload", 512<<10)), each)
	everywhere(t, func(t variant) {
		servers := t.redisServers(1)
		p := t.start(t.redisPool(testbed.Addrs(servers)), "--max-memory=16MiB")
		servers[0].Pause()
		clients := make([]*testbed.Conn, 64)
		for i := range clients {
			clients[i] = p.dial()
			sendAside(clients[i], requests)
		}
		// Nothing marks the moment at which the proxy has read all that it will.
		time.Sleep(300 * time.Millisecond)
		servers[0].Resume()
		// The clients take turns in no fixed order, so the first may have to wait for all the others.
		for served := range each * len(clients) {
			p.Await("another upload", func() bool { return p.Stat(poolName, "s0", "responses") > served })
		}
		for _, c := range clients {
			c.Expect(strings.Repeat(testbed.OK, each))
		}
	})
}

// One client has one worker, so one worker count is enough for this long test.
func TestAMillionCommandsMayBeWrittenBeforeAnyReplyIsRead(t *testing.T) {
	const rounds, perRound = 100, 10_000
	onEngines(t, []int{3}, func(t variant) {
		p, _ := t.overRedis(2)
		c := p.dial()
		keys := keysByShard("k", 2)
		// The replies come to more than the socket buffers hold.
		a, b := pattern("a", 20), pattern("b", 20)
		c.Want(testbed.OK, "MSET", keys[0], a, keys[1], b)
		requests := strings.Repeat(get(keys[0])+get(keys[1]), perRound/2)
		replies := strings.Repeat(testbed.Bulk(a)+testbed.Bulk(b), perRound/2)
		// The socket buffers hold so much that a write can block for longer than
		// Patience while the proxy works steadily, so its progress is what is timed.
		sendAside(c, strings.Repeat(requests, rounds))
		for round := range rounds {
			p.Await("further requests to be served", func() bool { return p.Stat(poolName, "s0", "responses") > (round+1)*perRound/2 })
		}
		for range rounds {
			c.Expect(replies)
		}
		c.Want(testbed.Pong, "PING")
	})
}

func TestClientThatNeverReadsIsClosedAndTheOthersCarryOn(t *testing.T) {
	everywhere(t, func(t variant) {
		const requests = 2000
		p := t.start(t.redisPool(testbed.Addrs(t.redisServers(1))), "--max-memory=16MiB")
		others, deaf := p.dialEachWorker(), p.dial()
		value := pattern("big", 64<<10)
		deaf.Want(testbed.OK, "MSET", "big", value, "small", "v")
		deaf.Send(strings.Repeat(get("big"), requests))

		othersAreServed := func() {
			for _, c := range others {
				c.Want(testbed.Bulk("v"), "GET", "small")
			}
		}
		p.Await("the client to be closed", func() bool {
			othersAreServed()
			return p.Logged("WARN", `msg="closing client"`, "reason=", deaf.Socket.LocalAddr().String()) != ""
		})
		othersAreServed()
		received := deaf.ReadAll()
		if reply := testbed.Bulk(value); !strings.HasPrefix(strings.Repeat(reply, len(received)/len(reply)+1), received) {
			t.Errorf("what the client did get is not a run of its replies: %s", testbed.Brief(received))
		}
		t.wantEqual("clients closed", strings.Count(p.Log(), "closing client"), 1)
	})
}

func TestBusyClientDoesNotStarveTheOthers(t *testing.T) {
	// No window holds back a flood that needs no server.
	t.Run("forwarded", func(t *testing.T) { floodBesideOthers(t, strings.Repeat(get("k"), 1000)) })
	t.Run("local", func(t *testing.T) {
		floodBesideOthers(t, strings.Repeat(get("k")+strings.Repeat(" ", 60000)+"\r\n", 20))
	})
}

func floodBesideOthers(t *testing.T, flood string) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(1)
		others, busy := p.dialEachWorker(), p.dial()
		// Both go on until the end of the test closes the connection.
		go func() {
			for busy.Write(flood) == nil {
				continue
			}
		}()
		go func() {
			for err := error(nil); err == nil; {
				_, err = busy.Within(testbed.Patience).Discard(64 << 10)
			}
		}()
		p.Await("the flood", func() bool { return p.Stat(poolName, "s0", "responses") > 200 })
		for turn := range 5 {
			for i, c := range others {
				c.Send(testbed.Request("INCR", fmt.Sprint("turns", i)))
			}
			for _, c := range others {
				c.Expect(testbed.Int(turn + 1))
			}
		}
	})
}

func TestOutOfDescriptors(t *testing.T) {
	everywhere(t, func(t variant) {
		const limit = 96
		o := t.options(t.redisPool(testbed.Addrs(t.redisServers(2))))
		o.Wrapper = testbed.WithOpenFiles(limit)
		p := t.startWith(o)
		early := p.dialEachWorker()

		crowd := make([]*testbed.Conn, limit)
		for i := range crowd {
			crowd[i] = p.dial()
		}
		p.AwaitLog("WARN", "too many open files")
		last := p.dial()
		last.Send(get("k"))
		last.ExpectNothing()

		// No backend is open yet, so these need descriptors too.
		keys := keysByShard("k", 2)
		for _, c := range early {
			c.Want(testbed.Array(testbed.Nil, testbed.Nil), "MGET", keys[0], keys[1])
		}
		for _, c := range crowd {
			c.Close()
		}
		last.Expect(testbed.Nil)
		t.wantEqual("complaints", strings.Count(p.Log(), "too many open files"), 1)
	})
}
