//go:build linux

package test

import (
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
