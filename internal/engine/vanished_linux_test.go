package engine

import (
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/testbed"
)

// dropPackets has the kernel ignore all that arrives for conn, as if its host were gone.
func dropPackets(conn net.Conn) error {
	raw, err := conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		return err
	}
	none := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
	if failed := raw.Control(func(fd uintptr) {
		err = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &none})
	}); failed != nil {
		return failed
	}
	return err
}

func TestARequestToAVanishedHostFails(t *testing.T) {
	for name, request := range map[string]string{"blocking": testbed.Request("BLPOP", "q", "2"), "plain": testbed.Request("GET", "k")} {
		t.Run(name, func(t *testing.T) {
			onEveryEngine(t, func(t *testing.T, kind Kind) {
				accepted := make(chan net.Conn, 1)
				server := startServer(t, func(conn net.Conn) {
					if _, err := io.ReadFull(conn, make([]byte, len(request))); err == nil {
						_, _ = io.WriteString(conn, testbed.Nil)
						accepted <- conn
						<-t.Context().Done()
					}
				})
				client := rigOptions{Options: Options{Kind: kind}, ackTimeout: 500 * time.Millisecond}.start(t, server).dial()
				client.Exchange(request, testbed.Nil)
				testbed.Check(t, dropPackets(<-accepted))
				client.Exchange(request, "-ERR Connection timed out\r\n")
			})
		})
	}
}
