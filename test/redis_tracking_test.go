package test

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

const invalidateAll = ">2\r\n$10\r\ninvalidate\r\n_\r\n"

func invalidation(key string) string { return ">2\r\n$10\r\ninvalidate\r\n" + testbed.Request(key) }

func (p proxy) dialTracking(options string) *testbed.Conn {
	p.t.Helper()
	c := p.dialRESP3()
	c.Want(testbed.OK, strings.Fields("CLIENT TRACKING ON "+options)...)
	return c
}

func TestEachTrackingModeInvalidatesJustItsKeys(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		p, _ := t.overRedis(2)
		writer := p.dial()
		// Each mode caches @yes and not @no.
		for _, mode := range []struct{ options, reads string }{
			{"", "GET @yes"},
			{"", "MGET @yes other1 other2 other3 other4"},
			{"OPTIN", "GET @no;CLIENT CACHING YES;GET @yes;GET @no"},
			{"OPTIN", "CLIENT CACHING YES;MULTI;PTTL @yes;GET @yes;EXEC;GET @no"},
			{"OPTIN", "CLIENT CACHING YES;MGET other1 other2 other3 other4 @yes;GET @no"},
			{"OPTOUT", "CLIENT CACHING NO;GET @no;GET @yes"},
			{"BCAST PREFIX @y", "GET @no"},
			{"NOLOOP", "GET @no;SET @no own;GET @yes"},
		} {
			for _, name := range keysByShard("t", 2) {
				tag := "{" + name + "}"
				c := p.dialTracking(strings.ReplaceAll(mode.options, "@", tag))
				reads := strings.Split(strings.ReplaceAll(mode.reads, "@", tag), ";")
				c.Send(inOnePiece(reads...))
				for _, read := range reads {
					if reply := c.Value(); reply.Type == '-' || reply.Type == '>' {
						t.Fatalf("%s, %s: %q", mode.options, read, reply.Wire)
					}
				}
				writer.Want(testbed.OK, "SET", tag+"no", "v")
				writer.Want(testbed.OK, "SET", tag+"yes", "v")
				c.Expect(invalidation(tag + "yes"))
				c.Want(testbed.OK, "CLIENT", "TRACKING", "OFF")
				c.Want(testbed.Bulk("v"), "GET", tag+"yes")
				writer.Want(testbed.OK, "SET", tag+"yes", "v")
				c.Want(testbed.Bulk("v"), "GET", tag+"yes")
			}
		}
	})
}

func TestTrackingCommandsAnswerAsInRedis(tt *testing.T) {
	t := byDefault(tt)
	w, _ := t.redisTwins()
	t.wantContains(w.proxied.Do("CLIENT", "TRACKING", "ON"), "-ERR ", "HELLO 3")
	w.proxied.Do("HELLO", "3")
	w.direct.Do("HELLO", "3")
	t.wantContains(w.proxied.Do("CLIENT", "TRACKING", "ON", "REDIRECT", "1"), "-ERR REDIRECT")
	for line := range strings.SplitSeq("TRACKING maybe;TRACKING ON nosuch;TRACKING ON PREFIX a;TRACKING ON OPTIN OPTOUT;TRACKING ON BCAST OPTIN;"+
		"TRACKING ON BCAST PREFIX a PREFIX ab;TRACKING ON OPTIN;CACHING NO;CACHING maybe;CACHING YES;TRACKING ON OPTOUT;TRACKING ON BCAST;"+
		"TRACKING OFF;TRACKING ON BCAST PREFIX b NOLOOP;TRACKING ON BCAST PREFIX bc;TRACKING ON;GETREDIR;TRACKING OFF;TRACKING ON BCAST;"+
		"TRACKING ON BCAST;TRACKING OFF;TRACKING ON BCAST PREFIX ab PREFIX aa;TRACKING ON BCAST PREFIX a", ";") {
		w.do(strings.Fields("CLIENT " + line)...)
		w.do("CLIENT", "TRACKINGINFO")
	}
}

func TestBroadcastWithoutAPrefixWidensToEveryKey(tt *testing.T) {
	t := byDefault(tt)
	p, _ := t.overRedis(2)
	c := p.dialTracking("BCAST PREFIX a")
	c.Send(inOnePiece("CLIENT TRACKING ON BCAST"))
	c.Expect(invalidateAll + testbed.OK) // its connections to the servers are replaced
	t.wantContains(c.Do("CLIENT", "TRACKINGINFO"), testbed.Request("", "a"))
	p.dial().Want(testbed.OK, "SET", "b", "v")
	c.Expect(invalidation("b"))
}

func TestALostBackendFlushesTheCache(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		p, servers := t.overRedis(2)
		key := keysByShard("k", 2)[1]
		c, broadcast := p.dialTracking(""), p.dialTracking("BCAST")
		c.Want("_\r\n", "GET", key)
		servers[1].Do("CLIENT", "KILL", "TYPE", "normal")
		c.Expect(invalidateAll)
		broadcast.Expect(invalidateAll + invalidateAll) // the second says that the server reports again

		c.Want("_\r\n", "GET", key)
		servers[1].Do("SET", key, "v")
		c.Expect(invalidation(key))
		broadcast.Expect(invalidation(key))
	})
}

func TestAChangeOfOwnersFlushesTheCacheAndFailsAWatch(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	p, servers := t.overRedis(3, "auto_eject_hosts: true", "server_failure_limit: 1", "server_retry_timeout: 50")
	keys := keysByShard("k", 3)
	// Neither client has a connection to the server that fails, and the worker
	// of one of them hears of nothing else.
	clients, watcher := []*testbed.Conn{p.dialTracking(""), p.dialTracking("")}, p.dial()
	for _, c := range clients {
		c.Want("_\r\n", "GET", keys[0])
	}
	watcher.Want(testbed.OK, "WATCH", keys[0])
	servers[2].Kill()
	t.wantContains(p.dial().Do("GET", keys[2]), "-ERR ")
	for _, c := range clients {
		c.Expect(invalidateAll)
	}
	t.wantEqual("EXEC", transact(watcher, "INCR "+keys[0]), nullArray)
	servers[2].Restart()
	for _, c := range clients {
		c.Expect(invalidateAll)
	}
}

func TestAnInvalidationWaitsBehindALargeReply(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(1)
	c, value := p.dialTracking(""), pattern("big", 40<<20)
	servers[0].Do("SET", "big", value)
	c.Send(inOnePiece("GET big"))
	c.ExpectLine("$") // the rest is more than the sockets hold
	received := p.Stat(poolName, "s0", "response_bytes")
	servers[0].Do("DEL", "big")
	p.AwaitStat(received+len(invalidation("big")), poolName, "s0", "response_bytes")
	c.Expect(value + "\r\n" + invalidation("big"))
}

func TestAClientsOwnWriteInvalidatesAsInRedis(tt *testing.T) {
	t := byDefault(tt)
	w, _ := t.redisTwins()
	for _, c := range []*testbed.Conn{w.proxied, w.direct} {
		c.Do("HELLO", "3")
		c.Want(testbed.OK, "CLIENT", "TRACKING", "ON")
	}
	for _, write := range [][]string{{"SET k v"}, {"MSET k v"}, {"MULTI", "SET k v", "EXEC"}, {"EVAL redis.call('del',KEYS[1]) 1 k"}} {
		w.do("GET", "k")
		for _, line := range write {
			w.do(strings.Fields(line)...)
		}
		w.send("") // the reply and the invalidation are two values, in the server's order
	}
}
