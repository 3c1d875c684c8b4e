package test

import (
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// nutcrackerCommands are those that nutcracker 0.5.0 accepts.
var nutcrackerCommands = strings.Fields(`
	APPEND AUTH BITCOUNT BITFIELD BITPOS COMMAND COPY DECR DECRBY DEL DUMP EVAL EVALSHA EXISTS EXPIRE EXPIREAT
	GEOADD GEODIST GEOHASH GEOPOS GEORADIUS GEORADIUSBYMEMBER GEOSEARCH GEOSEARCHSTORE GET GETBIT GETDEL GETEX
	GETRANGE GETSET HDEL HEXISTS HGET HGETALL HINCRBY HINCRBYFLOAT HKEYS HLEN HMGET HMSET HRANDFIELD HSCAN HSET
	HSETNX HSTRLEN HVALS INCR INCRBY INCRBYFLOAT LINDEX LINSERT LLEN LMOVE LOLWUT LPOP LPOS LPUSH LPUSHX LRANGE
	LREM LSET LTRIM MGET MSET PERSIST PEXPIRE PEXPIREAT PFADD PFCOUNT PFMERGE PING PSETEX PTTL QUIT RESTORE RPOP
	RPOPLPUSH RPUSH RPUSHX SADD SCARD SDIFF SDIFFSTORE SET SETBIT SETEX SETNX SETRANGE SINTER SINTERSTORE
	SISMEMBER SMEMBERS SMISMEMBER SMOVE SORT SPOP SRANDMEMBER SREM SSCAN STRLEN SUNION SUNIONSTORE TOUCH TTL TYPE
	UNLINK ZADD ZCARD ZCOUNT ZDIFF ZDIFFSTORE ZINCRBY ZINTER ZINTERSTORE ZLEXCOUNT ZMSCORE ZPOPMAX ZPOPMIN
	ZRANDMEMBER ZRANGE ZRANGEBYLEX ZRANGEBYSCORE ZRANGESTORE ZRANK ZREM ZREMRANGEBYLEX ZREMRANGEBYRANK
	ZREMRANGEBYSCORE ZREVRANGE ZREVRANGEBYLEX ZREVRANGEBYSCORE ZREVRANK ZSCAN ZSCORE ZUNION ZUNIONSTORE`)

// twins are a client of a sharded pool and a client of one real server, which
// must be told the same.
type twins struct {
	t               variant
	proxied, direct *testbed.Conn
}

func (t variant) redisTwins() (twins, []*testbed.Server) {
	p, servers := t.overRedis(3)
	return twins{t: t, proxied: p.dial(), direct: t.redisServers(1)[0].Dial()}, servers
}

// send compares the replies to the bytes of one Redis request, and returns the server's.
func (w twins) send(request string) testbed.Value {
	w.t.Helper()
	w.proxied.Send(request)
	w.direct.Send(request)
	want := w.direct.Value()
	w.t.wantEqual(testbed.Brief(request), w.proxied.Value().Wire, want.Wire)
	return want
}

func (w twins) do(args ...string) testbed.Value {
	w.t.Helper()
	return w.send(testbed.Request(args...))
}

func TestEveryRedisCommandOfNutcracker(t *testing.T) {
	everywhere(t, func(t variant) {
		w, servers := t.redisTwins()
		ran := map[string]bool{}
		succeed := func(args ...string) testbed.Value {
			ran[args[0]] = true
			reply := w.do(args...)
			if reply.Type == '-' {
				t.Errorf("%q proves little, since the server says %s", args, reply.Text)
			}
			return reply
		}
		// Once for each shard, so that a command placed by the wrong argument
		// cannot be right by luck.
		for shard, name := range keysByShard("tag", 3) {
			tag := "{" + name + "}"
			for line := range strings.Lines(testbed.ReadFile("testdata/redis-commands.txt")) {
				if args := strings.Fields(strings.ReplaceAll(line, "@", tag)); len(args) > 0 && args[0] != "#" {
					succeed(args...)
				}
			}
			succeed("RESTORE", tag+"restored", "0", succeed("DUMP", tag+"z").Text)
			t.wantEqual("keys on "+tag+"'s shard", keysOf(servers[shard].Dial(), "*"), keysOf(w.direct, tag+"*"))
		}

		// Each server lists its commands in an order of its own.
		w.proxied.Send(testbed.Request("COMMAND"))
		t.wantEqual("commands listed", testbed.Int(len(w.proxied.Value().Items)), w.direct.Do("COMMAND", "COUNT"))
		ran["COMMAND"] = true
		succeed("AUTH", "default", "any password")
		succeed("QUIT")
		w.proxied.ExpectClosed()
		for _, name := range nutcrackerCommands {
			if !ran[name] {
				t.Errorf("%s was not tried", name)
			}
		}
	})
}

// keysOf returns a server's matching keys, sorted and joined by spaces.
func keysOf(c *testbed.Conn, glob string) string {
	c.Send(testbed.Request("KEYS", glob))
	var keys []string
	for _, item := range c.Value().Items {
		keys = append(keys, item.Text)
	}
	slices.Sort(keys)
	return strings.Join(keys, " ")
}

func TestRedisErrorsAreTheServers(t *testing.T) {
	everywhere(t, func(t variant) {
		w, _ := t.redisTwins()
		w.do("SET", "string", "v")
		for _, args := range [][]string{
			{"NOSUCH"},
			{"nosuch", "a", "", "b c"},
			{""},
			{"two\r\nlines", "x\ny", "nul\x00byte"},
			{strings.Repeat("n", 300), strings.Repeat("a", 100), strings.Repeat("b", 100), "c"},
			{"OBJECT", "nosuch", "k"},
			{"OBJECT", "ENCODING"},
			{"MSET", "a", "1", "b"},
			{"PING", "a", "b"},
			{"AUTH", "password"},
			{"SELECT", "one"},
			{"LPUSH", "string", "x"},
			{"INCR", "string"},
			{"SET", "k", "v", "NOSUCH"},
			{"EVAL", "return 1", "2", "k"},
			{"EVAL", "return 1", "-1"},
			{"ZUNION", "many", "k"},
			{"EVALSHA", strings.Repeat("0", 40), "1", "k"},
		} {
			if reply := w.do(args...); reply.Type != '-' {
				t.Errorf("%q is no error", args)
			}
		}
		w.do("GET", "string")
	})
}

func TestEveryCommandChecksItsArgumentCountAsTheServerDoes(t *testing.T) {
	everywhere(t, func(t variant) {
		w, _ := t.redisTwins()
		for _, name := range nutcrackerCommands {
			w.direct.Send(testbed.Request("COMMAND", "INFO", name))
			arity := w.direct.Value().Items[0].Items[1].Text
			if arity == "-1" {
				continue
			}
			t.wantContains(w.do(name).Text, "wrong number of arguments")
			if arity[0] != '-' {
				t.wantContains(w.do(name, "1", "2", "3", "4", "5", "6").Text, "wrong number of arguments")
			}
		}
	})
}

func TestInlineCommandsAreQuotedAsInRedis(t *testing.T) {
	everywhere(t, func(t variant) {
		w, _ := t.redisTwins()
		for _, value := range []string{
			`bare`, `"two words"`, `""`, `"\x41\xff\x0g\n\r\t\b\a\\\"\q"`, `'single \' \n'`, `half"quoted word"`,
			"\t padded \t", `back\slash`,
		} {
			t.wantEqual("SET with "+value, w.send(`set "the key" `+value+"\r\n").Wire, testbed.OK)
			w.do("GET", "the key")
		}
		for _, request := range []string{
			"PING\n", "\r\n\n  \r\nPING after-blank-lines\r\n", "*0\r\n*-1\r\nPING after-empty-arrays\r\n",
			"MSET a 1 b 2 c 3 d 4\r\n", "MGET d 'c' \"b\" a\r\n", "GET\r\n", "nosuch 'a b'\r\n",
		} {
			w.send(request)
		}
	})
}

func TestCommandsThatWouldHarmASharedBackendAreRefused(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		c := p.dial()
		for _, line := range []string{
			"FLUSHALL", "FLUSHDB", "KEYS *", "SHUTDOWN", "CONFIG SET maxmemory 1", "MONITOR", "SYNC", "DEBUG SLEEP 1",
			"SWAPDB 0 1", "WAIT 1 0", "SCRIPT DEBUG YES", "CLIENT REPLY OFF", "CLIENT PAUSE 1000",
		} {
			c.Send(line + "\r\n")
			c.ExpectLine("-ERR ")
		}
		c.Send(get("k"))
		mock.Expect(get("k"))
	})
}
