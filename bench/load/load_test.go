package load

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

func connect(t *testing.T, to Target, s Spec, clients int) *Crowd {
	crowd, err := Prepare(s).Connect(to, clients)
	testbed.Check(t, err)
	t.Cleanup(crowd.Close)
	return crowd
}

func TestEveryReplyIsChecked(t *testing.T) {
	redis, memcached := testbed.StartRedis(t, testbed.ServerOptions{}), testbed.StartMemcached(t, testbed.ServerOptions{})
	for protocol, server := range map[Protocol]*testbed.Server{RESP: redis, Text: memcached, Meta: memcached, Binary: memcached} {
		for _, perRequest := range []int{1, 20} {
			s, to := Spec{Protocol: protocol, PerRequest: perRequest, Pipeline: 2, Keys: 50, ValueBytes: 100}, Target{Addr: server.Addr}
			testbed.Check(t, Fill(to, s))
			crowd := connect(t, to, s, 3)
			if got, err := crowd.Run(0); err != nil || got.Requests != 6 {
				t.Fatalf("%+v: got %+v, %v; want 6 requests", s, got, err)
			}
			s.ValueBytes--
			testbed.Check(t, Fill(to, s))
			if _, err := crowd.Run(0); err == nil || !strings.Contains(err.Error(), "wrong reply") {
				t.Errorf("%+v: got %v, want a complaint about the value", s, err)
			}
		}
	}
}

func TestReconnectingClientsAndPings(t *testing.T) {
	server := testbed.StartRedis(t, testbed.ServerOptions{Addr: testbed.Unix(t)})
	crowd := connect(t, Target{Addr: server.Addr}, Spec{Writes: true, PerRequest: 1, Pipeline: 1, Keys: 5, ValueBytes: 10, Reconnect: true, Pings: 7}, 3)
	pings, connections := server.Info("cmdstat_ping"), server.Info("total_connections_received")
	got, err := crowd.Run(5 * time.Millisecond)
	testbed.Check(t, err)
	connections = server.Info("total_connections_received") - connections
	if pings = server.Info("cmdstat_ping") - pings; connections <= got.Requests || pings != 7*got.Requests { // Info connects too
		t.Errorf("%d requests came with %d connections and %d PINGs", got.Requests, connections, pings)
	}
}

// A closed loop would report one slow request among many quick ones.
func TestPacedRunChargesAStallToEveryRequestDue(t *testing.T) {
	server := testbed.StartRedis(t, testbed.ServerOptions{})
	crowd := connect(t, Target{Addr: server.Addr}, Spec{Writes: true, PerRequest: 1, Pipeline: 1, Keys: 5, ValueBytes: 10}, 1)
	server.Dial().Want(testbed.OK, "CLIENT", "PAUSE", "1000", "WRITE")
	began := time.Now()
	got, err := crowd.RunPaced(100*time.Millisecond, 1000)
	testbed.Check(t, err)
	if stall := time.Since(began) - 100*time.Millisecond; got.Requests != 100 || got.P50 < stall/2 {
		t.Errorf("got %+v after a stall of %v", got, stall)
	}
}

func TestPercentileIsNearestRank(t *testing.T) {
	var values []int
	for i := range 200 {
		values = append(values, i+1)
	}
	if got := [3]int{percentile(values, 50), percentile(values, 99), percentile(values[:1], 99)}; got != [3]int{100, 198, 1} {
		t.Errorf("got %v", got)
	}
}
