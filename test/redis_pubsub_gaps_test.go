//go:build linux

package test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

const gapLog = "subscribers may have missed messages"

// A stream is numbered messages that each of some servers publishes, without
// pause, on a channel of its own. Its subscribers must get them once and in order.
type stream struct {
	t       variant
	rounds  atomic.Int64
	stopped atomic.Bool
	running sync.WaitGroup
	readers []*testbed.Conn
}

const endOfStream = "end"

var newsChannels = []string{"news0", "news1", "news2"}

func (t variant) startStream(subscribers []*testbed.Conn, channels []string, servers ...testbed.Addr) *stream {
	s := &stream{t: t, readers: subscribers}
	channels = channels[:len(servers)]
	t.Cleanup(s.stop)
	s.running.Go(func() {
		if err := testbed.Run(func(t testbed.T) { s.publish(t, channels, servers) }); err != nil {
			t.Errorf("publisher: %v", err)
		}
	})
	// They read all along, since a subscriber that does not cannot move.
	for i, c := range subscribers {
		s.running.Go(func() {
			if err := s.read(c, len(channels)); err != nil {
				t.Errorf("subscriber %d: %v", i, err)
			}
		})
	}
	s.advance()
	return s
}

func (s *stream) publish(t testbed.T, channels []string, servers []testbed.Addr) {
	var conns []*testbed.Conn
	for _, addr := range servers {
		conns = append(conns, testbed.Dial(t, addr))
	}
	round := func(payload string) {
		for i, c := range conns {
			c.Send(testbed.Request("PUBLISH", channels[i], payload))
		}
		for _, c := range conns {
			c.ExpectLine(":")
		}
	}
	for ; !s.stopped.Load(); s.rounds.Add(1) {
		round(fmt.Sprint(s.rounds.Load()))
	}
	round(endOfStream)
}

func (s *stream) read(c *testbed.Conn, channels int) error {
	for next := map[string]int64{}; channels > 0; {
		value, err := testbed.ReadValue(c.Within(testbed.Patience))
		if err != nil {
			return err
		}
		if value.Wire == testbed.OK {
			continue // the reply to a command that the test sent amid the messages
		}
		channel, payload := value.Items[len(value.Items)-2].Text, value.Items[len(value.Items)-1].Text
		if payload == endOfStream && next[channel] == s.rounds.Load() {
			channels--
		} else if payload != fmt.Sprint(next[channel]) {
			return fmt.Errorf("got %s on %s, want %d", payload, channel, next[channel])
		}
		next[channel]++
	}
	return nil
}

func (s *stream) advance() {
	s.t.Helper()
	goal := s.rounds.Load() + 100
	testbed.Eventually(s.t, "more messages", func() bool { return s.rounds.Load() >= goal })
}

func (s *stream) stop() {
	s.stopped.Store(true)
	s.running.Wait()
}

// finish returns once the subscribers have had the whole stream, and nothing more.
func (s *stream) finish() {
	s.t.Helper()
	s.advance()
	s.stop()
	for _, c := range s.readers {
		c.ExpectNothing()
	}
}

func (p proxy) dialNews() *testbed.Conn {
	c := p.dial()
	subscribe(c, "psubscribe", "news*")
	return c
}

func (t variant) startWatchedService(pool testbed.Pool) (*service, adminProxy) {
	addr, token := testbed.TCP(t), testbed.WriteFile(t, "token", adminToken)
	s := t.startService([]string{"--admin-addr", addr.String(), "--admin-token-file", token}, pool)
	return s, adminProxy{s.proxy, addr}
}

func gapSample(reason string, count int) string {
	return fmt.Sprintf(`subscription_gaps_total{pool="pool",reason=%q} %d`, reason, count)
}

func TestDeletingAClustersFirstNodeCostsNoMessage(tt *testing.T) {
	t := byDefault(tt)
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 2, NodeTimeout: testbed.Patience})
	first, heir := cluster.AddNode(), cluster.Nodes[0]
	cluster.Migrate(0, heir, first)
	p := t.overCluster(cluster)
	subscriber := p.dialNews()
	news := t.startStream([]*testbed.Conn{subscriber}, newsChannels, heir.Addr, cluster.Nodes[1].Addr)

	// These are the steps of redis-cli --cluster del-node. The node stays up, and hears nothing more.
	cluster.Migrate(0, first, heir)
	for _, node := range cluster.Nodes[:2] {
		t.wantEqual("CLUSTER FORGET", node.Do("CLUSTER", "FORGET", first.ID), testbed.OK)
	}
	t.wantEqual("CLUSTER RESET", first.Do("CLUSTER", "RESET", "SOFT"), testbed.OK)
	news.finish()
}

func TestAConnectionThatTheServerClosesForItsBacklogIsReported(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 1
	p := t.startWithAdmin(t.options(t.redisPool(testbed.Addrs(t.redisServers(1)))))
	subscribe(p.dial(), "subscribe", "flood")
	subscribe(p.dial(), "subscribe", "quiet")
	p.awaitMetrics(gapSample("connection", 0))
	p.dial().Want(testbed.Nil, "EVAL",
		"for i = 1, 40 do redis.call('publish', 'flood', string.rep('x', 2^20)) end redis.call('publish', 'quiet', 'x')", "0")
	p.AwaitLog(gapLog, "server=s0", "client-output-buffer-limit")
	p.awaitMetrics(gapSample("connection", 1))
}

