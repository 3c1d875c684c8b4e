package daemon

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
)

func TestReloadRetunesTheListenerAndTheReserve(t *testing.T) {
	server := listenAsServer(t)
	configure := func(keys string) *config.Config {
		cfg := poolConfig(t, server.Addr(), keys)
		cfg.Pools[0].Listen = tcp("127.0.0.1:0")
		return cfg
	}
	p, err := Start(configure(""), PrepareRuntime(testOptions), discardLog)
	check(t, err)
	defer p.Stop()
	l, reserved := p.listeners[0], p.reservedDescriptors()

	type settings struct{ backlog, keepAlive, reusePort, moreReserved int }
	for _, step := range []struct {
		keys string
		want settings
	}{
		{"backlog: 7, tcpkeepalive: true, reuseport: true, server_connections: 4", settings{7, 1, 1, 3 * testOptions.Workers}},
		{"backlog: 9", settings{backlog: 9}},
	} {
		check(t, p.Reload(configure(step.keys)))
		got := settings{moreReserved: p.reservedDescriptors() - reserved}
		check(t, l.control(func(fd int) error {
			got.keepAlive, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)
			got.reusePort, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT)
			info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
			got.backlog = int(info.Sacked) // what a listener reports in that field
			return err
		}))
		if got != step.want {
			t.Errorf("%s: got %+v, want %+v", step.keys, got, step.want)
		}
	}
}

func TestProcessOneRefusesToUpgrade(t *testing.T) {
	check(t, whyNoUpgrade(2, "/usr/bin/nuthatch"))
	if err := whyNoUpgrade(1, "/usr/bin/nuthatch"); err == nil || !strings.Contains(err.Error(), "container") {
		t.Errorf("got %v, want a refusal that names the container", err)
	}
}
