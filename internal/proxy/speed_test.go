package proxy_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/proxy/redis"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

// BenchmarkCore is the core's own share of a GET, without the kernel's: 50
// clients, four servers and 100-byte values, as in bench's base row.
func BenchmarkCore(b *testing.B) {
	for _, depth := range []int{1, 16} {
		b.Run(fmt.Sprint("pipeline ", depth), func(b *testing.B) { benchmarkCore(b, depth) })
	}
}

func benchmarkCore(b *testing.B, depth int) {
	const clients, keys = 50, 10_000
	get := func(key int) string { return testbed.Request("GET", fmt.Sprintf("key:%012d", key*7919%keys)) }
	pipelines := make([][]byte, keys/depth)
	for key := range keys {
		pipelines[key/depth] = append(pipelines[key/depth], get(key)...)
	}
	reply := "$100\r\n" + proxytest.Value(100) + "\r\n"
	replies, requestBytes := []byte(strings.Repeat(reply, clients*depth)), len(get(0))

	w := newBareWorker(b)
	isClient := new(int)
	conns := make([]*proxy.Conn, clients)
	for i := range conns {
		conns[i] = w.Accept(0, proxy.Peer{})
		conns[i].Socket = isClient
	}
	next, answered := 0, 0
	for b.Loop() {
		w.Begin(time.Second)
		for _, c := range conns {
			w.Received(c, pipelines[next%len(pipelines)])
			next++
		}
		w.Settle()
		for c := w.NextChanged(); c != nil; c = w.NextChanged() {
			switch n := c.Unwritten(); {
			case c.Socket == nil:
				c.Socket = true
				w.Connected(c)
			case !c.Writing():
			case c.Socket == isClient:
				w.Wrote(c, n)
				answered += n
			default:
				w.Wrote(c, n)
				w.Received(c, replies[:n/requestBytes*len(reply)])
			}
		}
	}
	if want := next * depth * len(reply); answered != want {
		b.Fatalf("the clients got %d bytes, want %d", answered, want)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(next*depth), "ns/request")
}

func newBareWorker(b *testing.B) *proxy.Worker {
	cfg, err := config.Parse("test.yml", []byte(proxytest.Pool("redis: true",
		`servers: ["127.0.0.1:7001:1", "127.0.0.1:7002:1", "127.0.0.1:7003:1", "127.0.0.1:7004:1"]`)))
	testbed.Check(b, err)
	log := slog.New(slog.DiscardHandler)
	pool := proxy.NewPool(topology.NewPool(cfg.Pools[0], log), redis.New())
	return proxy.NewWorker(proxy.Options{Pools: []*proxy.Pool{pool}, Budget: buffer.NewBudget(1<<30, 1), Log: log})
}
