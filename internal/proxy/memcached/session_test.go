package memcached_test

import (
	"fmt"
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

const (
	end    = "END\r\n"
	stored = "STORED\r\n"

	errReset   = "SERVER_ERROR Connection reset by peer\r\n"
	errRefused = "SERVER_ERROR Connection refused\r\n"
	errInvalid = "SERVER_ERROR Invalid reply from server\r\n"
)

// connected starts a pool with a client, and returns the servers' ends too.
func connected(t *testing.T, settings ...string) (client, a, b *proxytest.Conn) {
	t.Helper()
	p := proxytest.Memcached(t, append(settings, "preconnect: true")...)
	return p.Client(), p.Server("a").Accept(), p.Server("b").Accept()
}

func item(key, data string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key, len(data), data)
}

func set(key, data string) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(data), data)
}

func TestRepliesKeepRequestOrder(t *testing.T) {
	client, a, b := connected(t)
	client.Send("get {a}1\r\nbogus\r\nget {b}1\r\n")
	a.Expect("get {a}1\r\n")
	b.Expect("get {b}1\r\n")
	b.Send(item("{b}1", "x") + end)
	client.ExpectNothing()
	a.Send(end)
	client.Expect(end + "ERROR\r\n" + item("{b}1", "x") + end)
}

func TestCommandsPassThroughAByteAtATime(t *testing.T) {
	client, _, b := connected(t)
	for _, exchange := range [][2]string{
		{set("{b}", "get {a}\r\n"), stored},
		{"add {b} 7 60 0\r\n\r\n", "NOT_STORED\r\n"},
		{"cas {b} 0 0 1 99\r\nx\r\n", "EXISTS\r\n"},
		{"incr {b} 5\r\n", "6\r\n"},
		{"decr {b} 5\r\n", "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"},
		{"touch {b} 60\r\n", "TOUCHED\r\n"},
		{"gat 60 {b}\r\n", item("{b}", "\r\nEND\r\n") + end},
		{"delete {b}\r\n", "NOT_FOUND\r\n"},
	} {
		client.Trickle(exchange[0])
		b.Expect(exchange[0])
		b.Trickle(exchange[1])
		client.Expect(exchange[1])
	}
}

func TestALargeValuePassesThrough(t *testing.T) {
	client, a, _ := connected(t)
	request := set("{a}", proxytest.Value(300<<10)) + "get {a}\r\n"
	client.Send(request)
	a.Expect(request)
}

func TestNoreplyIsStrippedAndItsReplyDropped(t *testing.T) {
	client, a, b := connected(t)
	client.Send("set {a} 0 0 1 noreply\r\nx\r\nget {b}\r\nincr {a} 1 noreply\r\ndelete {a} noreply\r\nget {a}\r\n")
	a.Expect(set("{a}", "x") + "incr {a} 1\r\ndelete {a}\r\nget {a}\r\n")
	b.Expect("get {b}\r\n")
	a.Send(stored + "CLIENT_ERROR cannot increment or decrement non-numeric value\r\nDELETED\r\n" + end)
	b.Send(item("{b}", "y") + end)
	client.Expect(item("{b}", "y") + end + end)
}

func TestAFailedNoreplyRequestIsSilent(t *testing.T) {
	p := proxytest.Memcached(t, "server_failure_limit: 1")
	client := p.Client()
	const requests, reply = "delete {a} noreply\r\nget {a}\r\n", "SERVER_ERROR Connection refused\r\n"
	client.Send(requests)
	p.Server("a").Refuse()
	client.Expect(reply)
	client.Send(requests) // now it is down
	client.Expect(reply)
}

func TestNoreplyWritesOutliveTheirClient(t *testing.T) {
	p := proxytest.Memcached(t)
	client := p.Client()
	client.Send("set {a} 0 0 1 noreply\r\nx\r\n")
	client.Reset()
	p.Server("a").Accept().Expect(set("{a}", "x"))
}

