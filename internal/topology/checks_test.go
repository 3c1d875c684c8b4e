package topology

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

const loading = "server is not ready: LOADING the dataset"

func expectUnhealthy(t *testing.T, p *Pool, want string) {
	t.Helper()
	if route := p.Table().Routes[0]; route.Unhealthy != want || route.Down != "" {
		t.Fatalf("the server has Unhealthy %q and Down %q, want only Unhealthy %q", route.Unhealthy, route.Down, want)
	}
}

func TestAServerThatIsAskedForIsProbedEveryTenMilliseconds(t *testing.T) {
	p, _ := twoServers(t, "server_failure_limit: 1")
	p.Failed(0, 0, 0, refused)
	var now time.Duration
	probe := func() time.Duration {
		gap := nextProbe(t, p) - now
		now += gap
		p.ProbeFailed(0, now)
		return gap
	}
	for probe() < 500*ms {
	}
	p.Asked(0)
	for asked := now; now < asked+second; {
		if gap := probe(); gap != 10*ms {
			t.Fatalf("a gap of %v, %v after a request", gap, now-asked)
		}
	}
	if probe(); probe() != 500*ms {
		t.Error("the probes go on at that rate with nobody asking")
	}
}

func TestRequestsDoNotShortenAnEjection(t *testing.T) {
	p, _ := twoServers(t, "server_failure_limit: 1, auto_eject_hosts: true, server_retry_timeout: 30s")
	p.Failed(0, 0, 0, refused)
	if p.Asked(0); nextProbe(t, p) != 30*second {
		t.Errorf("the first probe is at %v", nextProbe(t, p))
	}
}

func TestAServerThatComesBackLoadingGetsItsRequestsAgain(t *testing.T) {
	p, _ := twoServers(t, "server_failure_limit: 1")
	p.Failed(0, 0, 1, refused)
	p.ProbeDeclined(0, loading, 2)
	expectUnhealthy(t, p, loading)

	p, _ = twoServers(t, "server_failure_limit: 1, auto_eject_hosts: true")
	p.Failed(0, 0, 1, refused)
	p.ProbeDeclined(0, loading, 2)
	expectDown(t, p, 0, loading)
}

func TestAFailedCheckIsReportedAndMovesNoKey(t *testing.T) {
	p, log := twoServers(t, "server_failure_limit: 1, auto_eject_hosts: true")
	before := owners(p)
	p.Checked(0, Check{Began: 1, Failure: refused}, 2)
	p.Checked(0, Check{Began: 3, Failure: refused}, 4)
	expectUnhealthy(t, p, refused)
	if !slices.Equal(owners(p), before) {
		t.Error("keys moved")
	}
	p.Checked(0, Check{Began: 2}, 5) // a slow one, which the last has outdated
	expectUnhealthy(t, p, refused)

	if _, wanted := p.CheckDue(0); wanted {
		t.Error("a check is due before any sign of life")
	}
	p.Answered(0)
	if _, wanted := p.CheckDue(0); !wanted {
		t.Error("no check is due after an answer")
	}
	p.Checked(0, Check{Began: 6}, 7)
	expectUnhealthy(t, p, "")
	log.expect(t, `msg="server down"`, 1)
	log.expect(t, `msg="server up"`, 1)
}

func TestOnlyServersThatNobodyHeardFromAreChecked(t *testing.T) {
	p, _ := twoServers(t, "")
	expectServers(t, p, "at the start", p.IdleServers(), "a b")
	p.Answered(0)
	expectServers(t, p, "after an answer", p.IdleServers(), "b")
	expectServers(t, p, "after none", p.IdleServers(), "a b")
}

func TestPoolsShareOneCheckOfAServer(t *testing.T) {
	var checks atomic.Int32
	addr := mock(t, "tcp", func(conn net.Conn) {
		checks.Add(1)
		converse(conn, ping, "-LOADING wait\r\n")
	})
	pools := make([]*Pool, 50)
	for i := range pools {
		pools[i], _ = newPool(t, "redis: true", addr.String())
	}
	began := Now()
	defer StartMonitor(pools).Stop()
	for _, p := range pools {
		testbed.Eventually(t, "the check at the start", func() bool { return p.Table().Routes[0].Unhealthy != "" })
	}
	if got, rounds := int(checks.Load()), 1+int((Now()-began)/idleCheckGap); got > rounds {
		t.Errorf("%d checks in %d rounds", got, rounds)
	}
}

