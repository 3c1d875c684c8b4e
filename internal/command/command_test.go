package command

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

type argList [][]byte

func (a *argList) Len() int         { return len(*a) }
func (a *argList) Arg(i int) []byte { return (*a)[i] }

func newArgs(words []string) *argList {
	args := make(argList, len(words))
	for i, word := range words {
		args[i] = []byte(word)
	}
	return &args
}

// named finds a command by its full name, such as "client|id".
func named(name string) *Command {
	parent, sub, isSub := strings.Cut(name, "|")
	c := BuiltIn([]byte(parent))
	if c != nil && isSub {
		return c.Subcommand([]byte(sub))
	}
	return c
}

// keysOf returns the keys of a request, with its subcommand resolved.
func keysOf(words []string) []string {
	args := newArgs(words)
	c := BuiltIn(args.Arg(0)).Resolve(args)
	var keys []string
	for _, i := range c.AppendKeys(nil, args) {
		keys = append(keys, words[i])
	}
	return keys
}

func TestLookup(t *testing.T) {
	for _, c := range All() {
		for _, name := range []string{c.Name, strings.ToUpper(c.Name), strings.ToUpper(c.Name[:1]) + c.Name[1:]} {
			if named(name) != c {
				t.Errorf("%q is not found", name)
			}
		}
	}
	for _, name := range []string{"", "g", "ge", "gett", "get\x00", "\xe7et", "sort\x7fro", "restore\rasking", "client|id", "ſet"} {
		if c := Lookup([]byte(name)); c != nil {
			t.Errorf("Lookup(%q) = %s", name, c.Name)
		}
	}
	for _, name := range []string{"client|", "client|idx", "get|id"} {
		if c := named(name); c != nil {
			t.Errorf("%q finds %s", name, c.Name)
		}
	}
}

func TestArity(t *testing.T) {
	for name, want := range map[string][]int{
		"get": {2}, "set": {3, 4, 5, 6}, "mset": {3, 4, 5, 6}, "del": {2, 3, 4, 5, 6}, "object|freq": {3}, "time": {1},
	} {
		for argc := range 7 {
			if got := named(name).ArityOK(argc); got != slices.Contains(want, argc) {
				t.Errorf("%s: ArityOK(%d) = %v", name, argc, got)
			}
		}
	}
}

func TestRoutes(t *testing.T) {
	for route, names := range map[Route]string{
		FirstKey:  "get set xadd georadius_ro restore expiretime move hexpire delifeq json.get ft.sugadd",
		Keys:      "eval evalsha_ro fcall rename msetnx bitop sort sort_ro zunion lmpop object|encoding memory|usage xgroup|create lmovem cms.merge json.mset",
		Split:     "mget mset del unlink touch exists msetex json.mget",
		Keyless:   "command command|docs lolwut time",
		Local:     "ping echo auth quit select multi watch subscribe spublish config|get hello reset scan script|load client|setinfo",
		Blocks:    "blpop brpop brpoplpush blmove blmpop bzpopmin bzpopmax bzmpop xread xreadgroup blmovem bzmove ts.read",
		Broadcast: "dbsize keys randomkey flushall function|load script|kill function|stats",
		Searches:  "ft.search ft.cursor|read ft.add ts.mget",
		Refused: "wait monitor debug pfdebug config|set client|reply client|kill script|debug migrate swapdb object restore-asking " +
			"waitaof himport|set himport|prepare client|no-touch ft.config|set trimslots",
	} {
		for name := range strings.FieldsSeq(names) {
			if got := named(name).Route; got != route {
				t.Errorf("%s has route %d, want %d", name, got, route)
			}
		}
	}
	for name, want := range map[string]Merge{"mget": MergeArray, "mset": MergeOK, "exists": MergeSum, "dbsize": MergeSum, "get": MergeNone} {
		if c := named(name); c.Merge != want {
			t.Errorf("%s: got %+v", name, *c)
		}
	}
}

func TestEveryCommandIsDecided(t *testing.T) {
	for _, c := range All() {
		if (c.Route == Refused) != (c.Refusal != "") {
			t.Errorf("%s is neither routed nor refused with a reason: add it to policy.go", c.Name)
		}
		if c.Flags&Blocking != 0 && c.Route != Blocks && c.Route != Refused {
			t.Errorf("%s would block a shared connection", c.Name)
		}
		parent, _, _ := strings.Cut(c.Name, "|")
		changesConnection := slices.Contains(strings.Fields(`asking auth client discard exec hello himport monitor multi psync quit
			readonly readwrite replconf reset select sync unwatch wait waitaof watch`), parent) && c.Name != "client|help"
		if c.Route != Refused && c.Route != Local && (changesConnection || c.Flags&(Admin|PubSub) != 0) {
			t.Errorf("%s is not safe on a shared connection", c.Name)
		}
	}
}

