package topology

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"
)

const host = "cache.test"

var errNoSuchHost = errors.New("no such host")

func ips(texts ...string) (ips []netip.Addr) {
	for _, text := range texts {
		ips = append(ips, netip.MustParseAddr(text))
	}
	return ips
}

func expectAddrs(t *testing.T, p *Pool, server int, want string) {
	t.Helper()
	if got := fmt.Sprint(p.Table().Routes[server].Addrs); got != want {
		t.Fatalf("server %d has addresses %s, want %s", server, got, want)
	}
}

func expectLookupAt(t *testing.T, p *Pool, want time.Duration) {
	t.Helper()
	if got := p.LookupDue(host); got != want {
		t.Fatalf("next lookup at %v, want %v", got, want)
	}
}

func TestAddressChangesMoveNoKey(t *testing.T) {
	p, log := newPool(t, "", host+":1", host+":2")
	keys := p.Table().Placement
	p.Resolved(host, ips("127.0.0.1", "::ffff:127.0.0.1", "127.0.0.2"), 0)
	expectAddrs(t, p, 0, "[127.0.0.1:1 127.0.0.2:1]")
	expectAddrs(t, p, 1, "[127.0.0.1:2 127.0.0.2:2]")

	table := p.Table()
	p.Resolved(host, ips("127.0.0.2", "127.0.0.1"), 1)
	if p.Table() != table {
		t.Error("the same addresses in another order were published")
	}
	p.Resolved(host, ips("127.0.0.3", "127.0.0.2"), 2)
	expectAddrs(t, p, 0, "[127.0.0.2:1 127.0.0.3:1]")
	if p.Table().Placement != keys {
		t.Error("the placement was replaced")
	}
	log.expect(t, "name resolved", 2)
}

func TestFailedLookupsBackOffAndKeepTheAddresses(t *testing.T) {
	p, log := newPool(t, "", host+":1")
	p.Resolved(host, ips("127.0.0.1"), 0)
	var gaps []time.Duration
	for range 7 {
		now := p.LookupDue(host)
		p.LookupFailed(host, errNoSuchHost, now)
		gaps = append(gaps, p.LookupDue(host)-now)
	}
	if got, want := fmt.Sprint(gaps), "[100ms 200ms 400ms 800ms 1.6s 3s 3s]"; got != want {
		t.Errorf("lookup gaps %s, want %s", got, want)
	}
	p.Resolved(host, nil, time.Minute)
	expectAddrs(t, p, 0, "[127.0.0.1:1]")
	log.expect(t, "name does not resolve", 1)
}

func TestFailuresBringTheLookupForwardAtABoundedRate(t *testing.T) {
	p, _ := newPool(t, "server_failure_limit: 1", host+":1")
	p.Resolved(host, ips("127.0.0.1"), 0)
	expectLookupAt(t, p, 30*time.Second)
	p.Failed(0, ms, ms, refused)
	expectLookupAt(t, p, time.Second)
	p.Resolved(host, ips("127.0.0.1"), time.Second)
	p.ProbeFailed(0, time.Second+ms)
	expectLookupAt(t, p, 2*time.Second)
}

func TestWhenNewAddressesAreProbed(t *testing.T) {
	const now = time.Second
	for _, test := range []struct {
		name            string
		eject, resolved bool
		want            time.Duration
	}{
		{"a down server that moved", false, true, now},
		{"a down server that had no address", false, false, now},
		{"an ejected server that had no address", true, false, now},
		{"an ejected server that moved", true, true, 30 * time.Second},
	} {
		p, _ := newPool(t, fmt.Sprint("server_failure_limit: 1, auto_eject_hosts: ", test.eject), host+":1")
		if test.resolved {
			p.Resolved(host, ips("127.0.0.1"), 0)
		}
		p.Failed(0, 0, 0, refused)
		if _, wanted := p.ProbeDue(0); wanted != test.resolved {
			t.Errorf("%s: probe wanted: %v", test.name, wanted)
		}
		p.Resolved(host, ips("127.0.0.2"), now)
		if got := nextProbe(t, p); got != test.want {
			t.Errorf("%s: probe at %v, want %v", test.name, got, test.want)
		}
	}
}

func TestProbeOfAFormerAddressRestoresNothing(t *testing.T) {
	p, _ := newPool(t, "server_failure_limit: 1", host+":1")
	p.Resolved(host, ips("127.0.0.1"), 0)
	p.Failed(0, 1, 1, refused)
	probed := p.Table().Routes[0].Addrs[0]
	p.Resolved(host, ips("127.0.0.2"), 2)
	p.ProbeSucceeded(0, probed, 3)
	expectDown(t, p, 0, refused)
	expectAddrs(t, p, 0, "[127.0.0.2:1]")
}
