package test

import (
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func subscribe(c *testbed.Conn, word, name string) {
	c.Want(testbed.Array(testbed.Bulk(word), testbed.Bulk(name), testbed.Int(1)), word, name)
}

// asPush turns a RESP2 message into a RESP3 one.
func asPush(message string) string { return ">" + message[1:] }

func TestMessagesFromEveryShardArriveOnce(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		p, servers := t.overRedis(3)
		c, plain, pushed, events := p.dial(), p.dial(), p.dialRESP3(), p.dial()
		subscribe(plain, "subscribe", "news")
		pushed.Want(">3\r\n"+testbed.Bulk("psubscribe")+testbed.Bulk("n*")+testbed.Int(1), "PSUBSCRIBE", "n*")
		subscribe(events, "subscribe", "__keyevent@0__:del")
		arrives := func(text string) {
			t.Helper()
			plain.Expect(testbed.Request("message", "news", text))
			pushed.Expect(asPush(testbed.Request("pmessage", "n*", "news", text)))
		}
		for shard, key := range keysByShard("k", 3) {
			c.Want(testbed.Int(2), "PUBLISH", "news", "plain")
			arrives("plain")
			c.Want(testbed.Nil, "EVAL", "redis.call('publish', 'news', 'script')", "1", key)
			arrives("script")
			transact(c, "SET "+key+" v", "PUBLISH news transaction")
			arrives("transaction")
			servers[shard].Do("CONFIG", "SET", "notify-keyspace-events", "Eg")
			pushed.Want(testbed.Int(1), "DEL", key)
			events.Expect(testbed.Request("message", "__keyevent@0__:del", key))
		}
		for _, subscriber := range []*testbed.Conn{plain, pushed, events} {
			subscriber.ExpectNothing()
		}
	})
}

func TestAServerWithSeveralNamesPassesAMessageOnce(tt *testing.T) {
	t := byDefault(tt)
	addr := t.redisServers(1)[0].Addr
	p := t.start(t.redisPool([]testbed.Addr{addr, addr}))
	c, subscriber := p.dial(), p.dial()
	subscribe(subscriber, "subscribe", "news")
	for _, text := range []string{"first", "second"} {
		c.Want(testbed.Int(1), "PUBLISH", "news", text)
		subscriber.Expect(testbed.Request("message", "news", text))
	}
}

func TestThousandsOfSubscribersShareAFewBackends(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	p, servers := t.overRedis(2)
	subscribers := make([]*testbed.Conn, 10_000)
	for i := range subscribers {
		subscribers[i] = p.dial()
		subscribers[i].Send(inOnePiece("SUBSCRIBE news"))
	}
	for _, s := range subscribers {
		s.Value()
	}
	c, text := p.dial(), pattern("news", 1000)
	c.Want(testbed.Int(len(subscribers)), "PUBLISH", "news", text)
	for _, s := range subscribers {
		s.Expect(testbed.Request("message", "news", text))
	}
	for _, server := range servers {
		t.wantEqual("subscribed backends", server.Do("PUBSUB", "NUMSUB", "news"), testbed.Array(testbed.Bulk("news"), testbed.Int(t.workers)))
		if n := server.Info("connected_clients"); n > 10 {
			t.Errorf("a server has %d connections", n)
		}
	}
	for _, s := range subscribers {
		s.Close()
	}
	awaitReply(t, c, testbed.Int(0), "PUBLISH", "news", "")
	c.Want(testbed.Array(), "PUBSUB", "CHANNELS")
}

func TestSubscriptionsSurviveARestart(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		p, servers := t.overRedis(2)
		name := keysByShard("news", 2)[1]
		c, channel, glob, shard, late := p.dial(), p.dial(), p.dial(), p.dial(), p.dial()
		subscribe(channel, "subscribe", name)
		subscribe(glob, "psubscribe", "news*")
		subscribe(shard, "ssubscribe", name)
		servers[1].Kill()
		subscribe(late, "subscribe", "late")
		servers[1].Restart()

		direct := servers[1].Dial()
		awaitReply(t, direct, testbed.Int(1), "SPUBLISH", name, "text") // shard channels are the last to be renewed
		shard.Expect(testbed.Request("smessage", name, "text"))
		direct.Want(testbed.Int(1), "PUBLISH", "late", "text")
		late.Expect(testbed.Request("message", "late", "text"))
		c.Want(testbed.Int(2), "PUBLISH", name, "text")
		channel.Expect(testbed.Request("message", name, "text"))
		glob.Expect(testbed.Request("pmessage", "news*", name, "text"))
	})
}

