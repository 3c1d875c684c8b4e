package engine

import (
	"fmt"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/testbed"
)

var get = testbed.Request("GET", "key")

func set(size int) string { return testbed.Request("SET", "key", proxytest.Value(size)) }

func roundTrip(client *testbed.Conn, request string) {
	client.Send(request)
	client.Expect(request)
}

func silent(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }

func TestEchoOfEverySize(t *testing.T) {
	var requests []string
	for _, size := range []int{0, 1, 4 << 10, 16<<10 - 30, 64 << 10, 1 << 20, 12 << 20, 100} {
		requests = append(requests, set(size))
	}
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		client := startRig(t, kind, 1, startServer(t, echo)).dial()
		for _, request := range requests {
			roundTrip(client, request)
		}
		client.Trickle(get)
		client.Expect(get)
	})
}

func TestClientsGetTheirOwnPipelinesBack(t *testing.T) {
	pipelines := make([]string, 12)
	for i := range pipelines {
		var pipeline strings.Builder
		for n := range 1500 {
			pipeline.WriteString(testbed.Request("SET", fmt.Sprint(i, ":", n), strings.Repeat("x", n%200)))
		}
		pipelines[i] = pipeline.String()
	}
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, maxWorkers, startServer(t, echo), "server_connections: 2")
		clients := make([]*testbed.Conn, len(pipelines))
		written := make(chan error, len(clients))
		for i := range clients {
			clients[i] = r.dial()
			go func() { written <- clients[i].Write(pipelines[i]) }()
		}
		for i, client := range clients {
			client.Expect(pipelines[i])
			testbed.Check(t, <-written)
		}
	})
}

func TestAHalfClosedClientGetsMoreThanItsSocketHolds(t *testing.T) {
	pipeline := strings.Repeat(set(100<<10), 100)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		client := startRig(t, kind, 1, startServer(t, echo)).dial()
		client.Send(pipeline)
		client.CloseWrite()
		client.Expect(pipeline)
		client.ExpectClosed()
	})
}

func TestAResetClientFreesItsUnwrittenReplies(t *testing.T) {
	request := set(12 << 20)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 1, startServer(t, echo))
		client := r.dial()
		client.Send(request)
		client.Expect(request[:10])
		client.Reset()
		testbed.Eventually(t, "the buffers to be freed", func() bool { return r.buffered() == 0 && r.clients()[0] == 0 })
		roundTrip(r.dial(), get)
	})
}

func TestBackendFailuresReachTheClient(t *testing.T) {
	hangUp := func(conn net.Conn) { _, _ = io.ReadFull(conn, make([]byte, len(get))) }
	reset := func(conn net.Conn) {
		hangUp(conn)
		_ = conn.(*net.TCPConn).SetLinger(0)
	}
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		for _, test := range []struct{ server, setting, want string }{
			{testbed.TCP(t).Config(), "", "Connection refused"},
			{testbed.Unix(t).Config(), "", "No such file or directory"},
			{startServer(t, hangUp), "", "Connection closed by server"},
			{startServer(t, reset), "", "Connection reset by peer"},
			{startServer(t, silent), "timeout: 30", "Connection timed out"},
		} {
			client := startRig(t, kind, 1, test.server, test.setting).dial()
			client.Send(get + "PING\r\n")
			client.Expect("-ERR " + test.want + "\r\n+PONG\r\n")
		}
	})
}

func TestTheWorkersInUseTakeTurnsAtNewClients(t *testing.T) {
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, maxWorkers, startServer(t, echo))
		for range 30 {
			roundTrip(r.dial(), get)
		}
		r.expectClients(10, 10, 10)
	})
}

func TestStopClosesBusyConnections(t *testing.T) {
	request := set(12 << 20)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 2, startServer(t, echo))
		idle, halfway, unread := r.dial(), r.dial(), r.dial()
		roundTrip(idle, get)
		halfway.Send(get[:9])
		unread.Send(request)
		unread.Expect(request[:10])
		r.Stop()
		idle.ExpectClosed()
		halfway.ExpectClosed()
		if rest := unread.ReadAll(); !strings.HasPrefix(request[10:], rest) {
			t.Error("the reply that was cut short is also garbled")
		}

		r.Each(func(*proxy.Worker) { t.Error("Each ran after Stop") })
		r.dial().ExpectClosed()
	})
}

func TestQuitShutsDownTheSendingHalf(t *testing.T) {
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 1, startServer(t, echo))
		client := r.dial()
		client.Send(get + "QUIT\r\n" + get)
		client.Expect(get + "+OK\r\n")
		client.ExpectClosed()
		testbed.Eventually(t, "the lingering to end", func() bool { return r.clients()[0] == 0 })
	})
}

// TCP's urgent byte is no part of the stream, but a read stops where it was.
func TestInputBehindAnUrgentByteIsRead(t *testing.T) {
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 1, startServer(t, echo))
		client := r.dial()
		roundTrip(client, get)
		socket, err := client.Socket.(*net.TCPConn).SyscallConn()
		testbed.Check(t, err)
		r.Each(func(*proxy.Worker) { // so that the worker finds it all at once
			err = socket.Control(func(fd uintptr) {
				_ = unix.Sendto(int(fd), []byte(get+"!"), unix.MSG_OOB, nil)
				_, _ = unix.Write(int(fd), []byte(get))
			})
		})
		testbed.Check(t, err)
		client.Expect(get + get)
	})
}

func TestNativeEnginesAllocateNothingPerRequest(t *testing.T) {
	// The runtime allocates now and then, for a thread or a timer.
	const rounds, tolerated = 3000, 100
	requests := [][]byte{[]byte(get), []byte(set(100)), []byte(strings.Repeat(get, 16)), []byte(set(40 << 10))}
	onEngines(t, []Kind{Uring, Epoll}, func(t *testing.T, kind Kind) {
		socket := startRig(t, kind, 1, startServer(t, echo)).dial().Socket
		reply := make([]byte, 64<<10)
		allocations := func(rounds int) uint64 {
			testbed.Check(t, socket.SetDeadline(time.Now().Add(4*testbed.Patience)))
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for i := range rounds {
				request := requests[i%len(requests)]
				_, err := socket.Write(request)
				if err == nil {
					_, err = io.ReadFull(socket, reply[:len(request)])
				}
				if err != nil || string(reply[:len(request)]) != string(request) {
					t.Fatalf("round %d was not echoed (%v)", i, err)
				}
			}
			runtime.ReadMemStats(&after)
			return after.Mallocs - before.Mallocs
		}
		allocations(200)
		if got := allocations(rounds); got > tolerated {
			t.Errorf("%d round trips made %d allocations", rounds, got)
		}
	})
}
