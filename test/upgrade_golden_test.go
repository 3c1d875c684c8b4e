//go:build linux

package test

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"nuthatch/internal/handover"
	"nuthatch/internal/testbed"
)

func (t variant) socketPair() (near *net.UnixConn, far *os.File) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_NONBLOCK|syscall.SOCK_CLOEXEC, 0)
	testbed.Check(t, err)
	file := os.NewFile(uintptr(fds[0]), "near")
	defer file.Close()
	conn, err := net.FileConn(file)
	testbed.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testbed.Check(t, conn.SetDeadline(time.Now().Add(testbed.Patience)))
	return conn.(*net.UnixConn), os.NewFile(uintptr(fds[1]), "far")
}

// The test plays a release that speaks version 1, with that version's very bytes.
func TestUpgradeFromVersion1(tt *testing.T) {
	t := byDefault(tt)
	server := t.redisServers(1)[0]
	cache := t.redisPool([]testbed.Addr{server.Addr}, "users: [{name: app, password: secret}]")
	pages := t.memcachedPool(testbed.Addrs(t.memcachedServers(1)))
	cache.Name, pages.Name = "cache", "pages"
	cmd := exec.Command(binary(t), "-c", testbed.WriteFile(t, "pools.yml", testbed.Config(cache, pages)), "-s", strconv.Itoa(testbed.TCP(t).Port))
	link, far := t.socketPair() // after the build, which may take longer than its deadline
	var log strings.Builder
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = []string{"NUTHATCH_UPGRADE=" + binary(t)}, []*os.File{far}, &log
	testbed.Check(t, cmd.Start())
	_ = far.Close()
	defer func() {
		_, _ = cmd.Process.Kill(), cmd.Wait()
		if t.Failed() || testbed.Crashed(log.String()) {
			t.Error(log.String())
		}
	}()

	// The old process delivers a subscriber's messages up to the new one's mark, and only then releases it.
	seam := server.Dial()
	subscribe(seam, "subscribe", "__nuthatch__:move:GOLDEN")

	// Each client is a stream that the proxy knows only from the recording.
	clients := map[uint64]*net.UnixConn{}
	golden := []byte(testbed.ReadFile("../internal/handover/testdata/v1-old.bin"))
	for r := bytes.NewReader(golden); r.Len() > 0; {
		from := len(golden) - r.Len()
		m, err := handover.Decode(r)
		testbed.Check(t, err)
		if m.Type == handover.Release && m.ID == 2 {
			seam.Expect(testbed.Request("message", "__nuthatch__:move:GOLDEN", "42"))
		}
		var rights []byte
		var socket *os.File
		if m.Type == handover.Listener || m.Type == handover.Client {
			clients[m.ID], socket = t.socketPair()
			rights = syscall.UnixRights(int(socket.Fd()))
		}
		_, _, err = link.WriteMsgUnix(golden[from:len(golden)-r.Len()], rights, nil)
		testbed.Check(t, err)
		_ = socket.Close()
	}
	readers := map[uint64]*bufio.Reader{}
	for id, conn := range clients {
		readers[id] = bufio.NewReader(conn)
	}
	ask := func(id uint64, request string, parts ...string) {
		t.Helper()
		_, err := clients[id].Write([]byte(request))
		testbed.Check(t, err)
		reply, err := testbed.ReadValue(readers[id])
		// A tracking client may be told more than once to drop its cache.
		for err == nil && reply.Wire == invalidateAll && parts[0] != invalidateAll {
			reply, err = testbed.ReadValue(readers[id])
		}
		testbed.Check(t, err)
		t.wantContains(reply.Wire, parts...)
	}
	ask(1, "EC\r\n", testbed.Array(testbed.Int(1)))
	ask(1, "CLIENT INFO\r\n", "id=41 ", "name=checkout", "age=72", "db=4", "user=app", "resp=3")
	t.wantContains(server.Do("INFO", "keyspace"), "db4:keys=1")

	ask(2, "", invalidateAll)
	for _, publish := range [][]string{{"PUBLISH", "news"}, {"PUBLISH", "alert.fire"}, {"SPUBLISH", "orders"}} {
		server.Do(append(publish, "payload")...)
		ask(2, "", publish[1], "payload")
	}
	ask(3, "GET k\r\n", "NOAUTH")

	_, err := clients[4].Write([]byte("llo\r\n"))
	testbed.Check(t, err)
	line, _ := readers[4].ReadString('\n')
	t.wantEqual("memcached's reply", line, testbed.Stored)
	_, err = readers[5].ReadByte()
	t.wantEqual("a client whose stream was cut", err, io.EOF)

	c := testbed.Dial(t, cache.Listen)
	c.Want(testbed.OK, "AUTH", "app", "secret")
	t.wantIDAbove(c, 900)
}
