package topology

import (
	"testing"
	"time"
)

const sentinelSettings = "redis: true, sentinels: [127.0.0.1:9], server_failure_limit: 1, "

func report(p *Pool, now time.Duration, sentinel string, port uint16, epoch uint64, replicas ...ReplicaReport) {
	p.SetMaster(MasterReport{Sentinel: sentinel, Name: "a", Host: "127.0.0.1", Port: port, Epoch: epoch, Replicas: replicas}, now)
}

func TestHintsWaitForTheSentinels(t *testing.T) {
	p, log := twoServers(t, sentinelSettings+"auto_eject_hosts: true")
	static, _ := twoServers(t, "")
	if _, wanted := p.ProbeDue(0); wanted || ownerNames(p) != ownerNames(static) {
		t.Errorf("probe wanted: %v; keys are on %s", wanted, ownerNames(p))
	}
	report(p, 1, "s", 5, 0)
	expectAddrs(t, p, 0, "[127.0.0.1:5]")
	expectDown(t, p, 0, "")
	expectDown(t, p, 1, waitingText)
	p.UseHints(p.Config())
	expectDown(t, p, 1, "")
	log.expect(t, "using the configured address", 1)

	p.ReconfigureAt(parsePool(t, sentinelSettings, "127.0.0.1:7"), nil, 2)
	expectAddrs(t, p, 0, "[127.0.0.1:5]")
}

func TestSwitchRaisesTheTermAndEndsAnEjection(t *testing.T) {
	p, log := twoServers(t, sentinelSettings+"auto_eject_hosts: true")
	report(p, 1, "s", 1, 0)
	before, first := ownerNames(p), p.Table().Routes[0]
	p.Failed(0, 2, 2, refused)
	report(p, 3, "s", 1, 0)
	expectDown(t, p, 0, refused)

	report(p, 10, "s", 5, 1)
	report(p, 11, "t", 5, 1)
	p.Failed(0, 9, 12, refused) // a connection to the old master
	route := p.Table().Routes[0]
	if route.Term != first.Term+1 || route.Down != "" || route.ScanTag == first.ScanTag || ownerNames(p) != before {
		t.Errorf("after the switch: %+v", route)
	}
	log.expect(t, "master switched", 1)
}

func TestHigherEpochWins(t *testing.T) {
	p, _ := twoServers(t, sentinelSettings)
	report(p, 0, "s", 5, 2)
	for now := range time.Duration(100) {
		report(p, now*second, "stale", 1, 1)
	}
	expectAddrs(t, p, 0, "[127.0.0.1:5]")

	// Sentinels that started afresh are believed once the known master fails.
	p.Failed(0, 100*second, 100*second, refused)
	report(p, 101*second, "new", 6, 0)
	expectAddrs(t, p, 0, "[127.0.0.1:6]")

	// So is a new address with no new epoch, once no sentinel gives the old one.
	report(p, 102*second, "s", 7, 0)
	report(p, 103*second, "new", 6, 0)
	report(p, 105*second, "s", 7, 0)
	expectAddrs(t, p, 0, "[127.0.0.1:6]")
	report(p, 108*second, "s", 7, 0)
	expectAddrs(t, p, 0, "[127.0.0.1:7]")
}

func TestOneSentinelAtATimeJudgesTheReplicas(t *testing.T) {
	p, _ := newPool(t, sentinelSettings+"read_from: prefer_replica", "127.0.0.1:1")
	replica := func(port uint16, healthy bool) ReplicaReport { return ReplicaReport{"127.0.0.1", port, healthy} }
	expectReaders := func(want string) {
		t.Helper()
		expectServers(t, p, "readers", p.Table().Routes[0].Readers, want)
	}
	report(p, 0, "s", 1, 0, replica(2, true), replica(3, false))
	p.ReplicaChecked(1, true, 1)
	p.ReplicaChecked(2, true, 1)
	expectReaders("2")
	report(p, 1*second, "t", 1, 0, replica(2, false), replica(3, true))
	expectReaders("2")
	report(p, 3*second, "t", 1, 0, replica(2, false), replica(3, true))
	expectReaders("3")

	report(p, 4*second, "s", 2, 1, replica(2, true), replica(3, true))
	expectReaders("")
	expectDown(t, p, 1, goneText)
	p.ReplicaChecked(2, true, 5*second)
	expectReaders("3")
}