func TestARefusedWriteBringsALookupAndAtMostTwoChecksASecond(t *testing.T) {
	p, _ := newPool(t, "redis: true", host+":1")
	p.Resolved(host, ips("127.0.0.1"), 0)
	p.Demoted(0, 0)
	if _, wanted := p.CheckDue(0); !wanted || !p.CheckBegan(0, 5*second) || p.LookupDue(host) > 5*second {
		t.Fatalf("check wanted: %v; lookup at %v", wanted, p.LookupDue(host))
	}
	p.Demoted(0, 0)
	if at, _ := p.CheckDue(0); at != 5*second+500*ms {
		t.Errorf("the next check is at %v", at)
	}

	p.Resolved(host, ips("127.0.0.2"), 6*second)
	p.Demoted(0, 0) // from a connection to the old address
	if _, wanted := p.CheckDue(0); wanted || p.Table().Routes[0].Generation != 1 {
		t.Errorf("after the name has moved, check wanted: %v; route %+v", wanted, p.Table().Routes[0])
	}
	p.Resolved(host, []netip.Addr{netip.MustParseAddr("127.0.0.3")}, 7*second)
	if p.Table().Routes[0].Generation != 1 {
		t.Error("a new address of a server with no trouble counts as its replacement")
	}
}

func TestOnlyAServerThatSaysItIsAMasterIsReconnectedTo(t *testing.T) {
	const unknown = "-ERR unknown command\r\n"
	for info, generation := range map[string]uint32{
		unknown: 0,
		testbed.Bulk("# Replication\r\nrole:slave\r\n"):  0,
		testbed.Bulk("# Replication\r\nrole:master\r\n"): 1,
	} {
		p, _ := newPool(t, "redis: true", mock(t, "tcp", func(conn net.Conn) {
			converse(conn, ping, testbed.Pong, testbed.Request("ROLE"), unknown, testbed.Request("HELLO", "2"), unknown,
				testbed.Request("INFO", "replication"), info)
		}).String())
		checkServers(t.Context(), []checkee{{p, p.Table(), 0}}, true)
		if expectUnhealthy(t, p, ""); p.Table().Routes[0].Generation != generation {
			t.Errorf("%q: generation %d, want %d", info, p.Table().Routes[0].Generation, generation)
		}
	}
}

func TestNoTwoMastersInARowHaveOneScanTag(t *testing.T) {
	const first = 19375
	collisions := 0
	for port := uint16(first + 1); port < first+1000; port++ {
		p, _ := newPool(t, sentinelSettings, "127.0.0.1:1")
		tagAt := func(port uint16, epoch uint64, now time.Duration) uint8 {
			p.SetMaster(MasterReport{Sentinel: "s", Name: "a", Host: "127.0.0.1", Port: port, Epoch: epoch}, now)
			return p.Table().Routes[0].ScanTag
		}
		old, next := tagAt(first, 1, second), tagAt(port, 2, 2*second)
		if old == next || next == 0 {
			t.Fatalf("port %d has tag %d after %d", port, next, old)
		}
		hash := max(identity(fmt.Sprint("127.0.0.1:", port)), 1)
		if hash == old {
			collisions++
		}
		if back := tagAt(first, 3, 3*second); back != old {
			t.Fatalf("after a failover to port %d and back, the tag is %d, and a proxy that starts now has %d", port, back, old)
		}
		tagAt(port, 4, 4*second)
		if late := tagAt(port, 4, 2*time.Hour); late != hash {
			t.Fatalf("port %d ends with tag %d, and a proxy that starts now has %d", port, late, hash)
		}
	}
	if collisions == 0 {
		t.Error("no port has tested a collision")
	}
}

func TestNoTwoClusterMastersInARowHaveOneScanTag(t *testing.T) {
	heir := ""
	for i := 0; heir == "" || identity(heir) != identity("a"); i++ {
		heir = fmt.Sprint("b", i)
	}
	p, _ := newPool(t, "redis: true, cluster: true", "127.0.0.1:1")
	tagOf := func(view string) uint8 {
		nodes, err := ParseClusterNodes(view)
		testbed.Check(t, err)
		testbed.Check(t, p.SetCluster(ClusterView{Nodes: nodes, Host: "127.0.0.1", Port: 1}, second))
		return p.Table().Routes[p.Table().Shards[0]].ScanTag
	}
	old := tagOf("a 127.0.0.1:1@11 myself,master - 0 0 1 connected 0-16383\n" + heir + " 127.0.0.1:2@12 slave a 0 0 1 connected\n")
	next := tagOf("a 127.0.0.1:1@11 myself,slave " + heir + " 0 0 2 connected\n" + heir + " 127.0.0.1:2@12 master - 0 0 2 connected 0-16383\n")
	if old == next {
		t.Errorf("both have tag %d", old)
	}
}
