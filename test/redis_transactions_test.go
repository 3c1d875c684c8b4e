package test

import (
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

const (
	queued    = "+QUEUED\r\n"
	nullArray = "*-1\r\n"
)

// transact runs commands between MULTI and EXEC, and returns the reply to EXEC.
func transact(c *testbed.Conn, lines ...string) string {
	c.Send(inOnePiece("MULTI") + inOnePiece(lines...) + inOnePiece("EXEC"))
	c.Expect(testbed.OK + strings.Repeat(queued, len(lines)))
	return c.Value().Wire
}

func TestATransactionAcrossShardsIsRefusedBeforeAnyOfItRuns(tt *testing.T) {
	t := byDefault(tt)
	p, _ := t.overRedis(2)
	c, keys := p.dial(), keysByShard("k", 2)
	t.wantContains(transact(c, "INCR "+keys[0], "INCR "+keys[1]), "-CROSSSLOT", "hash tag", "transactions: per_shard")
	t.wantContains(transact(c, "INCR "+keys[0], "RENAME "+keys[0]+" "+keys[1]), "-CROSSSLOT")
	t.wantContains(c.Do("WATCH", keys[0], keys[1]), "-CROSSSLOT")
	c.Want(testbed.OK, "WATCH", keys[0])
	t.wantContains(transact(c, "INCR "+keys[1]), "-CROSSSLOT")
	for _, line := range []string{"SELECT 1", "SUBSCRIBE c", "HELLO 3", "CLIENT TRACKING ON", "DBSIZE"} {
		c.Send(inOnePiece("MULTI", "INCR "+keys[0], line, "EXEC"))
		c.Expect(testbed.OK + queued)
		t.wantContains(c.ExpectLine("-ERR "), "inside a transaction")
		c.ExpectLine("-EXECABORT")
	}
	c.Want(testbed.Int(0), "DBSIZE")
}

func TestAFailedPartOfAPerShardTransactionLeavesTheOthersDone(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(2, "transactions: per_shard")
	c, keys := p.dial(), keysByShard("k", 2)
	servers[1].Do("CONFIG", "SET", "maxmemory", "1")
	const aborted = "-EXECABORT Transaction discarded because of: OOM command not allowed when used memory > 'maxmemory'.\r\n"
	t.wantEqual("one part", transact(c, "INCR "+keys[1]), aborted)
	t.wantEqual("two parts", transact(c, "INCR "+keys[0], "INCR "+keys[1], "MGET "+keys[0]+" "+keys[1], "INCR "+keys[0]),
		testbed.Array(testbed.Int(1), aborted, aborted, testbed.Int(2)))
}

func TestWatchLosesNoUpdate(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		p, _ := t.overRedis(2)
		clients := p.dialEachWorker()
		for round := range 20 {
			for _, c := range clients {
				c.Want(testbed.OK, "WATCH", "n")
			}
			for _, c := range clients {
				c.Send(inOnePiece("MULTI", "INCR n", "EXEC"))
			}
			replies := map[string]int{}
			for _, c := range clients {
				c.Expect(testbed.OK + queued)
				replies[c.Value().Wire]++
			}
			t.wantEqual("winners of round "+strconv.Itoa(round), replies[testbed.Array(testbed.Int(round+1))], 1)
			t.wantEqual("losers", replies[nullArray], len(clients)-1)
		}
	})
}

func TestAWatchEndsWithItsClientAndFailsWithItsBackend(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		p, servers := t.overRedis(1)
		gone, c := p.dial(), p.dial()
		gone.Want(testbed.OK, "WATCH", "old")
		gone.Close()
		p.AwaitStat(1, poolName, "client_eof")
		c.Want(testbed.OK, "WATCH", "k")
		servers[0].Do("SET", "old", "v")
		t.wantEqual("EXEC", transact(c, "INCR k"), testbed.Array(testbed.Int(1)))

		c.Want(testbed.OK, "WATCH", "k")
		servers[0].Do("CLIENT", "KILL", "TYPE", "normal")
		p.AwaitStat(0, poolName, "s0", "server_connections")
		t.wantEqual("EXEC after the loss", transact(c, "INCR k"), nullArray)
		t.wantEqual("the next EXEC", transact(c, "INCR k"), testbed.Array(testbed.Int(2)))
	})
}
