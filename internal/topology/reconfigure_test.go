package topology

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func ownerNames(p *Pool) string { return ports(p.Table(), owners(p)...) }

func TestReconfigureKeepsWhatIsKnownOfEachServer(t *testing.T) {
	const settings = "hash: md5, server_failure_limit: 1"
	p, _ := newPool(t, settings, "", "127.0.0.1:2", host+":3", "127.0.0.1:4", "127.0.0.1:5")
	p.Resolved(host, ips("127.0.0.9"), 0)
	p.Failed(0, 1, 1, refused)
	p.Failed(3, 1, 1, refused)
	before := p.Table()

	addresses := []string{host + ":1", "127.0.0.1:2", host + ":3", "", "127.0.0.1:6"}
	p.ReconfigureAt(parsePool(t, settings, addresses...), nil, 2)
	after := p.Table()
	expectServers(t, p, "by index", []int{0, 1, 2, 3, 4}, "b c d e a")
	expectServers(t, p, "shards", after.Shards, "a b c e")
	expectDown(t, p, 0, refused)
	expectAddrs(t, p, 1, "[127.0.0.9:3]")
	expectAddrs(t, p, 4, "[127.0.0.9:1]")
	expectDown(t, p, 2, goneText)
	expectDown(t, p, 3, "") // it has moved
	if after.Epoch == before.Epoch || after.Routes[0].Exclusive != before.Routes[0].Exclusive || after.Routes[0].Rank != 1 {
		t.Errorf("before: %+v\nafter: %+v", before, after)
	}
	if fresh, _ := newPool(t, settings, addresses...); ownerNames(p) != ownerNames(fresh) {
		t.Errorf("keys are on %s, but a new pool has them on %s", ownerNames(p), ownerNames(fresh))
	}
	if _, wanted := p.ProbeDue(2); wanted {
		t.Error("a server that has gone is probed")
	}
}

func TestReconfigureFollowsTheEjectionPolicy(t *testing.T) {
	p, _ := twoServers(t, "server_failure_limit: 1")
	p.Failed(0, 1, 1, refused)
	for _, eject := range []string{"true", "false"} {
		p.ReconfigureAt(parsePool(t, "hash: md5, auto_eject_hosts: "+eject, "127.0.0.1:1", "127.0.0.1:2"), nil, 2)
		if owns := slices.Contains(owners(p), 0); owns == (eject == "true") {
			t.Errorf("auto_eject_hosts: %s, and the failed server owns keys: %v", eject, owns)
		}
	}
}

func TestShardsHoldEachKeyOnce(t *testing.T) {
	addresses := []string{"127.0.0.1:1", "127.0.0.1:1", "127.0.0.1:3"}
	p, _ := newPool(t, "server_failure_limit: 1, auto_eject_hosts: true", addresses...)
	expectServers(t, p, "shards", p.Table().Shards, "a c")
	p.Failed(0, 1, 1, refused)
	expectServers(t, p, "shards after an ejection", p.Table().Shards, "b c")

	p, _ = newPool(t, "server_failure_limit: 1, distribution: random", addresses...)
	expectServers(t, p, "random shards", p.Table().Shards, "a")
	expectServers(t, p, "random masters", p.Table().Masters, "a c")
	epoch := p.Table().Epoch
	p.Failed(0, 1, 1, refused)
	expectServers(t, p, "random shards after a failure", p.Table().Shards, "c")
	if p.Table().Epoch != epoch {
		t.Error("the epoch changed though no key moved")
	}
}

func TestMonitorFollowsReloads(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		log := &logBuffer{}
		m := StartMonitorWith(resolverFunc(func(_ context.Context, name string) ([]netip.Addr, error) {
			_, _ = log.Write([]byte(name + " "))
			return ips("127.0.0.1"), nil
		}), nil)
		defer m.Stop()
		p, _ := newPool(t, "", "old.test:1")
		m.Add(p)
		expectAddrs(t, p, 0, "[127.0.0.1:1]")
		m.Reconfigure(p, parsePool(t, "", "", "new.test:2"))
		expectAddrs(t, p, 1, "[127.0.0.1:2]")
		time.Sleep(45 * second)
		m.Remove(p)
		time.Sleep(time.Hour)
		if got := strings.TrimSpace(log.String()); got != "old.test new.test new.test" {
			t.Errorf("looked up %s", got)
		}
	})
}

func TestAReloadThatMovesNoKeyKeepsThePlacement(t *testing.T) {
	p, _ := twoServers(t, "timeout: 100")
	before := p.Table().Placement
	p.ReconfigureAt(parsePool(t, "hash: md5, timeout: 200", "127.0.0.1:1", "127.0.0.1:2"), nil, 1)
	if p.Table().Placement != before {
		t.Error("a new timeout has replaced the placement")
	}
	p.ReconfigureAt(parsePool(t, "hash: md5, pin_prefixes: [x]", "127.0.0.1:1", "127.0.0.1:2"), nil, 2)
	if p.Table().Placement == before {
		t.Error("a new pin has left the placement as it was")
	}
}
