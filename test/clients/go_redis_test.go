//go:build clients

package clients

import (
	"context"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"nuthatch/internal/testbed"
)

func same[V any](p *pool, what string, got, want V) {
	p.Helper()
	if !reflect.DeepEqual(got, want) {
		p.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// gives returns a check for the results of a call that must succeed.
func gives[V any](p *pool, want V) func(V, error) {
	return func(got V, err error) {
		p.Helper()
		testbed.Check(p, err)
		same(p, "reply", got, want)
	}
}

func (p *pool) patience() context.Context {
	ctx, cancel := context.WithTimeout(p.Context(), testbed.Patience)
	p.Cleanup(cancel)
	return ctx
}

// awaitBlocked waits until a client is blocked on some server.
func (p *pool) awaitBlocked() {
	p.Helper()
	testbed.Eventually(p, "a blocked client", func() bool {
		blocked := 0
		for _, server := range p.servers {
			blocked += server.Info("blocked_clients")
		}
		return blocked == 1
	})
}

func TestGoRedis(t *testing.T) {
	withAndWithoutPassword(t, func(p *pool) {
		ctx := p.patience()
		client := redis.NewClient(&redis.Options{Addr: p.addr.String(), Password: p.password})
		defer client.Close()
		gives(p, "OK")(client.Set(ctx, "plain", "value", time.Hour).Result())
		gives(p, "value")(client.Get(ctx, "plain").Result())
		gives(p, int64(1))(client.HSet(ctx, "hash", "field", "value").Result())
		// Do shows the reply's own type, which is a map only in RESP3.
		gives[any](p, map[any]any{"field": "value"})(client.Do(ctx, "HGETALL", "hash").Result())

		pipeline := client.Pipeline()
		var values []any
		for _, key := range spread() {
			pipeline.Set(ctx, key, key, 0)
			values = append(values, key)
		}
		all := pipeline.MGet(ctx, spread()...)
		_, err := pipeline.Exec(ctx)
		testbed.Check(p, err)
		gives(p, values)(all.Result())

		goRedisTransactions(ctx, p, client)

		subscriber := client.Subscribe(ctx, "news")
		defer subscriber.Close()
		gives[any](p, &redis.Subscription{Kind: "subscribe", Channel: "news", Count: 1})(subscriber.Receive(ctx))
		testbed.Check(p, client.Publish(ctx, "news", "hello").Err())
		gives[any](p, &redis.Message{Channel: "news", Payload: "hello"})(subscriber.ReceiveTimeout(ctx, testbed.Patience))

		popped := make(chan *redis.StringSliceCmd, 1)
		go func() { popped <- client.BLPop(ctx, testbed.Patience, "jobs") }()
		p.awaitBlocked()
		gives(p, int64(1))(client.RPush(ctx, "jobs", "work").Result())
		gives(p, []string{"jobs", "work"})((<-popped).Result())
	})
}

func goRedisTransactions(ctx context.Context, p *pool, client *redis.Client) {
	increment := func(meanwhile func()) error {
		return client.Watch(ctx, func(tx *redis.Tx) error {
			meanwhile()
			_, err := tx.TxPipelined(ctx, func(queue redis.Pipeliner) error { return queue.Incr(ctx, "count").Err() })
			return err
		}, "count")
	}
	testbed.Check(p, increment(func() {}))
	if err := increment(func() { client.IncrBy(ctx, "count", 10) }); !errors.Is(err, redis.TxFailedErr) {
		p.Fatalf("a transaction whose watched key changed: got %v, want %v", err, redis.TxFailedErr)
	}
	gives(p, "11")(client.Get(ctx, "count").Result())
}

func TestRueidis(t *testing.T) {
	withAndWithoutPassword(t, func(p *pool) {
		ctx := p.patience()
		client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{p.addr.String()}, Password: p.password})
		testbed.Check(p, err)
		defer client.Close()
		same(p, "mode", client.Mode(), rueidis.ClientModeStandalone)
		gives(p, "OK")(client.Do(ctx, client.B().Set().Key("plain").Value("value").Build()).ToString())
		gives(p, "value")(client.Do(ctx, client.B().Get().Key("plain").Build()).ToString())

		var pipeline rueidis.Commands
		for _, key := range spread() {
			pipeline = append(pipeline, client.B().Set().Key(key).Value(key).Build())
		}
		for _, reply := range client.DoMulti(ctx, pipeline...) {
			gives(p, "OK")(reply.ToString())
		}
		gives(p, spread())(client.Do(ctx, client.B().Mget().Key(spread()...).Build()).AsStrSlice())

		rueidisCachedReads(ctx, p, client)

		testbed.Check(p, client.Dedicated(func(c rueidis.DedicatedClient) error {
			replies := c.DoMulti(ctx, c.B().Watch().Key("count").Build(), c.B().Multi().Build(),
				c.B().Incr().Key("count").Build(), c.B().Incr().Key("count").Build(), c.B().Exec().Build())
			gives(p, []int64{1, 2})(replies[4].AsIntSlice())
			return nil
		}))

		rueidisPubSub(ctx, p, client)

		popped := make(chan rueidis.RedisResult, 1)
		go func() { popped <- client.Do(ctx, client.B().Blpop().Key("jobs").Timeout(0).Build()) }()
		p.awaitBlocked()
		gives(p, int64(1))(client.Do(ctx, client.B().Rpush().Key("jobs").Element("work").Build()).AsInt64())
		gives(p, []string{"jobs", "work"})((<-popped).AsStrSlice())
	})
}

func rueidisCachedReads(ctx context.Context, p *pool, client rueidis.Client) {
	read := func(key string) rueidis.RedisResult {
		return client.DoCache(ctx, client.B().Get().Key(key).Cache(), time.Hour)
	}
	for _, key := range spread() {
		gives(p, key)(read(key).ToString())
		// The client has a cache for each of its connections, and picks one at random.
		testbed.Eventually(p, "a cache hit for "+key, func() bool { return read(key).IsCacheHit() })
	}

	// The helper sends one cached read for each key, in one pipeline.
	values, err := rueidis.MGetCache(client, ctx, time.Hour, append(spread(), "plain", "hit-or-miss"))
	testbed.Check(p, err)
	plain := values["plain"]
	gives(p, "value")(plain.ToString())

	// Written behind the proxy's back, so that only the servers can tell of it.
	for _, key := range spread() {
		for _, server := range p.servers {
			server.Do("SET", key, "changed", "XX")
		}
		testbed.Eventually(p, "the invalidation of "+key, func() bool {
			reply := read(key)
			value, err := reply.ToString()
			testbed.Check(p, err)
			return value == "changed" && reply.IsCacheHit()
		})
	}
}

func rueidisPubSub(ctx context.Context, p *pool, client rueidis.Client) {
	subscriber, release := client.Dedicate()
	defer release()
	messages := make(chan string, 1)
	subscriber.SetPubSubHooks(rueidis.PubSubHooks{OnMessage: func(m rueidis.PubSubMessage) { messages <- m.Message }})
	testbed.Check(p, subscriber.Do(ctx, subscriber.B().Subscribe().Channel("news").Build()).Error())
	testbed.Check(p, client.Do(ctx, client.B().Publish().Channel("news").Message("hello").Build()).Error())
	select {
	case message := <-messages:
		same(p, "message", message, "hello")
	case <-ctx.Done():
		p.Fatal("the message did not arrive")
	}
}
