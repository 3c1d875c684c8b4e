package daemon

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
)

var plainOptions = socketOptions{backlog: 16}

// socketFile is relative, because a temporary directory's path can be too long for a socket.
var socketFile = config.Listen{Network: "unix", Address: "proxy.sock"}

func tcp(address string) config.Listen { return config.Listen{Network: "tcp", Address: address} }

func mustListen(t *testing.T, where config.Listen, opts socketOptions) *listener {
	t.Helper()
	l, err := listen(where, opts)
	check(t, err)
	t.Cleanup(l.close)
	return l
}

func TestClientsInheritTheListenersOptions(t *testing.T) {
	hosts := []string{"127.0.0.1", "localhost"}
	if v6, err := net.Listen("tcp", "[::1]:0"); err == nil { // many containers have no IPv6
		v6.Close()
		hosts = append(hosts, "::1")
	}
	for _, host := range hosts {
		for _, keepAlive := range []bool{false, true} {
			l := mustListen(t, tcp(net.JoinHostPort(host, "0")), socketOptions{backlog: 1, keepAlive: keepAlive})
			dial(t, "tcp", l.address)
			fd, err := (&acceptor{listener: l, dequeue: acceptSocket}).accept()
			check(t, err)
			set := func(value int, err error) bool { check(t, err); return value != 0 }
			status, statusErr := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
			for name, correct := range map[string]bool{
				"TCP_NODELAY":  set(unix.GetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY)),
				"SO_KEEPALIVE": set(unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)) == keepAlive,
				"FD_CLOEXEC":   set(unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)),
				"O_NONBLOCK":   set(status&unix.O_NONBLOCK, statusErr),
			} {
				if !correct {
					t.Errorf("%s, keep-alive %v: %s is wrong", host, keepAlive, name)
				}
			}
			unix.Close(fd)
		}
	}
}

func TestOnlyReusePortSharesAnAddress(t *testing.T) {
	sharing := socketOptions{backlog: 1, reusePort: true}
	first := mustListen(t, tcp("127.0.0.1:0"), sharing)
	mustListen(t, tcp(first.address), sharing)
	if _, err := listen(tcp(first.address), plainOptions); !errors.Is(err, unix.EADDRINUSE) || !strings.Contains(err.Error(), first.address) {
		t.Errorf("got %v, want the address and that it is in use", err)
	}
}

func TestUnixSocketGetsItsModeAndIsRemoved(t *testing.T) {
	t.Chdir(t.TempDir())
	where := socketFile
	where.Mode = 0o662
	l := mustListen(t, where, plainOptions)
	info, err := os.Stat(where.Address)
	check(t, err)
	if info.Mode().Perm() != where.Mode {
		t.Errorf("mode %v, want %v", info.Mode().Perm(), where.Mode)
	}
	l.close()
	if _, err := os.Lstat(where.Address); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is still there (%v)", err)
	}
}

func TestStaleSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	mustListen(t, socketFile, plainOptions).closeSocket() // as if its process had been killed
	mustListen(t, socketFile, plainOptions)
	dial(t, "unix", socketFile.Address)
}

func TestLiveSocketIsLeftAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	mustListen(t, socketFile, plainOptions)
	if _, err := listen(socketFile, plainOptions); !errors.Is(err, unix.EADDRINUSE) {
		t.Errorf("got %v, want address in use", err)
	}
	dial(t, "unix", socketFile.Address)
}

func TestOtherFileIsLeftAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile(socketFile.Address, []byte("data"), 0o600))
	if _, err := listen(socketFile, plainOptions); err == nil || !strings.Contains(err.Error(), "not a socket") {
		t.Errorf("got %v, want a refusal", err)
	}
	if got, err := os.ReadFile(socketFile.Address); string(got) != "data" {
		t.Errorf("the file holds %q (%v)", got, err)
	}
}

func TestCloseSparesASuccessorsSocket(t *testing.T) {
	t.Chdir(t.TempDir())
	first := mustListen(t, socketFile, plainOptions)
	check(t, os.Remove(socketFile.Address))
	mustListen(t, socketFile, plainOptions)
	first.close()
	dial(t, "unix", socketFile.Address)
}
