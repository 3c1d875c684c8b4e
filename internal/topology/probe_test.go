package topology

import (
	"context"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"nuthatch/internal/config"
)

const (
	ping    = "*1\r\n$4\r\nPING\r\n"
	auth    = "*2\r\n$4\r\nAUTH\r\n$7\r\nhunter2\r\n"
	version = "version\r\n"
)

// mock serves one connection at a time on loopback or a unix socket.
func mock(t *testing.T, network string, serve func(net.Conn)) Addr {
	t.Helper()
	addr := Addr{}
	address := "127.0.0.1:0"
	if network == "unix" {
		address = filepath.Join(t.TempDir(), "s")
		addr.Path = address
	}
	listener, err := net.Listen(network, address)
	if err != nil {
		t.Fatal(err)
	}
	if tcp, ok := listener.Addr().(*net.TCPAddr); ok {
		addr = tcpAddr(tcp.AddrPort().Addr(), tcp.AddrPort().Port())
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serve(conn)
			conn.Close()
		}
	})
	t.Cleanup(func() {
		listener.Close()
		serving.Wait()
	})
	return addr
}

// converse expects and answers in turn, and hangs up on any other request.
func converse(conn net.Conn, script ...string) {
	for ; len(script) >= 2; script = script[2:] {
		request := make([]byte, len(script[0]))
		if _, err := io.ReadFull(conn, request); err != nil || string(request) != script[0] {
			return
		}
		if _, err := io.WriteString(conn, script[1]); err != nil {
			return
		}
	}
}

func TestProbeVerdicts(t *testing.T) {
	const alive = ""
	for _, test := range []struct {
		script []string
		want   string
	}{
		{[]string{ping, "+PONG\r\n"}, alive},
		{[]string{ping, "-NOAUTH Authentication required.\r\n"}, alive},
		{[]string{ping, "-BUSYKEY is another error\r\n"}, alive},
		{[]string{ping, "*3\r\n$4\r\nPONG\r\n:1\r\n$-1\r\n"}, alive},
		{[]string{auth, "+OK\r\n", ping, "+PONG\r\n"}, alive},
		{[]string{auth, "-WRONGPASS no\r\n", ping, "-NOAUTH no\r\n"}, alive},
		{[]string{auth, "+OK\r\n", ping, "-LOADING Redis is loading the dataset in memory\r\n"}, "LOADING"},
		{[]string{auth, "-ERR max number of clients reached\r\n"}, "max number of clients"},
		{[]string{auth, "hunter2\r\n"}, "invalid reply"},
		{[]string{ping, "-BUSY Redis is busy running a script.\r\n"}, "BUSY"},
		{[]string{ping, "-MASTERDOWN Link with MASTER is down\r\n"}, "MASTERDOWN"},
		{[]string{ping, "-DENIED Redis is running in protected mode\r\n"}, "DENIED"},
		{[]string{ping, "HTTP/1.1 400 Bad Request\r\n"}, "invalid reply"},
		{[]string{ping, "\r\n"}, "invalid reply"},
		{[]string{ping, "$2\r\nPONG\r\n"}, "invalid reply"},
		{[]string{ping, "+PO"}, "EOF"},
		{[]string{ping, "+" + strings.Repeat("x", maxProbeReplyBytes) + "\r\n"}, "too large"},
		{[]string{version, "VERSION 1.6.18\r\n"}, alive},
		{[]string{version, "ERROR\r\n"}, alive},
		{[]string{version, "ERROR Too many open connections\r\n"}, "not ready: Too many open connections"},
		{[]string{version, "SERVER_ERROR out of memory\r\n"}, "not a version"},
		{[]string{version, ""}, "EOF"},
	} {
		cfg := &config.Pool{Redis: test.script[0] != version, Timeout: maxProbeTimeout}
		if test.script[0] == auth {
			cfg.RedisAuth = "hunter2"
		}
		err := probe(t.Context(), cfg, mock(t, "tcp", func(conn net.Conn) { converse(conn, test.script...) }), nil, anyRole)
		if (err == nil) != (test.want == alive) ||
			err != nil && (!strings.Contains(err.Error(), test.want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%.80q: got %v, want %q", test.script, err, test.want)
		}
	}
}

func TestProbeGivesUpOnASilentServer(t *testing.T) {
	addr := mock(t, "tcp", func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
	if err := probe(t.Context(), &config.Pool{}, addr, nil, anyRole); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want a passed deadline", err)
	}
}
