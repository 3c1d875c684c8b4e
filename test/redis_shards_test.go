package test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestScanGoesOnAtAnotherProxyAndVisitsEachAddressOnce(tt *testing.T) {
	t := byDefault(tt)
	addrs := testbed.Addrs(t.redisServers(2))
	addrs = append(addrs, addrs[0])
	var clients []*testbed.Conn
	for range 2 {
		clients = append(clients, t.start(t.redisPool(addrs, "allow_commands: [keys]")).dial())
	}
	c, keys := clients[0], make([]string, 200)
	for i := range keys {
		keys[i] = "key" + strconv.Itoa(i)
		c.Want(testbed.OK, "SET", keys[i], "v")
	}
	slices.Sort(keys)
	t.wantEqual("SCAN", scanAll(clients, "COUNT", "7"), strings.Join(keys, " "))
	t.wantEqual("KEYS", keysOf(c, "*"), strings.Join(keys, " "))
	c.Want(testbed.Int(len(keys)), "DBSIZE")

	shards := map[bool]bool{}
	for range 10 {
		shards[shardOf(ask(c, "RANDOMKEY").Text, 3) == 1] = true
	}
	t.wantEqual("servers that RANDOMKEY drew on", len(shards), 2)
}

func TestScanTakesTheCursorsThatRedisDoes(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(2)
	c, direct := p.dial(), servers[0].Dial()
	for _, cursor := range []string{
		"+0", "-0", "00", "0\x00x", "18446744073709551615", "-18446744073709551615",
		"+", "-", "+-1", "0 ", "0x1", "1_0", "18446744073709551616", "-18446744073709551616",
	} {
		got, want := c.Do("SCAN", cursor), direct.Do("SCAN", cursor)
		t.wantEqual("the first line for cursor "+strconv.Quote(cursor), strings.Fields(got)[0], strings.Fields(want)[0])
	}
	// Releases of Redis disagree on these, and a pool reads them as 7.0 does.
	for _, cursor := range []string{"-1", "", "\x00"} {
		t.wantEqual("the first line for cursor "+strconv.Quote(cursor), strings.Fields(c.Do("SCAN", cursor))[0], "*2")
	}
	c.Want("-ERR invalid cursor\r\n", "SCAN", " 0")
	t.wantEqual("SCAN +0", c.Do("SCAN", "+0"), c.Do("SCAN", "0"))
}

func TestAWholePoolCommandFailsWithAShard(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(2, "allow_commands: [keys]")
	servers[1].Kill()
	c := p.dial()
	for _, line := range []string{"DBSIZE", "KEYS *", "SCRIPT LOAD return(1)"} {
		t.wantContains(ask(c, line).Wire, "-ERR Connection refused")
	}
	t.wantContains(scanAll([]*testbed.Conn{c}), "-ERR Connection refused")
}

func TestAllowedAndDeniedCommands(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(2, "allow_commands: [flushdb]", `deny_commands: [DEL, "script flush", function]`)
	c, keys := p.dial(), keysByShard("k", 2)
	c.Want(testbed.OK, "MSET", keys[0], "v", keys[1], "v")
	for line, want := range map[string]string{
		"KEYS *": "allow_commands", "FLUSHALL": "allow_commands", "del " + keys[0]: "deny_commands",
		"SCRIPT FLUSH": "deny_commands", "FUNCTION LIST": "deny_commands",
	} {
		t.wantContains(ask(c, line).Wire, "-ERR ", want)
		c.Want(testbed.OK, "MULTI")
		t.wantContains(ask(c, line).Wire, "-ERR ", want)
		t.wantContains(c.Do("EXEC"), "-EXECABORT")
	}
	c.Want(testbed.Array(testbed.Int(0)), "SCRIPT", "EXISTS", "x")
	c.Want(testbed.Int(2), "DBSIZE")
	c.Want(testbed.OK, "FLUSHDB")
	for _, server := range servers {
		t.wantEqual("keys left", server.Do("DBSIZE"), testbed.Int(0))
	}
}

