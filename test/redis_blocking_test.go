package test

import (
	"strconv"
	"testing"

	"nuthatch/internal/testbed"
)

func awaitBlocked(t variant, server *testbed.Server, clients int) {
	t.Helper()
	testbed.Eventually(t, strconv.Itoa(clients)+" blocked clients", func() bool { return server.Info("blocked_clients") == clients })
}

func TestEveryBlockingCommandWaitsAndDelaysNobody(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		p, servers := t.overRedis(1)
		other := p.dial()
		other.Want(testbed.OK, "XGROUP", "CREATE", "x", "streams", "$", "MKSTREAM")
		for _, c := range []*testbed.Conn{p.dial(), p.dialRESP3()} {
			for _, lines := range [][2]string{
				{"BLPOP l 0", "RPUSH l item"}, {"BRPOP none l 0", "RPUSH l item"}, {"BLMPOP 0 1 l LEFT", "RPUSH l item"},
				{"BRPOPLPUSH l to 0", "RPUSH l item"}, {"BLMOVE l to LEFT LEFT 0", "RPUSH l item"},
				{"BZPOPMIN z 0", "ZADD z 1 item"}, {"BZPOPMAX z 0", "ZADD z 1 item"}, {"BZMPOP 0 1 z MIN", "ZADD z 1 item"},
				{"XREAD BLOCK 0 STREAMS y $", "XADD y * f item"}, {"XREADGROUP GROUP streams c BLOCK 0 STREAMS x >", "XADD x * f item"},
			} {
				c.Send(inOnePiece("SET step before", lines[0], "SET step after"))
				c.Expect(testbed.OK)
				awaitBlocked(t, servers[0], 1)
				other.Want(testbed.Bulk("before"), "GET", "step")
				ask(other, lines[1])
				t.wantContains(c.Value().Wire, testbed.Bulk("item"))
				c.Expect(testbed.OK)
			}
		}
	})
}

func TestABlockingCommandOutlastsTheTimeoutButNotItsServer(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(1, "timeout: 500")
	c := p.dial()
	c.Want(nullArray, "BLPOP", "l", "1.2")
	c.Send(inOnePiece("BLPOP l 0", "PING"))
	awaitBlocked(t, servers[0], 1)
	servers[0].Kill()
	c.ExpectLine("-ERR Connection ")
	c.Expect(testbed.Pong)
}

func TestWaitersAreBoundedAndOneThatLeavesTakesNoElement(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		p, servers := t.overRedis(1, "exclusive_connections: 2")
		c := p.dial()
		for i, leave := range []func(*testbed.Conn){(*testbed.Conn).Close, (*testbed.Conn).Reset} {
			leaving, staying := p.dial(), p.dial()
			for n, waiter := range []*testbed.Conn{leaving, staying} {
				waiter.Send(inOnePiece("BLPOP l 0"))
				awaitBlocked(t, servers[0], n+1)
			}
			t.wantContains(c.Do("BLPOP", "l", "0"), "-ERR ", "exclusive_connections")
			leave(leaving)
			awaitBlocked(t, servers[0], 1)
			c.Want(testbed.Int(2), "RPUSH", "l", "first", "second")
			staying.Expect(testbed.Request("l", "first"))
			c.Want(testbed.Request("l", "second"), "BLPOP", "l", "0")
			p.AwaitStat(2+i, poolName, "client_connections")
		}
	})
}

func TestWhatFollowsAWaiterThatLeavesDoesNotRun(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(1)
	servers[0].Do("RPUSH", "full", "item")
	c := p.dial()
	c.Send(inOnePiece("BLPOP empty 0", "BLPOP full 0"))
	awaitBlocked(t, servers[0], 1)
	c.Close()
	p.AwaitStat(0, poolName, "client_connections")
	t.wantEqual("elements left", servers[0].Do("LLEN", "full"), testbed.Int(1))
}

func TestAWaiterFollowsItsKey(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(3, "auto_eject_hosts: true", "server_failure_limit: 1")
	key := "l"
	for shardOf(key, 3) != 0 || shardOf(key, 2) != 1 {
		key += "l"
	}
	c := p.dial()
	c.Send(inOnePiece("BLPOP " + key + " 0"))
	awaitBlocked(t, servers[0], 1)
	servers[2].Kill()
	t.wantContains(p.dial().Do("GET", keysByShard("k", 3)[2]), "-ERR ")
	awaitBlocked(t, servers[1], 1)
	awaitBlocked(t, servers[0], 0)
	p.dial().Want(testbed.Int(1), "RPUSH", key, "item")
	c.Expect(testbed.Request(key, "item"))
}
