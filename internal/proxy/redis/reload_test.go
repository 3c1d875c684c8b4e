package redis_test

import (
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

// reloads are changes to a pool of TwoServers, and whether keys are elsewhere after them.
var reloads = map[string]struct {
	yaml  string
	moves bool
}{
	"nothing":  {proxytest.TwoServers("redis: true"), false},
	"a limit":  {proxytest.TwoServers("redis: true", "max_clients: 5"), false},
	"a pin":    {proxytest.TwoServers("redis: true", "pin_prefixes: [x]"), true},
	"database": {proxytest.TwoServers("redis: true", "redis_db: 1"), true},
	"address": {proxytest.Pool("redis: true", `hash_tag: "{}"`, "distribution: modula",
		`servers: ["127.0.0.1:7003:1 a", "127.0.0.1:7002:1 b"]`), true},
}

func TestAReloadEndsAWatchOnlyIfKeysMove(t *testing.T) {
	for name, reload := range reloads {
		t.Run(name, func(t *testing.T) {
			p := proxytest.Redis(t)
			client := p.Client()
			client.Send(commands("WATCH {a}", "MULTI", "INCR {a}"))
			a := p.Server("a").Accept()
			nodeSays(a, ok, "WATCH {a}")
			client.Expect(ok + ok + "+QUEUED\r\n")

			// In one turn, so that EXEC comes before a replaced connection has closed.
			p.Together(func() {
				p.Reload(reload.yaml)
				client.Send(commands("EXEC"))
			})
			if reload.moves {
				nodeSays(a, ok, "UNWATCH")
				client.Expect("*-1\r\n")
			} else {
				nodeSays(a, ok+"+QUEUED\r\n*1\r\n:1\r\n", "MULTI", "INCR {a}", "EXEC")
				client.Expect("*1\r\n:1\r\n")
			}
		})
	}
}

func TestAReloadFlushesACacheOnlyIfKeysMove(t *testing.T) {
	p := proxytest.Redis(t)
	client := p.Client()
	client.Send(commands("HELLO 3", "CLIENT TRACKING ON"))
	p.Advance(factsTime)
	client.Take()
	client.Send(getA)
	a := p.Server("a").Accept()
	nodeSays(a, "%0\r\n"+ok, "HELLO 3", "CLIENT TRACKING ON")
	nodeSays(a, "_\r\n", "GET {a}")
	client.Expect("_\r\n")

	p.Reload(reloads["a limit"].yaml)
	client.ExpectNothing()
	p.Reload(reloads["a pin"].yaml)
	client.Expect(">2\r\n" + bulk("invalidate") + "_\r\n")
}

func TestABlockedCommandEndsWhenAReloadPartsItsKeys(t *testing.T) {
	const pop = "BLPOP {a} {b} 0"
	p := proxytest.New(t, proxytest.Pool("redis: true", `servers: ["127.0.0.1:7001:1 a"]`), proxytest.Options{})
	client := p.Client()
	client.Send(commands(pop))
	a := p.Server("a").Accept()
	a.Expect(commands(pop))

	p.Reload(proxytest.TwoServers("redis: true", "cross_shard: first_key"))
	a.ExpectOpen()
	p.Reload(proxytest.TwoServers("redis: true"))
	a.ExpectFinished()
	a.Close()
	client.Expect("-ERR unblocked because the key has moved to another server\r\n")
}

func TestABlockedCommandLeavesAServerRemovedFromARandomPool(t *testing.T) {
	const pop = "BLPOP k 0"
	pool := func(server string) string {
		return proxytest.Pool("redis: true", "distribution: random", "servers: ['"+server+"']")
	}
	p := proxytest.New(t, pool("127.0.0.1:7001:1 a"), proxytest.Options{})
	client := p.Client()
	client.Send(commands(pop))
	a := p.Server("a").Accept()
	a.Expect(commands(pop))

	p.Reload(pool("127.0.0.1:7002:1 b"))
	a.ExpectFinished()
	a.Close()
	nodeSays(p.Server("b").Accept(), array("k", "job"), pop)
	client.Expect(array("k", "job"))
}
