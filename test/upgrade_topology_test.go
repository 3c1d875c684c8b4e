//go:build linux

package test

import (
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

func TestUpgradeOfAClusterPoolNeedsSeedsThatWork(tt *testing.T) {
	t := byDefault(tt)
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 1})
	pool := t.clusterPool([]testbed.Addr{cluster.Nodes[0].Addr})
	s := t.startService(nil, pool)
	c := s.dial()
	c.Want(testbed.Int(1), "INCR", "n")
	s.upgrade()
	c.Want(testbed.Int(2), "INCR", "n")

	lost := t.clusterPool([]testbed.Addr{testbed.TCP(t)})
	lost.Listen = pool.Listen
	s.configure(lost)
	s.signal(syscall.SIGUSR2)
	s.logged("upgrade failed", "none of its servers leads to the cluster")
	c.Want(testbed.Int(3), "INCR", "n")
}

func TestUpgradeOfASentinelPoolNeedsTheSameMaster(tt *testing.T) {
	t := byDefault(tt)
	group := testbed.StartGroup(t, "s0", 0, "")
	sentinel := testbed.StartSentinels(t, testbed.SentinelOptions{Count: 1}, group).Nodes[0]
	s := t.startService(nil, t.redisPool(testbed.Addrs(t.redisServers(1)), "sentinels: ["+sentinel.Addr.String()+"]"))
	c := s.dial()
	c.Want(testbed.Int(1), "INCR", "n")
	s.upgrade()
	c.Want(testbed.Int(2), "INCR", "n")

	// The configured address is another server, which also calls itself a master.
	sentinel.Kill()
	s.signal(syscall.SIGUSR2)
	s.logged("upgrade failed", "do the sentinels answer?")
	c.Want(testbed.Int(3), "INCR", "n")
}

func TestUpgradeAppliesNewLimitsAsAReloadDoes(tt *testing.T) {
	t := byDefault(tt)
	prefixed := account("kept", "key_prefixes: ['news']")
	pool := t.redisPool(testbed.Addrs(t.redisServers(1)), usersSetting(prefixed, account("narrowed")))
	s := t.startService(nil, pool)
	kept, idle := s.dialAs("kept"), s.dialAs("narrowed")
	kept.Do("PSUBSCRIBE", "news*")
	var engaged []*testbed.Conn
	for _, request := range [][]string{{"PSUBSCRIBE", "*"}, {"MULTI"}, {"SELECT", "5"}} {
		c := s.dialAs("narrowed")
		c.Do(request...)
		engaged = append(engaged, c)
	}

	pool.Settings[len(pool.Settings)-1] = usersSetting(prefixed, account("narrowed", "commands: [get]"))
	s.configure(pool)
	s.upgrade()
	for _, c := range engaged {
		c.ExpectClosed()
	}
	wantDenied(t, idle, "SET k v")
	s.dialAs("kept").Do("PUBLISH", "news", "x")
	kept.Expect(testbed.Request("pmessage", "news*", "news", "x"))
}

func TestUpgradeMovesTheClientsOfServersBehindTLS(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		certs := mutualTLS(t)
		server := testbed.StartRedis(t, testbed.ServerOptions{TLS: certs})
		s := t.startService(nil, t.redisPool([]testbed.Addr{server.Addr}, certs.PoolKeys()...))
		c, subscriber, blocked := s.dial(), s.dial(), s.block(server, "jobs")
		c.Want(testbed.Int(1), "INCR", "n")
		subscriber.Do("SUBSCRIBE", "news")
		publish := func(message string) {
			c.Do("PUBLISH", "news", message)
			subscriber.Expect(testbed.Request("message", "news", message))
		}

		s.signal(syscall.SIGUSR2)
		s.logged("handing over")
		publish("during")
		c.Want(testbed.Int(1), "RPUSH", "jobs", "one")
		blocked.Expect(testbed.Request("jobs", "one"))
		s.awaitUpgrade()
		s.logged("upgraded", "moved=3", "left=0")

		publish("after")
		subscriber.ExpectNothing()
		blocked.Want(testbed.Int(2), "INCR", "n")
		s.wantNoComplaint()
	})
}
