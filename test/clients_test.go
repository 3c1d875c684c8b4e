package test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/redis/go-redis/v9"

	"nuthatch/internal/testbed"
)

// tool runs redis-cli or redis-benchmark against the proxy and returns its output.
func (p proxy) tool(program string, wrapper testbed.Wrapper, args ...string) string {
	p.t.Helper()
	tool := testbed.Start(p.t, testbed.Command{Program: program, Args: slices.Concat(p.addr.RedisFlags(), args), Wrapper: wrapper})
	if status := tool.Wait(); status != 0 {
		p.t.Fatalf("%s %q exited %d\n%s%s", program, args, status, tool.Stdout(), tool.Stderr())
	}
	return tool.Stdout()
}

func TestRedisCLI(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(3)
		t.wantEqual("mset", p.tool("redis-cli", nil, "mset", "a", "1", "b", "two words", "c", "3"), "OK\n")
		t.wantEqual("mget", p.tool("redis-cli", nil, "mget", "c", "none", "b"), "3\n\ntwo words\n")

		var load strings.Builder
		for i := range 1000 {
			load.WriteString(testbed.Request("SET", fmt.Sprint("k", i), "v"))
		}
		fromFile := testbed.Wrapper{"/bin/sh", "-c", `exec "$@" <"$0"`, testbed.WriteFile(t, "load", load.String())}
		t.wantContains(p.tool("redis-cli", fromFile, "--pipe"), "errors: 0, replies: 1000")
	})
}

func TestRedisBenchmarkWithItsDefaultTests(t *testing.T) {
	everywhere(t, func(t variant) {
		const requests = 160
		p, _ := t.overRedis(3)
		for _, pipeline := range []string{"1", "16"} {
			t.wantContains(p.tool("redis-benchmark", nil, "--csv", "-c", "5", "-n", fmt.Sprint(requests), "-P", pipeline),
				`"PING_INLINE"`, `"GET"`, `"LRANGE_600`, `"MSET`)
		}
		p.dial().Want(testbed.Bulk(fmt.Sprint(2*requests)), "GET", "counter:__rand_int__")
	})
}

func TestGoRedisWithItsDefaults(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(3)
		client := redis.NewClient(&redis.Options{Addr: p.addr.String(), ReadTimeout: testbed.Patience})
		defer client.Close()
		ctx := t.Context()

		_, err := client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
			for i := range 100 {
				pipe.Set(ctx, fmt.Sprint("k", i), i, 0)
			}
			return nil
		})
		testbed.Check(t, err)
		t.wantEqual("MGet", fmt.Sprint(client.MGet(ctx, "k7", "none", "k99", "k0").Result()), "[7 <nil> 99 0] <nil>")
		t.wantEqual("Get of a missing key", client.Get(ctx, "none").Err(), redis.Nil)
		testbed.Check(t, client.HSet(ctx, "h", "field", "value").Err())
		t.wantEqual("HGetAll", client.HGetAll(ctx, "h").Val()["field"], "value")
		script := redis.NewScript("return redis.call('incr', KEYS[1])")
		t.wantEqual("Script.Run", script.Run(ctx, client, []string{"k41"}).Val(), int64(42))
	})
}

func TestGomemcache(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overMemcached(3)
		client := memcache.New(p.addr.String())
		client.Timeout = testbed.Patience
		defer client.Close()

		testbed.Check(t, client.Ping())
		keys := keysByShard("k", 3)
		for i, key := range keys {
			testbed.Check(t, client.Set(&memcache.Item{Key: key, Value: fmt.Append(nil, i), Flags: 7}))
		}
		items, err := client.GetMulti(append(keys, "none"))
		testbed.Check(t, err)
		if len(items) != len(keys) {
			t.Fatalf("GetMulti found %d keys, want %d", len(items), len(keys))
		}
		for i, key := range keys {
			t.wantEqual(key, fmt.Sprintf("%s %d", items[key].Value, items[key].Flags), fmt.Sprint(i, 7))
			testbed.Check(t, client.CompareAndSwap(items[key]))
			t.wantEqual("a stale swap conflicts", errors.Is(client.CompareAndSwap(items[key]), memcache.ErrCASConflict), true)
			t.wantEqual("Increment", fmt.Sprint(client.Increment(key, 10)), fmt.Sprint(i+10, nil))
			testbed.Check(t, client.Touch(key, 100))
			testbed.Check(t, client.Delete(key))
			t.wantEqual("a second delete misses", errors.Is(client.Delete(key), memcache.ErrCacheMiss), true)
		}
	})
}
