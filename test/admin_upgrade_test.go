//go:build linux

package test

import (
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

func TestAdminPortPassesToAnUpgrade(tt *testing.T) {
	t := byDefault(tt)
	addr, token := testbed.TCP(t), testbed.WriteFile(t, "token", adminToken)
	s := t.startService([]string{"--admin-addr", addr.String(), "--admin-token-file", token}, t.idlePool())
	p, c := adminProxy{s.proxy, addr}, s.dial()
	c.Want(testbed.Pong, "PING")
	s.upgrade()
	c.Want(testbed.Bulk("moved"), "ECHO", "moved")
	t.wantEqual("/readyz", p.page("/readyz"), "ok\n")
	t.wantContains(p.page("/metrics"), `nuthatch_requests_total{command="echo",pool="pool"} 1`, `nuthatch_client_connections{pool="pool"} 1`)
}

func TestAdminShowsFailedUpgradesUntilOneSucceeds(tt *testing.T) {
	t := byDefault(tt)
	addr, token := testbed.TCP(t), testbed.WriteFile(t, "token", adminToken)
	s := t.startService([]string{"--admin-addr", addr.String(), "--admin-token-file", token}, t.idlePool())
	p := adminProxy{s.proxy, addr}
	fail := func(logged string) {
		s.signal(syscall.SIGUSR2)
		s.logged("upgrade failed", logged)
	}
	s.install("absent")
	fail("no such file")
	s.installScript("exit 3")
	fail("exit status 3")

	// This one fails after the commit, which has paused the admin port. The client keeps it from ending sooner.
	t.pinged(s.addr)
	s.installScript(t.saying(`{"type":"hello","version":1}`, `{"type":"ready","kept":[0,1,2]}`) + "exec sleep 60")
	s.signal(syscall.SIGUSR2)
	s.logged("handing over")
	testbed.Check(t, syscall.Kill(s.pidInFile(), syscall.SIGKILL))
	s.logged("upgrade failed", "clients_lost")
	t.wantContains(p.page("/metrics"), "\nnuthatch_upgrade_failures_total 3\n")
	t.wantContains(p.page("/api/status"), "The last upgrade")

	s.install(binary(t))
	s.upgrade()
	t.wantContains(p.page("/metrics"), "\nnuthatch_upgrade_failures_total 0\n")
}
