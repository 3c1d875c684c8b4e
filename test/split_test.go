package test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// someKeys draws from few names, so that duplicates, hits and misses all occur.
func someKeys(random *rand.Rand) []string {
	keys := make([]string, 1+random.IntN(12))
	for i := range keys {
		keys[i] = fmt.Sprint("k", random.IntN(30))
	}
	return keys
}

func TestSplitRedisCommandsActAsOnOneServer(t *testing.T) {
	everywhere(t, func(t variant) {
		w, servers := t.redisTwins()
		random := rand.New(rand.NewPCG(*seed, 0))
		names := []string{"MSET", "MSET", "MGET", "MGET", "EXISTS", "TOUCH", "DEL", "UNLINK"}
		for i := range 200 {
			args := []string{names[random.IntN(len(names))]}
			for j, key := range someKeys(random) {
				if args = append(args, key); args[0] == "MSET" {
					args = append(args, fmt.Sprint(i, "\r\n", j))
				}
			}
			w.do(args...)
		}
		for shard, server := range servers {
			for key := range strings.FieldsSeq(keysOf(server.Dial(), "*")) {
				t.wantEqual("shard of "+key, shard, shardOf(key, 3))
			}
		}
	})
}

func TestSplitMemcachedGetsActAsOnOneServer(t *testing.T) {
	everywhere(t, func(t variant) {
		w := t.memcachedTwins()
		random := rand.New(rand.NewPCG(*seed, 0))
		for i := range 100 {
			w.say(testbed.Set(someKeys(random)[0], pattern(fmt.Sprint(i), i)))
			w.say("get " + strings.Join(someKeys(random), " ") + "\r\n")
		}
	})
}

func TestWideMultiGetIsOneFragmentForEachServer(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(3)
		mset, mget, values := []string{"MSET"}, []string{"MGET"}, []string{}
		for i := range 10_000 {
			key := fmt.Sprint("k", i)
			mset, mget, values = append(mset, key, key), append(mget, key), append(values, testbed.Bulk(key))
		}
		p.dial().Exchange(testbed.Request(mset...)+testbed.Request(mget...), testbed.OK+testbed.Array(values...))
		for _, server := range servers {
			t.wantEqual("MSETs received", server.Info("cmdstat_mset"), 1)
			t.wantEqual("MGETs received", server.Info("cmdstat_mget"), 1)
		}
	})
}

func TestKeysOnSeveralServersAreRefused(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2)
		c := p.dial()
		keys := keysByShard("k", 2)
		fill := strings.NewReplacer("<", keys[0], ">", keys[1])
		for _, line := range []string{
			"RPOPLPUSH < >", "LMOVE < > LEFT LEFT", "SMOVE < > m", "COPY < >", "SDIFF < < >", "SINTER < >", "SUNION < >",
			"SDIFFSTORE > < <", "SINTERSTORE < < >", "SUNIONSTORE < >", "PFCOUNT < >", "PFMERGE < >",
			"ZUNION 2 < >", "ZINTER 2 < >", "ZDIFF 2 < >", "ZUNIONSTORE > 1 <", "ZINTERSTORE < 2 < >", "ZDIFFSTORE < 1 >",
			"ZRANGESTORE < > 0 -1", "SORT < LIMIT 0 1 STORE >", "GEORADIUS < 0 0 1 km STORE >",
			"GEORADIUSBYMEMBER < m 1 km STOREDIST >", "GEOSEARCHSTORE < > FROMMEMBER m BYRADIUS 1 km",
			"EVAL return(1) 2 < >", "EVALSHA abc 2 < >",
		} {
			t.wantContains(line+": "+c.Do(strings.Fields(fill.Replace(line))...), ": -CROSSSLOT ", "hash tag", "cross_shard: first_key")
		}
		for shard := range servers {
			t.wantEqual("requests forwarded", p.Stat(poolName, fmt.Sprint("s", shard), "requests"), 0)
		}

		// Only keys count: not values, and not a script's other arguments.
		c.Want(testbed.Int(1), "SADD", keys[0], keys[1])
		c.Want(testbed.Int(1), "EVAL", "return 1", "1", keys[0], keys[1])
		c.Want(testbed.Int(1), "SMOVE", keys[0], keys[1]+"{"+keys[0]+"}", keys[1])
	})
}

func TestCrossShardFirstKeyRoutesUnchecked(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overRedis(2, "cross_shard: first_key")
		c := p.dial()
		keys := keysByShard("k", 2)
		c.Want(testbed.Int(1), "RPUSH", keys[1], "x")
		c.Want(testbed.Bulk("x"), "RPOPLPUSH", keys[1], keys[0])
		t.wantEqual("keys on the first key's server", keysOf(servers[1].Dial(), "*"), keys[0])
	})
}

func TestPartialReadsTurnAFailedShardIntoMisses(t *testing.T) {
	everywhere(t, func(t variant) {
		keys := keysByShard("k", 3)
		p, servers := t.overRedis(3, "partial_reads: true")
		c := p.dial()
		c.Want(testbed.OK, "MSET", keys[0], "a", keys[1], "b", keys[2], "c")
		servers[1].Kill()
		for range 4 { // before and after the server is marked down
			c.Want(testbed.Array(testbed.Bulk("c"), testbed.Nil, testbed.Bulk("a"), testbed.Nil), "MGET", keys[2], keys[1], keys[0], keys[1])
		}
		for _, line := range []string{"GET >", "MSET < 1 > 2", "DEL < >"} {
			c.Send(strings.NewReplacer("<", keys[0], ">", keys[1]).Replace(line) + "\r\n")
			c.ExpectLine("-ERR Connection refused")
		}

		p, servers = t.overMemcached(3, "partial_reads: true")
		c = p.dial()
		for _, key := range keys {
			c.Exchange(testbed.Set(key, "v"), testbed.Stored)
		}
		servers[1].Kill()
		for range 4 {
			c.Exchange("get "+strings.Join(keys, " ")+"\r\n", testbed.Hit(keys[0], "v")+testbed.Hit(keys[2], "v")+testbed.End)
		}
		c.Exchange(testbed.Set(keys[1], "v"), "SERVER_ERROR Connection refused\r\n")
	})
}
