package topology

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/placement"
)

const second = time.Second

// viewOf makes the view of the node called reporter. Each line is
// "id port flags master epoch slots...", and the node on port 1 is the seed.
func viewOf(t *testing.T, reporter string, lines ...string) ClusterView {
	t.Helper()
	view := ClusterView{Host: "127.0.0.1"}
	var text strings.Builder
	for _, line := range lines {
		f := strings.Fields(line)
		if !strings.Contains(f[1], ":") {
			f[1] = "127.0.0.1:" + f[1]
		}
		if f[0] == reporter {
			f[2] += ",myself"
		}
		fmt.Fprintln(&text, f[0], f[1], f[2], f[3], 0, 0, f[4], "connected", strings.Join(f[5:], " "))
	}
	var err error
	if view.Nodes, err = ParseClusterNodes(text.String()); err != nil {
		t.Fatal(err)
	}
	for _, node := range view.Nodes {
		if node.Myself {
			view.Port = node.Port
		}
	}
	return view
}

const (
	masterA    = "a 1 master - 1 0-4999"
	masterB    = "b 2 master - 2 5000-9999"
	masterC    = "c 3 master - 3 10000-16383"
	replicaOfA = "r 4 slave a 1"
)

var (
	settled    = []string{masterA, masterB, masterC, replicaOfA}
	failedOver = []string{"a 1 master,fail - 1", masterB, masterC, "r 4 master - 4 0-4999"}
)

func settledCluster(t *testing.T, settings string) (*Pool, *logBuffer) {
	t.Helper()
	p, log := newPool(t, "redis: true, cluster: true, server_failure_limit: 1, "+settings, "127.0.0.1:1")
	tell(t, p, 0, nil, "a", settled...)
	return p, log
}

func tell(t *testing.T, p *Pool, now time.Duration, want error, reporter string, lines ...string) {
	t.Helper()
	if err := p.SetCluster(viewOf(t, reporter, lines...), now); err != want {
		t.Fatalf("the view of %s at %v gave %v, want %v", reporter, now, err, want)
	}
}

