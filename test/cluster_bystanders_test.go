package test

import (
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/testbed"
)

const bystanderKeys = 60

// bystanders are clients in the middle of each thing that leaves state on a
// server, for a test to take that server away from under them.
type bystanders struct {
	t   variant
	tag string // of all their keys

	plain, watcher, waiter, cacher *testbed.Conn
	channel, shardChannel, events  *testbed.Conn

	script  string
	cursor  string
	scanned map[string]bool
}

// newBystanders takes the tag's master, which must send keyspace events.
func newBystanders(p proxy, tag string, master *testbed.Server) *bystanders {
	b := &bystanders{
		t: p.t, tag: tag, plain: p.dial(), watcher: p.dial(), waiter: p.dial(), cacher: p.dial(),
		channel: p.dial(), shardChannel: p.dial(), events: p.dial(), cursor: "0", scanned: map[string]bool{},
	}
	for i := range bystanderKeys {
		b.plain.Want(testbed.OK, "SET", tag+"scan"+strconv.Itoa(i), "v")
	}
	b.plain.Want(testbed.OK, "MSET", tag+"cached", "old", tag+"watched", "0")
	b.script = strings.Fields(b.plain.Do("SCRIPT", "LOAD", "return redis.call('INCR', KEYS[1])"))[1]

	b.t.wantContains(b.channel.Do("SUBSCRIBE", tag+"news"), "subscribe")
	b.t.wantContains(b.shardChannel.Do("SSUBSCRIBE", tag+"news"), "ssubscribe")
	b.t.wantContains(b.events.Do("PSUBSCRIBE", "__keyspace@0__:"+tag+"event"), "psubscribe")
	b.checkListeners()

	b.watcher.Want(testbed.OK, "WATCH", tag+"watched")
	b.t.wantContains(b.cacher.Do("HELLO", "3"), "proto")
	b.cacher.Want(testbed.OK, "CLIENT", "TRACKING", "ON")
	b.t.wantEqual("the cached value", b.cacheRead(), "old")
	b.waiter.Send(testbed.Request("BLPOP", tag+"list", "0"))
	awaitBlocked(b.t, master, 1)
	for len(b.scanned) == 0 {
		b.scanOn()
	}
	return b
}

// awaitReplication waits until that many replicas have all that master has.
func awaitReplication(master *testbed.Server, key string, replicas int) {
	c := master.Dial()
	defer c.Close()
	c.Want(testbed.OK, "SET", key+"mark", "v")
	c.Want(testbed.Int(replicas), "WAIT", strconv.Itoa(replicas), "20000")
}

func (b *bystanders) scanOn() {
	b.plain.Send(testbed.Request("SCAN", b.cursor, "MATCH", b.tag+"scan*", "COUNT", "10"))
	page := b.plain.Value()
	if len(page.Items) != 2 {
		b.t.Fatalf("SCAN %s: %q", b.cursor, page.Wire)
	}
	b.cursor = page.Items[0].Text
	for _, key := range page.Items[1].Items {
		b.scanned[key.Text] = true
	}
}

// checkAll is for after a failover. graceful says that the old master let go of
// its blocked clients itself.
func (b *bystanders) checkAll(graceful bool) {
	b.checkWrites()
	for b.cursor != "0" {
		b.scanOn()
	}
	b.t.wantEqual("keys that SCAN found", len(b.scanned), bystanderKeys)
	b.checkWatcher()
	b.checkWaiter(graceful)
	b.checkListeners()
	b.checkCacher()
}

func (b *bystanders) checkWrites() {
	key := b.tag + "count"
	b.plain.Want(testbed.Int(1), "INCR", key)
	b.plain.Want(testbed.Int(2), "EVALSHA", b.script, "1", key)
	b.t.wantEqual("EXEC", transact(b.plain, "INCR "+key), testbed.Array(testbed.Int(3)))
}

func (b *bystanders) checkWatcher() {
	key := b.tag + "watched"
	b.t.wantEqual("EXEC after a WATCH on the old server", transact(b.watcher, "INCR "+key), nullArray)
	testbed.Eventually(b.t, "a watched transaction to run", func() bool {
		b.watcher.Want(testbed.OK, "WATCH", key)
		return transact(b.watcher, "INCR "+key) != nullArray
	})
	b.plain.Want(testbed.Bulk("1"), "GET", key)
}

// checkWaiter expects an error if the BLPOP may have popped, for all the proxy knows.
func (b *bystanders) checkWaiter(survives bool) {
	key := b.tag + "list"
	if !survives {
		b.waiter.ExpectLine("-ERR ")
		b.waiter.Send(testbed.Request("BLPOP", key, "0"))
	}
	b.plain.Want(testbed.Int(1), "RPUSH", key, "job")
	b.waiter.Expect(testbed.Request(key, "job"))
}

func (b *bystanders) checkListeners() {
	news, key := b.tag+"news", b.tag+"event"
	b.hearsOnce(b.channel, func(word string) { b.plain.Do("PUBLISH", news, word) })
	b.hearsOnce(b.shardChannel, func(word string) { b.plain.Do("SPUBLISH", news, word) })
	b.hearsOnce(b.events, func(word string) { b.plain.Do(word, key, "1") })
	// MIGRATE would cause events of its own.
	b.plain.Want(testbed.Int(1), "DEL", key)
	b.t.wantContains(b.events.Value().Wire, testbed.Bulk("del"))
}

// hearsOnce waits for a subscription to work, and then expects each message once
// and in order. The messages are names of commands, as those of keyspace events are.
func (b *bystanders) hearsOnce(listener *testbed.Conn, publish func(word string)) {
	next := func() string {
		items := listener.Value().Items
		return items[len(items)-1].Text
	}
	testbed.Eventually(b.t, "a message", func() bool {
		publish("set")
		_, err := listener.Within(50 * time.Millisecond).Peek(1)
		return err == nil
	})
	const want = "append incrby append append incrby"
	for word := range strings.FieldsSeq(want) {
		publish(word)
	}
	var heard []string
	for len(heard) < 5 {
		if word := next(); word != "set" || len(heard) > 0 {
			heard = append(heard, word)
		}
	}
	b.t.wantEqual("messages", strings.Join(heard, " "), want)
	listener.ExpectNothing()
}

// cacheRead skips invalidations that come before the reply.
func (b *bystanders) cacheRead() string {
	b.cacher.Send(get(b.tag + "cached"))
	for {
		if v := b.cacher.Value(); v.Type != '>' {
			return v.Text
		}
	}
}

func (b *bystanders) checkCacher() {
	b.t.wantContains(b.cacher.Value().Wire, ">2\r\n", "invalidate")
	b.t.wantEqual("the value read again", b.cacheRead(), "old")
	b.plain.Want(testbed.OK, "SET", b.tag+"cached", "new")
	for !strings.Contains(b.cacher.Value().Wire, b.tag+"cached") { // after any that are for all keys
	}
	b.t.wantEqual("the value after its invalidation", b.cacheRead(), "new")
}