func TestPolicyNamesRealCommands(t *testing.T) {
	names := slices.Concat(keyless, local, labelSearches, slices.Collect(maps.Keys(split)), slices.Collect(maps.Keys(refusals)), slices.Collect(maps.Keys(broadcast)))
	for _, flagged := range policyFlags {
		names = append(names, strings.Fields(flagged)...)
	}
	for _, name := range names {
		if named(name) == nil {
			t.Errorf("policy.go names %q, which is no command", name)
		}
	}
}

func TestNutcrackersCommandsAreServed(t *testing.T) {
	const supported = `append auth bitcount bitfield bitpos command copy decr decrby del dump eval evalsha exists expire
		expireat geoadd geodist geohash geopos georadius georadiusbymember geosearch geosearchstore get getbit getdel getex
		getrange getset hdel hexists hget hgetall hincrby hincrbyfloat hkeys hlen hmget hmset hrandfield hscan hset hsetnx
		hstrlen hvals incr incrby incrbyfloat lindex linsert llen lmove lolwut lpop lpos lpush lpushx lrange lrem lset ltrim
		mget mset persist pexpire pexpireat pfadd pfcount pfmerge ping psetex pttl quit restore rpop rpoplpush rpush rpushx
		sadd scard sdiff sdiffstore set setbit setex setnx setrange sinter sinterstore sismember smembers smismember smove
		sort spop srandmember srem sscan strlen sunion sunionstore touch ttl type unlink zadd zcard zcount zdiff zdiffstore
		zincrby zinter zinterstore zlexcount zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore
		zrangestore zrank zrem zremrangebylex zremrangebyrank zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore
		zrevrank zscan zscore zunion zunionstore`
	for name := range strings.FieldsSeq(supported) {
		if c := named(name); c == nil || c.Route == Refused {
			t.Errorf("%s is not served", name)
		}
	}
}

func TestKeysOfMalformedRequests(t *testing.T) {
	for request, want := range map[string]string{
		"eval s 2 a":                    "",
		"eval s -1 a":                   "",
		"eval s 1x a":                   "",
		"eval s 18446744073709551617 a": "",
		"zunionstore d 3 a b":           "d",
		"sort a store":                  "a",
		"georadius a 0 0 1 m store":     "a",
		"xread count 1 a":               "",
		"rename a":                      "a",
	} {
		if got := strings.Join(keysOf(strings.Fields(request)), " "); got != want {
			t.Errorf("%s: got keys %q, want %q", request, got, want)
		}
	}
}

func TestMayBlock(t *testing.T) {
	for request, want := range map[string]bool{
		"blpop a 0":                                            true,
		"xread count 1 BLOCK 0 streams a $":                    true,
		"xread block\x00x 0 streams a $":                       true,
		"xreadgroup group streams streams block 0 streams a >": true,
		"ts.read a 0 MAX_COUNT 1 Block 10 1":                   true,
		"ts.read block 0":                                      false,
		"xread streams block 0":                                false,
		"xreadgroup group block block streams a >":             false,
	} {
		words := strings.Fields(request)
		if got := named(words[0]).MayBlock(newArgs(words)); got != want {
			t.Errorf("%q: MayBlock = %v", request, got)
		}
	}
}

func FuzzAppendKeys(f *testing.F) {
	for _, seed := range []string{"x", "x 1", "x 2 2 a b", "x streams", "x a 0  0 0 keys", "x a limit 0 store", "x 1 2 3 4 5 store d"} {
		f.Add(seed)
	}
	all := All()
	f.Fuzz(func(t *testing.T, request string) {
		args := newArgs(strings.Split(request, " "))
		if c := Lookup(args.Arg(0)); c != nil && !strings.EqualFold(c.Name, string(args.Arg(0))) {
			t.Fatalf("Lookup(%q) = %s", args.Arg(0), c.Name)
		}
		for _, c := range all {
			if c.Route == Split {
				if l := c.Layout(args); !l.Together && !l.Malformed && (l.First >= l.End || l.End > args.Len()) {
					t.Fatalf("%s: layout %+v among %d arguments", c.Name, l, args.Len())
				}
			}
			previous := 0
			for _, i := range c.AppendKeys(nil, args) {
				if i <= previous || i >= args.Len() {
					t.Fatalf("%s: key at %d, after one at %d, among %d arguments", c.Name, i, previous, args.Len())
				}
				previous = i
			}
		}
	})
}

func TestRequestPathAllocatesNothing(t *testing.T) {
	keys := make([]int, 0, 8)
	for _, request := range []string{"GET a", "ZUNIONSTORE d 2 a b", "SORT a BY x STORE d", "OBJECT FREQ a"} {
		args := newArgs(strings.Fields(request))
		allocs := testing.AllocsPerRun(10, func() {
			c := Lookup(args.Arg(0))
			if c.HasSubcommands() {
				c = c.Subcommand(args.Arg(1))
			}
			keys = c.AppendKeys(keys[:0], args)
		})
		if allocs != 0 {
			t.Errorf("%s: %v allocations", request, allocs)
		}
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, name := range []string{"GET", "SET", "zrangebyscore"} {
		b.Run(name, func(b *testing.B) {
			for arg := []byte(name); b.Loop(); {
				Lookup(arg)
			}
		})
	}
}
