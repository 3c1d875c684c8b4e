package admin

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"nuthatch/internal/topology"
)

func kill(top *topology.Pool, servers ...int) {
	for _, server := range servers {
		for at := range time.Duration(top.Config().ServerFailureLimit) {
			top.Failed(server, at+1, at+1, "Connection refused")
		}
	}
}

func TestReadiness(t *testing.T) {
	dead, cluster := newTopology(t, ""), newTopology(t, "cluster: true,")
	sentinel := newTopology(t, `sentinels: ["127.0.0.1:5"],`)
	kill(dead, 0, 1, 2)
	for name, test := range map[string]struct {
		top      *topology.Pool
		draining bool
		uptime   time.Duration
		want     string
	}{
		"every server down":      {top: dead, want: "ok"},
		"draining":               {top: dead, draining: true, want: "draining"},
		"cluster not yet found":  {top: cluster, want: "looking for servers"},
		"masters not yet named":  {top: sentinel, want: "looking for servers"},
		"cluster is never found": {top: cluster, uptime: discoveryPatience, want: "ok"},
	} {
		source := &fakeSource{tables: []*topology.Table{test.top.Table()}, draining: test.draining}
		routes := unbound(source, Settings{Started: time.Now().Add(-test.uptime)}).routes(true)
		if status, body := get(routes, "/readyz"); body != test.want+"\n" || (status == 200) != (test.want == "ok") {
			t.Errorf("%s: got %d %q, want %q", name, status, body, test.want)
		}
		for _, path := range []string{"/healthz", "/metrics", "/api/status", "/api/where?pool=p&key=k"} {
			if status, body := get(routes, path); status != 200 || body == "" {
				t.Errorf("%s: %s gave %d %q", name, path, status, body)
			}
		}
	}
}

func TestStuckWorkerFailsChecksAndHoldsOneCall(t *testing.T) {
	source := newSource(t)
	synctest.Test(t, func(t *testing.T) {
		source.stuck = make(chan struct{})
		routes := unbound(source, Settings{}).routes(true)
		for _, path := range []string{"/healthz", "/readyz", "/healthz", "/api/status", "/api/status"} {
			if status, body := get(routes, path); status != 503 || !strings.Contains(body, errStuck.Error()) {
				t.Errorf("%s: got %d %q", path, status, body)
			}
		}
		if calls := source.pings.Load(); calls != 2 {
			t.Errorf("%d calls wait for the worker, want one ping and one snapshot", calls)
		}
		close(source.stuck)
		if status, _ := get(routes, "/healthz"); status != 200 {
			t.Errorf("after the worker came back: got %d", status)
		}
	})
}