func TestASlowSubscriberIsDroppedAlone(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		p := t.start(t.redisPool(testbed.Addrs(t.redisServers(1))), "--max-memory", "32MiB")
		c, slow, quick := p.dial(), p.dial(), p.dial()
		subscribe(slow, "subscribe", "news")
		subscribe(quick, "subscribe", "news")
		text := strings.Repeat("x", 256<<10)
		for sent, receivers := 0, ""; receivers != testbed.Int(1); sent += len(text) {
			if sent > 128<<20 {
				t.Fatalf("PUBLISH still gives %q", receivers)
			}
			receivers = c.Do("PUBLISH", "news", text)
			quick.Expect(testbed.Request("message", "news", text))
		}
		p.AwaitLog("closing client", slow.Socket.LocalAddr().String())
		slow.ReadAll()
	})
}

func TestAHungShardHoldsUpNoSubscriptionForLong(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 1
	p, servers := t.overRedis(2)
	first, leaving, c := p.dial(), p.dial(), p.dial()
	subscribe(first, "subscribe", "first")
	servers[1].Pause()
	leaving.Send(inOnePiece("SUBSCRIBE gone"))
	awaitReply(t, servers[0].Dial(), testbed.Int(1), "PUBLISH", "gone", "")
	leaving.Reset()
	subscribe(c, "subscribe", "news")
	servers[1].Resume()
	awaitReply(t, servers[1].Dial(), testbed.Int(1), "PUBLISH", "news", "text")
	c.Expect(testbed.Request("message", "news", "text"))
	p.AwaitStat(2, poolName, "client_connections")
}

func TestAShardChannelSurvivesItsSlotLeavingAndReturningUnseen(tt *testing.T) {
	t := byDefault(tt)
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{NodeTimeout: testbed.Patience})
	c, slot := t.overCluster(cluster).dial(), cluster.Slot("news")
	subscribe(c, "ssubscribe", "news")
	owner := cluster.Owner(slot).Dial()
	t.wantEqual("EXEC", transact(owner, "CLUSTER DELSLOTS "+strconv.Itoa(slot), "CLUSTER ADDSLOTS "+strconv.Itoa(slot)), testbed.Array(testbed.OK, testbed.OK))
	awaitReply(t, owner, testbed.Int(1), "SPUBLISH", "news", "text")
	c.Expect(testbed.Request("smessage", "news", "text"))
}

func TestMessagesArriveOnceAfterAPlannedFailover(tt *testing.T) {
	t := byDefault(tt)
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{Replicas: 1, NodeTimeout: testbed.Patience, Args: keyspaceEventArgs})
	p := t.overCluster(cluster)
	c, news, events := p.dial(), p.dial(), p.dial()
	subscribe(news, "subscribe", "news")
	subscribe(events, "psubscribe", "__keyspace@0__:*")
	masters, replicas := cluster.Nodes[:3], cluster.Nodes[3:]
	subscribed := func(nodes []*testbed.ClusterNode) (n int) {
		for _, node := range nodes {
			n += node.Info("pubsub_patterns")
		}
		return n
	}
	for _, replica := range replicas {
		cluster.Failover(replica)
	}
	testbed.Eventually(t, "subscriptions on the new masters alone", func() bool {
		return subscribed(replicas) == 3 && subscribed(masters) == 0
	})
	for _, node := range replicas {
		key := cluster.Tags("k", node, 1)[0].Text
		ask(c, "PUBLISH news "+key)
		news.Expect(testbed.Request("message", "news", key))
		c.Want(testbed.OK, "SET", key, "v")
		events.Expect(testbed.Request("pmessage", "__keyspace@0__:*", "__keyspace@0__:"+key, "set"))
	}
	news.ExpectNothing()
	events.ExpectNothing()
}

// Redis sends a client's own message after the reply since 7.2. Before, it could land inside the reply.
func TestAClientsOwnMessageFollowsItsReply(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		p, _ := t.overRedis(2)
		c, message := p.dialRESP3(), asPush(testbed.Request("message", "n", "x"))
		c.Do("SUBSCRIBE", "n")
		c.Do("SSUBSCRIBE", "n")
		for range 50 {
			t.wantEqual("EXEC", transact(c, "PUBLISH n x"), testbed.Array(testbed.Int(1)))
			c.Expect(message)
			c.Want(testbed.Int(1), "PUBLISH", "n", "x")
			c.Expect(message)
			c.Want(testbed.Int(1), "EVAL", "return redis.call('publish', 'n', 'x')", "0")
			c.Expect(message)
			c.Want(testbed.Int(1), "SPUBLISH", "n", "x")
			c.Expect(asPush(testbed.Request("smessage", "n", "x")))
		}
	})
}
