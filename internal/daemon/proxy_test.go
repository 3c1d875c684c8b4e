package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
	"nuthatch/internal/engine"
)

const getRequest = "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n"

var testOptions = Options{Engine: engine.Auto, Workers: 2, MinWorkers: 2, MaxMemoryBytes: MinMemoryBytes, StatsAddress: "127.0.0.1:0", Version: "1.2.3"}

// A fixture is a proxy on socketFile, in front of one server that the test plays.
type fixture struct {
	*Proxy
	server *net.TCPListener
}

func poolConfig(t *testing.T, server net.Addr, keys string) *config.Config {
	cfg, err := config.Parse("test.yml", fmt.Appendf(nil, "cache: {listen: /replaced, redis: true, servers: ['%s:1 only'], %s}", server, keys))
	check(t, err)
	cfg.Pools[0].Listen = socketFile
	return cfg
}

func listenAsServer(t *testing.T) *net.TCPListener {
	server, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { server.Close() })
	check(t, server.SetDeadline(time.Now().Add(patience)))
	return server
}

func startFixture(t *testing.T, keys string) fixture {
	t.Chdir(t.TempDir())
	server := listenAsServer(t)
	p, err := Start(poolConfig(t, server.Addr(), keys), PrepareRuntime(testOptions), discardLog)
	check(t, err)
	t.Cleanup(p.Stop)
	return fixture{p, server}
}

// requestInFlight returns both ends of a request that the server has read.
func (f fixture) requestInFlight(t *testing.T) (client, backend net.Conn) {
	client = dial(t, "unix", f.Address(0))
	send(t, client, getRequest)
	for {
		backend, err := f.server.Accept()
		check(t, err)
		t.Cleanup(func() { backend.Close() })
		check(t, backend.SetDeadline(time.Now().Add(patience)))
		start := make([]byte, len("*2"))
		// Anything else is the health check's PING.
		if _, _ = io.ReadFull(backend, start); string(start) == "*2" {
			expect(t, backend, getRequest[len(start):])
			return client, backend
		}
	}
}

type statsLine struct {
	Version string
	Current int `json:"curr_connections"`
	Cache   struct {
		Clients int `json:"client_connections"`
		Ejects  int `json:"server_ejects"`
		Only    struct {
			Requests, Responses int
			EjectedAt           int64 `json:"server_ejected_at"`
		}
	}
}

func (f fixture) readStats(t *testing.T) (stats statsLine) {
	line, err := io.ReadAll(dial(t, "tcp", f.services[0].listener.address))
	check(t, err)
	check(t, json.Unmarshal(line, &stats))
	return stats
}

func TestStatsSumTheWorkers(t *testing.T) {
	f := startFixture(t, "")
	for range testOptions.Workers { // each client lands on another worker, which dials its own backend
		client, backend := f.requestInFlight(t)
		send(t, backend, "$-1\r\n")
		expect(t, client, "$-1\r\n")
	}
	want := statsLine{Version: "1.2.3", Current: 5}
	want.Cache.Clients, want.Cache.Only.Requests, want.Cache.Only.Responses = 2, 2, 2
	if got := f.readStats(t); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestStatsGiveTheTimeOfAnEjection(t *testing.T) {
	f := startFixture(t, "auto_eject_hosts: true, server_failure_limit: 1")
	client, backend := f.requestInFlight(t)
	before := time.Now()
	backend.Close()
	expect(t, client, "-ERR ")
	got := f.readStats(t).Cache
	at := time.UnixMicro(got.Only.EjectedAt)
	if got.Ejects != 1 || at.Before(before.Add(-time.Second)) || at.After(time.Now().Add(time.Second)) {
		t.Errorf("%d ejections, the last at %v; want one at %v", got.Ejects, at, before)
	}
}

func TestDrainAnswersWhatWasReceived(t *testing.T) {
	f := startFixture(t, "")
	idle := dial(t, "unix", f.Address(0))
	send(t, idle, "PING\r\n")
	expect(t, idle, "+PONG\r\n")
	client, backend := f.requestInFlight(t)

	drained := make(chan bool, 1)
	go func() { drained <- f.Drain(t.Context(), patience) }()
	expectEOF(t, idle)
	mustListen(t, socketFile, plainOptions) // a successor can bind while the drain goes on

	send(t, backend, "$1\r\nv\r\n")
	expect(t, client, "$1\r\nv\r\n")
	expectEOF(t, client)
	client.Close()
	idle.Close()
	if !receive(t, drained) {
		t.Error("the drain did not finish")
	}
}

func TestDrainGivesUp(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for name, drain := range map[string]func(*Proxy) bool{
		"at the timeout": func(p *Proxy) bool { return p.Drain(t.Context(), time.Millisecond) },
		"when cancelled": func(p *Proxy) bool { return p.Drain(cancelled, time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			f := startFixture(t, "")
			f.requestInFlight(t)
			if drain(f.Proxy) {
				t.Error("the drain finished with a reply owed")
			}
		})
	}
}

func TestFailedStartLeavesNothingBehind(t *testing.T) {
	t.Chdir(t.TempDir())
	taken := listenAsServer(t)
	opts := testOptions
	opts.StatsAddress = taken.Addr().String()
	_, err := Start(poolConfig(t, taken.Addr(), ""), opts, discardLog)
	if !errors.Is(err, unix.EADDRINUSE) || !strings.Contains(err.Error(), "stats port") {
		t.Errorf("got %v, want the stats port in use", err)
	}
	if left, err := os.ReadDir("."); len(left) > 0 || err != nil {
		t.Errorf("left %v (%v)", left, err)
	}
}