func TestOneShardRefusesNothingForCrossingShards(tt *testing.T) {
	t := byDefault(tt)
	p, _ := t.overRedis(1, "allow_commands: [keys, flushdb]")
	w := twins{t: t, proxied: p.dial(), direct: t.redisServers(1)[0].Dial()}
	for _, line := range []string{
		"MSETNX a 1 b 2 c 3", "RENAME a d", "RPUSH l b c", "SORT l BY * GET *", "BLMOVE l m LEFT LEFT 0", "EVAL return(1) 3 a b c",
		"WATCH a b c", "MULTI", "MSET a 1 b 2", "INCR c", "DBSIZE", "KEYS a", "SCAN 0 MATCH a COUNT 99", "SCRIPT LOAD return(2)", "FLUSHDB", "EXEC",
	} {
		if reply := w.do(strings.Fields(line)...); reply.Type == '-' {
			t.Errorf("%s: %s", line, reply.Text)
		}
	}
}

func TestPinnedPrefixesKeepKeysTogether(tt *testing.T) {
	t := byDefault(tt)
	p, servers := t.overRedis(3, `pin_prefixes: ["jobs:"]`)
	c := p.dial()
	c.Want(testbed.OK, "MULTI")
	var keys []string
	for _, tag := range keysByShard("t", 3) {
		keys = append(keys, "jobs:{"+tag+"}", "jobs:"+tag)
	}
	for _, key := range keys {
		c.Want(queued, "INCR", key)
	}
	c.Want("*6\r\n"+strings.Repeat(testbed.Int(1), 6), "EXEC")
	c.Want(testbed.Bulk("1"), "EVAL", "return redis.call('get', ARGV[1])", "1", "jobs:other", keys[0])
	t.wantEqual("keys on the prefix's shard", servers[shardOf("jobs:", 3)].Do("DBSIZE"), testbed.Int(6))
	t.wantContains(c.Do(append([]string{"SUNION"}, keysByShard("job", 3)...)...), "-CROSSSLOT", "pin_prefixes")
}

func TestAMissingScriptIsLoadedAgain(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		p, servers := t.overRedis(2)
		const script = "return redis.call('incr', KEYS[1])"
		keys, clients, sha := keysByShard("k", 2), p.dialEachWorker(), shaOf(script)
		clients[0].Want(testbed.Int(1), "EVAL", script, "1", keys[0])
		for i, c := range clients {
			servers[1].Do("SCRIPT", "FLUSH")
			c.Want(testbed.Int(i+1), "EVALSHA", sha, "1", keys[1])
		}

		// The paused server answers only once it has both commands. The script
		// could then run only after the SET that follows it.
		c := clients[0]
		servers[1].Do("SCRIPT", "FLUSH")
		servers[1].Pause()
		c.Send(inOnePiece("EVALSHA "+sha+" 1 "+keys[1], "SET "+keys[1]+" 100"))
		p.AwaitStat(2, poolName, "s1", "out_queue")
		servers[1].Resume()
		c.ExpectLine("-NOSCRIPT")
		c.Expect(testbed.OK)
		c.Want(testbed.Bulk("100"), "GET", keys[1])

		c.Send(inOnePiece("EVALSHA "+sha+" 1 "+keys[1], "GET "+keys[0]))
		c.Expect(testbed.Int(101) + testbed.Bulk("1"))
		c.Want(testbed.OK, "SCRIPT", "FLUSH")
		t.wantContains(c.Do("EVALSHA", sha, "1", keys[0]), "-NOSCRIPT")
	})
}

func TestAScriptIsKilledOnTheShardThatItHoldsUp(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 1
	p, servers := t.overRedis(2)
	servers[1].Do("CONFIG", "SET", "busy-reply-threshold", "10")
	c, killer := p.dial(), p.dial()
	c.Send(testbed.Request("EVAL", "while true do end", "1", keysByShard("k", 2)[1]))
	awaitReply(t, killer, testbed.OK, "SCRIPT", "KILL")
	c.ExpectLine("-ERR Script killed")
}
