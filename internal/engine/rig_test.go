package engine

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"nuthatch/internal/buffer"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/redis"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

// onEngines runs test on each of kinds that this system should have, and then
// checks that it left no descriptor or goroutine.
func onEngines(t *testing.T, kinds []Kind, test func(*testing.T, Kind)) {
	for _, kind := range kinds {
		if kind != Portable && runtime.GOOS != "linux" {
			continue
		}
		t.Run(string(kind), func(t *testing.T) {
			if _, _, err := Choose(kind); err != nil && kind == Uring {
				t.Skipf("the kernel or its sandbox rules it out: %v", err)
			}
			before, running := openDescriptors(t), goleak.IgnoreCurrent()
			t.Cleanup(func() {
				goleak.VerifyNone(t, running)
				if after := openDescriptors(t); after != before {
					t.Errorf("%d descriptors are open, %d before", after, before)
				}
			})
			test(t, kind)
		})
	}
}

func onEveryEngine(t *testing.T, test func(*testing.T, Kind)) {
	onEngines(t, []Kind{Uring, Epoll, Portable}, test)
}

func openDescriptors(t *testing.T) int {
	t.Helper()
	// The first socket makes the runtime open its poller for good.
	_ = listen(t).Close()
	dir, err := os.Open("/dev/fd")
	testbed.Check(t, err)
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	testbed.Check(t, err)
	return len(names)
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// startServer calls serve for each connection, and returns the address.
func startServer(t *testing.T, serve func(net.Conn)) string {
	var group sync.WaitGroup
	t.Cleanup(group.Wait)
	listener := listen(t)
	group.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			group.Go(func() {
				defer conn.Close()
				serve(conn)
			})
		}
	})
	return listener.Addr().String()
}

// echo is a server that needs no parser, since a Redis request is also a reply.
func echo(conn net.Conn) {
	buf := make([]byte, 64<<10)
	for n, err := conn.Read(buf); err == nil; n, err = conn.Read(buf) {
		if _, err := conn.Write(buf[:n]); err != nil {
			return
		}
	}
}

// A rig is a running Group with one Redis pool of one server.
type rig struct {
	*Group
	t        *testing.T
	workers  []*proxy.Worker
	listener net.Listener
}

func startRig(t *testing.T, kind Kind, workers int, server string, settings ...string) *rig {
	t.Helper()
	return rigOptions{Options: Options{Kind: kind, MinWorkers: workers}, workers: workers}.start(t, server, settings...)
}

type rigOptions struct {
	Options
	workers    int
	ackTimeout time.Duration
	memory     int64
}

func (o rigOptions) start(t *testing.T, server string, settings ...string) *rig {
	t.Helper()
	workers := max(o.workers, 1)
	yaml := fmt.Sprintf("test:\n  listen: 127.0.0.1:1\n  redis: true\n  servers: ['%s:1']\n", server)
	for _, setting := range settings {
		yaml += "  " + setting + "\n"
	}
	cfg, err := config.Parse("test.yml", []byte(yaml))
	testbed.Check(t, err)
	log := slog.New(slog.DiscardHandler)
	pools := []*proxy.Pool{proxy.NewPool(topology.NewPool(cfg.Pools[0], log), redis.New())}
	budget := buffer.NewBudget(cmp.Or(o.memory, 256<<20), workers)
	r := &rig{t: t, listener: listen(t)}
	for i := range workers {
		options := proxy.Options{Index: i, Pools: pools, Budget: budget, Log: log, Poison: true, Crowd: 10, AckTimeout: o.ackTimeout}
		r.workers = append(r.workers, proxy.NewWorker(options))
	}
	r.Group, err = Start(r.workers, o.Options)
	testbed.Check(t, err)
	t.Cleanup(func() {
		r.Stop()
		for i, w := range r.workers {
			if w.Buffered() != 0 || w.Clients() != 0 {
				t.Errorf("worker %d has %d bytes and %d clients after Stop", i, w.Buffered(), w.Clients())
			}
		}
	})
	return r
}

// dial connects a client over loopback TCP and has the group adopt the other end.
func (r *rig) dial() *testbed.Conn {
	r.t.Helper()
	client := testbed.Dial(r.t, testbed.Addr{Host: "127.0.0.1", Port: r.listener.Addr().(*net.TCPAddr).Port})
	accepted, err := r.listener.Accept()
	testbed.Check(r.t, err)
	defer accepted.Close()
	raw, err := accepted.(syscall.Conn).SyscallConn()
	testbed.Check(r.t, err)
	var fd int
	testbed.Check(r.t, raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) }))
	testbed.Check(r.t, err)
	r.Adopt(fd, 0)
	return client
}

func (r *rig) clients() (counts []int64) {
	r.Each(func(w *proxy.Worker) { counts = append(counts, w.Clients()) })
	return counts
}

func (r *rig) buffered() (bytes int64) {
	r.Each(func(w *proxy.Worker) { bytes += w.Buffered() })
	return bytes
}

func (r *rig) expectClients(want ...int64) {
	r.t.Helper()
	if got := r.clients(); !slices.Equal(got, want) {
		r.t.Fatalf("the workers have %v clients, want %v", got, want)
	}
}
