package proxy_test

import (
	"reflect"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/stats"
)

func expectStats(t *testing.T, p *proxytest.Proxy, want stats.Pool) {
	t.Helper()
	if got := p.Stats(); !reflect.DeepEqual(got, want) {
		t.Fatalf("\n got %+v\nwant %+v", got, want)
	}
}

func TestStatsFollowARequest(t *testing.T) {
	p := proxytest.Redis(t)
	want := stats.Pool{ClientConnections: 1, TotalConnections: 1, Servers: make([]stats.Server, 2)}
	size := int64(len(getA))
	client := p.Client()
	client.Send(getA + "PING\r\n")
	want.Requests = map[string]int64{"get": 1, "ping": 1}
	want.Servers[0] = stats.Server{Requests: 1, RequestBytes: size, InQueue: 1, InQueueBytes: size}
	expectStats(t, p, want)

	a := p.Server("a").Accept()
	a.Expect(getA)
	want.TotalConnections = 2
	want.Servers[0] = stats.Server{Connections: 1, Requests: 1, RequestBytes: size, OutQueue: 1, OutQueueBytes: size}
	expectStats(t, p, want)

	a.Trickle("-ERR no\r\n") // a server's error is a response like any other
	client.Expect("-ERR no\r\n+PONG\r\n")
	want.Servers[0] = stats.Server{Connections: 1, Requests: 1, RequestBytes: size, Responses: 1, ResponseBytes: 9}
	want.Servers[0].Latency.Observe(0)
	want.Errors[stats.ServerError] = 1
	expectStats(t, p, want)
}

func TestStatsTellBackendFailuresApart(t *testing.T) {
	p := proxytest.Redis(t, "timeout: 100", "server_failure_limit: 10")
	client := p.Client()
	for _, fault := range []func(*proxytest.Conn){
		(*proxytest.Conn).Close,
		(*proxytest.Conn).Reset,
		func(b *proxytest.Conn) { b.Send("?") },
		func(*proxytest.Conn) { p.Advance(time.Second) },
	} {
		client.Send(getB)
		b := p.Server("b").Accept()
		b.Expect(getB)
		fault(b)
	}
	client.Send(getB)
	p.Server("b").Refuse()
	client.Expect(errClosed + errReset + errInvalid + errTimedOut + errRefused)
	b := stats.Server{EOF: 1, Err: 3, TimedOut: 1, Failed: 5, Requests: 5, RequestBytes: 5 * int64(len(getB))}
	b.Latency.Observe(100 * time.Millisecond)
	expectStats(t, p, stats.Pool{
		ClientConnections: 1, TotalConnections: 5, ForwardErrors: 5, Requests: map[string]int64{"get": 5},
		Errors:  [stats.Reasons]int64{stats.Connection: 3, stats.InvalidReply: 1, stats.Timeout: 1},
		Servers: []stats.Server{{}, b},
	})
}

func TestStatsCountAFailedSplitOnce(t *testing.T) {
	p := proxytest.Redis(t)
	client := p.Client()
	client.Send(commands("DEL {a}1 {b}1 {a}2"))
	p.Server("a").Refuse()
	p.Server("b").Refuse()
	client.Expect(errRefused)
	expectStats(t, p, stats.Pool{
		ClientConnections: 1, TotalConnections: 1, ForwardErrors: 1, Fragments: 2,
		Requests: map[string]int64{"del": 1}, Errors: [stats.Reasons]int64{stats.Connection: 1},
		Servers: []stats.Server{
			{Err: 1, Failed: 1, Requests: 1, RequestBytes: int64(len(commands("DEL {a}1 {a}2")))},
			{Err: 1, Failed: 1, Requests: 1, RequestBytes: int64(len(commands("DEL {b}1")))},
		},
	})
}

func TestStatsSumHowClientsEndedOnAllWorkers(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers("redis: true"), proxytest.Options{Workers: 2})
	p.ClientOn(0).Close()
	p.ClientOn(1).Reset()
	p.ClientOn(1)
	quitter, garbler := p.ClientOn(1), p.ClientOn(0)
	quitter.Send("QUIT\r\n")
	quitter.Expect(ok)
	garbler.Send("*x\r\n")
	garbler.Expect("-ERR Protocol error: invalid multibulk length\r\n")
	p.Advance(time.Second)
	expectStats(t, p, stats.Pool{
		ClientEOF: 2, ClientErr: 2, ClientConnections: 1, TotalConnections: 5, Servers: make([]stats.Server, 2),
		Requests: map[string]int64{"quit": 1}, Errors: [stats.Reasons]int64{stats.Protocol: 1},
	})
}
