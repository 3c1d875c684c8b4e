package test

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestPoolsOnEveryKindOfAddress(t *testing.T) {
	everywhere(t, func(t variant) {
		kinds := []func(testbed.T) testbed.Addr{testbed.TCP, testbed.TCP6, testbed.Unix}
		var redises, memcacheds []*testbed.Server
		for _, kind := range kinds {
			redises = append(redises, testbed.StartRedis(t, testbed.ServerOptions{Addr: kind(t)}))
			memcacheds = append(memcacheds, testbed.StartMemcached(t, testbed.ServerOptions{Addr: kind(t)}))
		}
		var pools []testbed.Pool
		for _, kind := range kinds {
			for _, pool := range []testbed.Pool{t.redisPool(testbed.Addrs(redises)), t.memcachedPool(testbed.Addrs(memcacheds))} {
				pool.Name, pool.Listen = fmt.Sprint("pool", len(pools)), kind(t)
				pools = append(pools, pool)
			}
		}
		p := t.startWith(t.options(pools...))

		for _, pool := range pools {
			c := testbed.Dial(t, pool.Listen)
			for shard, key := range keysByShard(pool.Name, 3) {
				if pool.Redis {
					c.Want(testbed.OK, "SET", key, pool.Name)
					redises[shard].Dial().Want(testbed.Bulk(pool.Name), "GET", key)
				} else {
					c.Exchange(testbed.Set(key, pool.Name), testbed.Stored)
					memcacheds[shard].Dial().Exchange("get "+key+"\r\n", testbed.Hit(key, pool.Name)+testbed.End)
				}
				t.wantEqual("requests", p.Stat(pool.Name, fmt.Sprint("s", shard), "requests"), 1)
			}
		}
	})
}

func TestServerGivenByName(t *testing.T) {
	everywhere(t, func(t variant) {
		server := t.redisServers(1)[0]
		p := t.start(t.redisPool([]testbed.Addr{{Host: "localhost", Port: server.Addr.Port}}))
		p.dial().Want(testbed.OK, "SET", "k", "v")
		server.Dial().Want(testbed.Bulk("v"), "GET", "k")
	})
}

func TestUnixListenerTakesItsModeAndReplacesAStaleSocket(tt *testing.T) {
	t := byDefault(tt)
	pool := t.redisPool([]testbed.Addr{testbed.TCP(t)})
	pool.Listen = testbed.Unix(t)
	o := t.options(pool)
	o.Config = strings.Replace(testbed.Config(pool), pool.Listen.Path, pool.Listen.Path+" 0660", 1)
	t.startWith(o).Kill()

	t.startWith(o).dial().Want(testbed.Pong, "PING")
	info, err := os.Stat(pool.Listen.Path)
	testbed.Check(t, err)
	t.wantEqual("mode", info.Mode(), fs.ModeSocket|0o660)
}

func TestReusePortLetsASecondProxyTakeOver(tt *testing.T) {
	t := byDefault(tt)
	pool := t.redisPool([]testbed.Addr{testbed.TCP(t)}, "reuseport: true", "tcpkeepalive: true", "backlog: 64")
	first, second := t.start(pool), t.start(pool)
	t.wantEqual("exit status", first.Stop(), 0)
	second.dial().Want(testbed.Pong, "PING")
}

func TestMaxClientsHoldsAcrossWorkers(t *testing.T) {
	everywhere(t, func(t variant) {
		servers := []testbed.Addr{testbed.TCP(t)}
		redis, memcached := t.redisPool(servers, "max_clients: 4"), t.memcachedPool(servers, "max_clients: 1")
		memcached.Name = "memcached"
		p := t.startWith(t.options(redis, memcached))

		var last *testbed.Conn
		for range 4 {
			last = p.dial()
			last.Want(testbed.Pong, "PING")
		}
		for range 3 {
			t.wantEqual("past the limit", p.dial().ReadAll(), "-ERR max number of clients reached\r\n")
		}
		last.Close()
		p.AwaitStat(3, poolName, "client_connections")
		p.dial().Want(testbed.Pong, "PING")

		testbed.Dial(t, memcached.Listen).Exchange("bogus\r\n", "ERROR\r\n")
		t.wantEqual("past the limit", testbed.Dial(t, memcached.Listen).ReadAll(), "SERVER_ERROR max number of clients reached\r\n")
	})
}