// ports writes each server as the last part of its name.
func ports(table *Table, servers ...int) string {
	var words []string
	for _, server := range servers {
		word := "none"
		if server >= 0 {
			word = strings.TrimPrefix(table.Routes[server].Name, "127.0.0.1:")
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func expectServers(t *testing.T, p *Pool, what string, servers []int, want string) {
	t.Helper()
	if got := ports(p.Table(), servers...); got != want {
		t.Fatalf("%s: %q, want %q", what, got, want)
	}
}

func expectOwner(t *testing.T, p *Pool, slot int, want string) {
	t.Helper()
	expectServers(t, p, fmt.Sprint("owner of slot ", slot), []int{p.Table().Placement.Owner(slot)}, want)
}

func TestParseClusterNodes(t *testing.T) {
	got, err := ParseClusterNodes(`a :7000@17000 myself,master - 5 0 3 connected 0-5 9 [6->-b] [7-<-b]
b ::1:7001@9,b.test,shard-id=x slave,fail? a 0 0 3 disconnected
c 127.0.0.1:7002 master,fail - 17 0 0 connected
d :0@0,,tls-port=0 master,noaddr - 0 0 1 connected 16383
e 127.0.0.1:7004@17004 handshake - 0 0 0 connected
`)
	want := []ClusterNode{
		{ID: "a", Port: 7000, BusPort: 17000, Myself: true, Epoch: 3, Slots: []SlotRange{{First: 0, Last: 5}, {First: 9, Last: 9}}},
		{ID: "b", IP: "::1", Hostname: "b.test", Port: 7001, BusPort: 9, Replica: true, MasterID: "a", Epoch: 3, Suspected: true, Silent: true},
		{ID: "c", IP: "127.0.0.1", Port: 7002, BusPort: 17002, Failed: true, Silent: true},
		{ID: "d", Epoch: 1, Slots: []SlotRange{{First: 16383, Last: 16383}}, NoAddress: true},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
	if _, err := ParseClusterNodes("\na b"); err == nil || !strings.HasPrefix(err.Error(), "line 2 of CLUSTER NODES: ") {
		t.Errorf("a bad second line gave %v", err)
	}
}

func TestClusterTable(t *testing.T) {
	p, log := newPool(t, "redis: true, cluster: true", "127.0.0.1:1")
	if table := p.Table(); len(table.Routes) != 0 || table.Placement.Locate([]byte("k")) != -1 {
		t.Fatalf("before discovery: %+v", table)
	}
	lines := []string{"e 5 master - 0", masterC, replicaOfA, masterB, masterA, "f 6 master,fail - 0"}
	tell(t, p, 0, nil, "a", lines...)
	table := p.Table()
	expectServers(t, p, "shards", table.Shards, "1 2 3")
	expectServers(t, p, "masters", table.Masters, "1 2 3 5")
	if route := table.Routes[table.Shards[1]]; route.Rank != 5000 || p.servers[table.Shards[1]].nodeID != "b" || route.Replica {
		t.Errorf("second shard: %+v", route)
	}
	tell(t, p, second, nil, "b", lines...)
	if p.Table() != table {
		t.Error("the same cluster was published again")
	}
	log.expect(t, `msg="cluster ok" pool=p masters=3 replicas=1 failed_masters=0 other_failed_nodes=1 unowned_slots=0`, 1)
	log.expect(t, "\n", 1)
}

func TestFailoverKeepsIndexesAndDropsTheOldMaster(t *testing.T) {
	p, log := settledCluster(t, "")
	before := p.Table()
	old, replica := before.Shards[0], before.Find(0, []byte("127.0.0.1:4"))
	tell(t, p, 1, nil, "b", "a 1 master,fail - 1 0-4999", masterB, masterC, replicaOfA)
	if p.Table().Epoch != before.Epoch {
		t.Error("the epoch changed though no key moved")
	}
	tell(t, p, 2, nil, "b", failedOver...)
	tell(t, p, 3, nil, "c", failedOver...)
	after := p.Table()
	if after.Shards[0] != replica || after.Routes[replica].Replica || after.Epoch != before.Epoch+1 ||
		!after.Routes[old].Gone || after.Routes[old].Term != 1 {
		t.Fatalf("after the failover: %+v", after)
	}
	tell(t, p, 4, nil, "c", "a 1 slave r 4", masterB, masterC, failedOver[3])
	if route := p.Table().Routes[old]; route.Gone || route.Down != "" || !route.Replica || len(route.Addrs) != 1 {
		t.Errorf("the old master came back as %+v", route)
	}
	log.expect(t, "cluster degraded", 1)
	log.expect(t, "replica promoted", 1)
}

func TestNoOutdatedViewChangesTheTable(t *testing.T) {
	p, _ := settledCluster(t, "")
	tell(t, p, 1, nil, "b", failedOver...)
	table := p.Table()
	for _, test := range []struct {
		want     error
		reporter string
		lines    []string
	}{
		{errStale, "a", settled},
		{errStale, "r", settled}, // a reply that was under way during its election
		{errNoSlots, "b", []string{"b 2 master - 2"}},
		{errForeign, "b", []string{"b 2 master - 9 0-16383"}},
		{errForeign, "x", []string{"x 1 master - 9 0-16383"}},
		{nil, "c", []string{masterC, "b 2 master - 0"}},
	} {
		tell(t, p, 2, test.want, test.reporter, test.lines...)
		if got := p.Table(); got.Placement != table.Placement || !reflect.DeepEqual(got.Shards, table.Shards) {
			t.Fatalf("%v changed the table to %+v", test.lines, got)
		}
	}
	for now := range time.Duration(100) {
		tell(t, p, now*second, errStale, "a", masterA, "b 2 master,fail? - 2 5000-9999", "c 3 master,fail? - 3 10000-16383", replicaOfA)
		tell(t, p, now*second, errForeign, "x", "x 3 master - 9 0-16383")
	}
	p.RefreshFailed(errNoSuchHost, 200*second)
	expectOwner(t, p, 0, "4")
}

func TestACutOffNodeUndoesNoChangeOfAddressOrMaster(t *testing.T) {
	p, _ := settledCluster(t, "read_from: replica")
	tell(t, p, 1, nil, "a", masterA, "b 7 master - 2 5000-9999", masterC, "r 4 slave b 2")
	p.ReplicaChecked(p.Table().Find(0, []byte("127.0.0.1:4")), true, 2)
	tell(t, p, 3, nil, "c", "a 1 master,fail? - 1 0-4999", "b 2 master,fail? - 2 5000-9999", masterC, "r 4 slave,fail? a 1")
	expectOwner(t, p, 5000, "7")
	table := p.Table()
	expectServers(t, p, "readers", table.Routes[table.Shards[1]].Readers, "4")
}

func TestMigratedSlotsDoNotFlipBack(t *testing.T) {
	p, _ := settledCluster(t, "")
	moved := []string{"a 1 master - 1 1-4999", "b 2 master - 4 0 5000-9999", masterC}
	tell(t, p, 1, nil, "b", moved...)
	// This view is behind on slot 0, and ahead on slot 16383.
	tell(t, p, 2, errStale, "c", masterA, masterB, "c 3 master - 3 10000-16382", "n 5 master - 5 16383")
	expectOwner(t, p, 0, "2")
	expectOwner(t, p, 16383, "5")
	// The source of slot 0 now outranks its target, which must not undo the move.
	tell(t, p, 3, nil, "a", "a 1 master - 6 1-5000", "b 2 master - 4 0 5001-9999")
	expectOwner(t, p, 0, "2")
	expectOwner(t, p, 5000, "1")
}

func TestAnOwnerIsBelievedWhenItGivesASlotAway(t *testing.T) {
	p, _ := settledCluster(t, "")
	lines := []string{"a 1 master - 1 0-4999 16383", masterB, "c 3 master - 7 10000-16382"}
	tell(t, p, 1, errStale, "b", lines...)
	tell(t, p, 2, nil, "c", lines...)
	expectOwner(t, p, 16383, "1")
}

func TestRebuiltClusterIsFollowedOnceTheOldOneIsSilent(t *testing.T) {
	p, _ := settledCluster(t, "")
	rebuilt := []string{"x 1 master - 1 0-99", "y 7 master - 2 100-16383"}
	tell(t, p, 1*second, errForeign, "x", rebuilt...)
	tell(t, p, 2*second, nil, "b", settled...)
	tell(t, p, 3*second, errForeign, "x", rebuilt...)
	tell(t, p, 5*second, nil, "x", rebuilt...)
	expectServers(t, p, "masters", p.Table().Masters, "1 7")

	restored := []string{"x 1 master - 1 0-199", "y 7 master - 0 200-16383"}
	tell(t, p, 10*second, errStale, "x", restored...)
	tell(t, p, 40*second, nil, "x", restored...)
	expectOwner(t, p, 150, "1")
}

func TestNewSeedsCanLeadToAnotherCluster(t *testing.T) {
	p, _ := settledCluster(t, "")
	p.ReconfigureAt(parsePool(t, "redis: true, cluster: true", "127.0.0.1:7"), nil, 1)
	tell(t, p, 2, nil, "a", settled...)
	tell(t, p, 3, nil, "y", "y 7 master - 1 0-16383")
	tell(t, p, 4, errForeign, "a", settled...)
	expectServers(t, p, "masters", p.Table().Masters, "7")
}

func TestForgottenNodeLeavesAndItsIndexIsReusedLater(t *testing.T) {
	p, _ := settledCluster(t, "")
	index := p.Table().Find(0, []byte("127.0.0.1:4"))
	tell(t, p, 1*second, nil, "a", settled[:3]...)
	expectDown(t, p, index, "")
	tell(t, p, 4*second, nil, "a", settled[:3]...)
	expectDown(t, p, index, goneText)
	tell(t, p, 5*second, nil, "a", masterA, masterB, masterC, "n 5 master - 0")
	tell(t, p, time.Hour, nil, "a", masterA, masterB, masterC, "n 5 master - 0", "o 6 master - 0")
	if routes := p.Table().Routes; len(routes) != 5 || routes[index].Name != "127.0.0.1:6" || routes[index].Term != 1 {
		t.Errorf("routes %+v", routes)
	}
}

func TestEndpoints(t *testing.T) {
	lines := []string{"a :1@11 master - 1 0-9", "b 127.0.0.2:2@12,b.test master - 2 10-19", "c ::1:2@13 master - 3 20-16383"}
	for endpoints, want := range map[Endpoints]string{
		ByIP:       "seed.test:1 127.0.0.2:2 [::1]:2",
		ByHostname: "seed.test:1 b.test:2 [::1]:2",
		BySameHost: "seed.test:1 seed.test:2",
	} {
		p, _ := newPool(t, "redis: true, cluster: true", "seed.test:1")
		view := viewOf(t, "a", lines...)
		view.Host, view.Endpoints = "seed.test", endpoints
		if err := p.SetCluster(view, 0); err != nil {
			t.Fatal(err)
		}
		expectServers(t, p, "shards", p.Table().Shards, want)
		if endpoints != ByHostname {
			continue
		}
		p.LookupFailed("b.test", errNoSuchHost, 1)
		expectAddrs(t, p, 1, "[127.0.0.2:2]")
		for endpoint, want := range map[string]int{
			"b.test:2": 1, "127.0.0.2:2": 1, "::1:2": 2, "[::1]:2": 2, "?:2": 2, ":1": 0, "seed.test:1": 0,
			":2": -1, "127.0.0.3:2": -1, "b.test:1": -1, "b.test": -1, ":": -1, "": -1,
		} {
			if got := p.Table().Find(0, []byte(endpoint)); got != want {
				t.Errorf("%q names server %d, want %d", endpoint, got, want)
			}
		}
		if got := p.Table().Find(2, []byte(":2")); got != 2 {
			t.Errorf("an empty host from server 2 names server %d", got)
		}
	}
}

func TestOnlyHealthyReplicasAreReaders(t *testing.T) {
	p, _ := settledCluster(t, "read_from: replica")
	replica := p.Table().Find(0, []byte("127.0.0.1:4"))
	epoch := p.Table().Epoch
	step := func(what, want string, changes uint64) {
		t.Helper()
		expectServers(t, p, what, p.Table().Routes[0].Readers, want)
		if epoch += changes; p.Table().Epoch != epoch {
			t.Fatalf("%s: epoch %d, want %d", what, p.Table().Epoch, epoch)
		}
	}
	step("unchecked", "", 0)
	p.ReplicaChecked(replica, true, 1)
	step("in sync", "4", 1)
	tell(t, p, 2, nil, "b", masterA, masterB, masterC, "r 4 slave,fail? a 1")
	step("suspected", "", 1)
	tell(t, p, 3, nil, "b", settled...)
	step("cleared", "4", 1)
	p.Failed(replica, 4, 4, refused)
	step("down", "", 1)
	p.ProbeSucceeded(replica, p.Table().Routes[replica].Addrs[0], 5)
	step("up, but not checked again", "", 0)
	p.ReplicaChecked(replica, true, 6)
	p.ReconfigureAt(parsePool(t, "redis: true, cluster: true", "127.0.0.1:1"), nil, 7)
	step("read_from: master", "", 2)
}

func TestRefreshSchedule(t *testing.T) {
	p, _ := settledCluster(t, "")
	now := second
	expectGap := func(when string, want time.Duration) {
		t.Helper()
		p.RefreshBegan(now)
		if at, wanted := p.RefreshDue(); !wanted || at-now != want {
			t.Errorf("%s: the next refresh is after %v, want %v", when, at-now, want)
		}
		now += 2 * second
	}
	expectGap("calm", 2*second)
	p.Refresh()
	expectGap("asked", 50*ms)
	expectGap("asked a while ago", 2*second)
	tell(t, p, now, nil, "b", "a 1 master,fail? - 1 0-4999", masterB, masterC)
	expectGap("a master is suspected", 50*ms)
	tell(t, p, now, nil, "b", settled...)
	p.Failed(0, now, now, refused)
	expectGap("a master has failed", 50*ms)
	expectGap("it is still down", 50*ms)
	p.RefreshFailed(errNoSuchHost, now)
	expectGap("no node answers", 200*ms)

	static, _ := twoServers(t, "")
	static.Refresh()
	if _, wanted := static.RefreshDue(); wanted {
		t.Error("a static pool wants a refresh")
	}
}

func BenchmarkSetClusterWhileSlotsMigrate(b *testing.B) {
	p, _ := newPool(b, "redis: true, cluster: true", "127.0.0.1:1")
	nodes := []ClusterNode{{ID: "a", IP: "127.0.0.1", Port: 1}, {ID: "b", IP: "127.0.0.1", Port: 2}}
	for slot := range placement.Slots {
		nodes[slot%2].Slots = append(nodes[slot%2].Slots, SlotRange{First: slot, Last: slot})
	}
	for epoch := uint64(1); b.Loop(); epoch++ {
		nodes[0].Slots[0], nodes[1].Slots[0] = nodes[1].Slots[0], nodes[0].Slots[0]
		nodes[0].Epoch, nodes[1].Epoch = epoch, epoch
		if err := p.SetCluster(ClusterView{Nodes: nodes}, 0); err != nil {
			b.Fatal(err)
		}
	}
}