func TestRefusedRequestsReachNoServer(t *testing.T) {
	client, _, _ := connected(t)
	for _, exchange := range [][2]string{
		{"get\r\n", "ERROR\r\n"},
		{"get {a} " + strings.Repeat("k", 251) + "\r\n", "CLIENT_ERROR bad command line format\r\n"},
		{"incr {a} x\r\n", "CLIENT_ERROR invalid numeric delta argument\r\n"},
		{"set {a} 0 0 1\r\nxyz", "CLIENT_ERROR bad data chunk\r\n"},
		{"verbosity 1\r\n", "OK\r\n"},
		{"verbosity 1 noreply\r\n", ""},
	} {
		client.Send(exchange[0])
		client.Expect(exchange[1])
	}
	client.ExpectOpen()
}

func TestATooLargeSetIsSwallowedAndRemovesTheOldValue(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
	client := p.Client()
	client.Send(set("{a}", proxytest.Value(5<<20)) + "get {a}\r\n")
	a := p.Server("a").Accept()
	a.Expect("delete {a}\r\nget {a}\r\n")
	a.Send("DELETED\r\n" + end)
	client.Expect("SERVER_ERROR object too large for cache\r\n" + end)
}

func TestQuitWaitsForEarlierReplies(t *testing.T) {
	client, a, _ := connected(t)
	client.Send("get {a}\r\nquit\r\ndelete {a}\r\n")
	a.Expect("get {a}\r\n")
	client.ExpectOpen()
	a.Send(end)
	client.Expect(end)
	client.ExpectFinished()
}

func TestVersionAvoidsAServerThatIsDown(t *testing.T) {
	p := proxytest.Memcached(t, "server_failure_limit: 1", "preconnect: true")
	p.Server("a").Refuse()
	client, b := p.Client(), p.Server("b").Accept()
	for range 10 {
		client.Send("version\r\n")
		b.Expect("version\r\n")
		b.Send("VERSION 1.6\r\n")
		client.Expect("VERSION 1.6\r\n")
	}
}

func TestAReplyOfTheWrongKindFailsTheBackend(t *testing.T) {
	client, a, _ := connected(t)
	client.Send("get {a}\r\n" + set("{a}", "x"))
	a.Expect("get {a}\r\n" + set("{a}", "x"))
	a.Send(stored)
	client.Expect(errInvalid + errInvalid)
	a.ExpectClosed()
}

func TestMaxClients(t *testing.T) {
	p := proxytest.Memcached(t, "max_clients: 1")
	p.Client().ExpectOpen()
	extra := p.Client()
	extra.Expect("SERVER_ERROR max number of clients reached\r\n")
	extra.ExpectFinished()
}

func TestForwardingAllocatesNothing(t *testing.T) {
	value := proxytest.Value(100)
	hitA, hitB := item("{a}1", value), item("{b}1", value)
	for name, test := range map[string]struct{ request, toA, fromA, toB, fromB, reply string }{
		"get":       {"get {a}1\r\n", "get {a}1\r\n", hitA + end, "", "", hitA + end},
		"set":       {set("{a}", value), set("{a}", value), stored, "", "", stored},
		"noreply":   {"delete {a} noreply\r\n", "delete {a}\r\n", "DELETED\r\n", "", "", ""},
		"multi-get": {"get {a}1 {b}1 {a}2\r\n", "get {a}1 {a}2\r\n", hitA + end, "get {b}1\r\n", hitB + end, hitA + hitB + end},
	} {
		t.Run(name, func(t *testing.T) {
			client, a, b := connected(t, "timeout: 400")
			proxytest.ExpectNoAllocations(t, func() {
				client.Send(test.request)
				a.Expect(test.toA)
				b.Expect(test.toB)
				b.Send(test.fromB)
				a.Send(test.fromA)
				client.Expect(test.reply)
			})
		})
	}
}