func TestUpgradeIsRefusedWhileSubscribersCannotMove(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 1
	servers := t.redisServers(2)
	s := t.startService(nil, t.redisPool(testbed.Addrs(servers)))
	subscriber, admin := s.dialNews(), servers[1].Dial()
	news := t.startStream([]*testbed.Conn{subscriber}, newsChannels, testbed.Addrs(servers)...)
	admin.Want(testbed.OK, "CONFIG", "SET", "maxclients", "2")
	s.signal(syscall.SIGUSR2)
	s.logged("upgrade failed", "s1", "maxclients")

	admin.Want(testbed.OK, "CONFIG", "SET", "maxclients", "100")
	s.upgrade()
	news.finish()
	t.wantEqual("gap", s.Logged(gapLog), "")

	// Without subscribers, a full server is no obstacle.
	subscriber.Do("PUNSUBSCRIBE")
	admin.Want(testbed.OK, "CONFIG", "SET", "maxclients", "1")
	s.upgrade()
}

func TestUpgradeIsRefusedWhileATLSServerIsFull(tt *testing.T) {
	t := byDefault(tt)
	keys := testbed.NewTLS(t)
	server := testbed.StartRedis(t, testbed.ServerOptions{TLS: keys})
	s := t.startService(nil, t.redisPool([]testbed.Addr{server.Addr}, keys.PoolKeys()...))
	s.dialNews()
	server.Dial().Want(testbed.OK, "CONFIG", "SET", "maxclients", "2")
	s.signal(syscall.SIGUSR2)
	s.logged("upgrade failed", "s0", "maxclients")
}

func TestUpgradeAfterAFailoverLosesAndDoublesNoMessage(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{Replicas: 1, NodeTimeout: testbed.Patience})
	s := t.startService(nil, t.clusterPool([]testbed.Addr{cluster.Nodes[0].Addr}))
	s.logged("cluster ok")
	subscribers := []*testbed.Conn{s.dialNews(), s.dialNews(), s.dialNews(), s.dialNews()}
	for _, replica := range cluster.Nodes[3:] {
		if strings.Contains(replica.Do("ROLE"), testbed.Int(cluster.Nodes[0].Addr.Port)) {
			cluster.Failover(replica)
		}
	}
	s.dial().Want(testbed.OK, "SET", cluster.Tags("k", cluster.Owner(0), 1)[0].Text, "v") // its redirect tells the proxy
	s.logged("replica promoted")
	news := t.startStream(subscribers, newsChannels, cluster.Nodes[0].Addr, cluster.Nodes[1].Addr, cluster.Nodes[2].Addr)
	for range 2 {
		s.upgrade()
	}
	news.finish()
}

func TestAClustersMessagesOutlastAConnectionLostInAnUpgrade(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 1
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{NodeTimeout: testbed.Patience})
	first := cluster.Nodes[0]
	s := t.startService(nil, t.clusterPool([]testbed.Addr{first.Addr}))
	s.logged("cluster ok")
	early, late := s.dialRESP3(), s.dialRESP3()
	early.Do("PSUBSCRIBE", "news*")
	late.Do("PSUBSCRIBE", "news*")
	late.Want(testbed.OK, "WATCH", "k")
	news := t.startStream([]*testbed.Conn{early, late}, newsChannels, first.Addr, cluster.Nodes[1].Addr, cluster.Nodes[2].Addr)
	s.signal(syscall.SIGUSR2)
	s.logged("handing over")
	s.logged("msg=started", fmt.Sprintf("pid=%d", s.pidInFile()))
	s.AwaitStat(1, poolName, "client_connections")
	early.Send(inOnePiece("SET moved yes")) // it is served once its move is over
	awaitReply(t, s.dial(), testbed.Bulk("yes"), "GET", "moved")

	// Both processes turn to another node, and have to agree anew when the second subscriber moves.
	t.wantEqual("connections killed", first.Do("CLIENT", "KILL", "TYPE", "pubsub"), testbed.Int(2))
	testbed.Eventually(t, "both to reconnect", func() bool { return strings.Count(first.Do("CLIENT", "LIST"), "psub=1") == 2 })
	news.advance()
	late.Send(inOnePiece("UNWATCH"))
	s.awaitUpgrade()
	news.finish()
}

// Each process finds that the mark is missing, and the new one counts for both.
func TestAMoveWithoutItsMarkIsReported(tt *testing.T) {
	t := byDefault(tt)
	server := t.redisServers(1)[0]
	t.wantEqual("ACL", server.Do("ACL", "SETUSER", "default", "resetchannels", "&news*"), testbed.OK)
	s, p := t.startWatchedService(t.redisPool([]testbed.Addr{server.Addr}))
	s.dialNews()
	s.upgrade()
	s.logged(gapLog, "reason=handover", "ACL")
	p.awaitMetrics(gapSample("handover", 2))
}

func TestASubscriberTakenBackFromAFailedUpgradeIsReported(tt *testing.T) {
	t := byDefault(tt)
	s, p := t.startWatchedService(t.redisPool(testbed.Addrs(t.redisServers(1))))
	subscriber := s.dialNews()
	s.installScript(t.saying(`{"type":"hello","version":1}`, `{"type":"ready","kept":[0,1,2]}`) + "exec sleep 60")
	s.signal(syscall.SIGUSR2)
	s.logged("upgrade failed", "clients_taken_back=1")
	p.awaitMetrics(gapSample("handover", 2))
	s.dial().Do("PUBLISH", "news", "x")
	subscriber.Expect(testbed.Request("pmessage", "news*", "news", "x"))
}
