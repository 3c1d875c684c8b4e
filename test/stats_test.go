package test

import (
	"regexp"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

var (
	// varying matches the fields whose values differ between any two proxies.
	varying = regexp.MustCompile(`"(version|uptime|timestamp|total_connections|curr_connections|server_connections)":("[^"]*"|\d+)`)
	// describedField matches a field's name in the output of -D.
	describedField = regexp.MustCompile(`(?m)^(pool stats:|server stats:|  \w+)`)
)

func TestStatsMatchNutcrackersAfterTheSameTraffic(t *testing.T) {
	everywhere(t, func(t variant) {
		servers := append(testbed.Addrs(t.redisServers(2)), testbed.TCP(t))
		pools := func() []testbed.Pool {
			idle := t.memcachedPool(servers)
			idle.Name, idle.Servers = "unused", []string{servers[2].Config() + ":1"}
			return []testbed.Pool{t.redisPool(servers), idle}
		}
		traffic := func(addr testbed.Addr) {
			keys := keysByShard("k", 3)
			c := testbed.Dial(t, addr)
			c.Want(testbed.OK, "SET", keys[0], "value")
			c.Want(testbed.Bulk("value"), "GET", keys[0])
			c.Want(testbed.Nil, "GET", keys[1])
			c.Want(refused, "GET", keys[2])
		}

		theirs := pools()
		nutcracker := testbed.StartNutcracker(t, testbed.ProxyOptions{Pools: theirs, Args: []string{"-i", "10"}})
		traffic(theirs[0].Listen)
		ours := pools()
		p := t.startWith(t.options(ours...))
		for _, pool := range ours {
			testbed.Dial(t, pool.Listen).Close() // as the wait for nutcracker's start did
		}
		traffic(p.addr)

		var got, want string
		defer func() { t.Logf("nuthatch:   %snutcracker: %s", got, want) }()
		testbed.Eventually(t, "the two reports to agree", func() bool {
			got, want = varying.ReplaceAllString(p.StatsText(), "$1"), varying.ReplaceAllString(nutcracker.StatsText(), "$1")
			return got == want
		})
	})
}

func TestStatsFollowConnectionsAndQueues(t *testing.T) {
	everywhere(t, func(t variant) {
		p, mock := t.overMock()
		t.wantEqual("curr_connections: the listener", p.Stat("curr_connections"), 1)
		c := p.dial()
		c.Send(get("a") + get("b"))
		backend := mock.Expect(get("a") + get("b"))
		p.AwaitStat(2, poolName, "s0", "out_queue")
		t.wantEqual("out_queue_bytes", p.Stat(poolName, "s0", "out_queue_bytes"), 2*len(get("a")))
		t.wantEqual("curr_connections: listener, client and backend", p.Stat("curr_connections"), 3)

		backend.Send(testbed.Nil + testbed.Nil)
		c.Exchange("*x\r\n", testbed.Nil+testbed.Nil)
		c.ExpectLine("-ERR Protocol error")
		c.Close()
		p.AwaitStat(0, poolName, "client_connections")
		t.wantEqual("client_err", p.Stat(poolName, "client_err"), 1)
		t.wantEqual("out_queue", p.Stat(poolName, "s0", "out_queue"), 0)
		t.wantEqual("total_connections", p.Stat("total_connections"), 3)
	})
}

func TestDescribeStatsListsNutcrackersFields(tt *testing.T) {
	t := byDefault(tt)
	fields := func(program string) string {
		return strings.Join(describedField.FindAllString(t.run(0, program, "-D"), -1), "\n")
	}
	want := fields("nutcracker")
	t.wantContains(want, "client_eof", "out_queue_bytes")
	t.wantEqual("fields", fields(binary(t)), want)
}
