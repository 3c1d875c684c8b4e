package daemon

import (
	"net"
	"testing"

	"nuthatch/internal/stats"
	"nuthatch/internal/testbed"
)

func TestDescriptorsAreKeptForEveryNodeBehindASeed(t *testing.T) {
	const masters = 3
	seed, err := net.ResolveTCPAddr("tcp", testbed.StartCluster(t, testbed.ClusterOptions{Masters: masters, NodeTimeout: patience}).Nodes[0].Addr.String())
	check(t, err)
	cfg := poolConfig(t, seed, "cluster: true")
	cfg.Pools[0].Listen = tcp("127.0.0.1:0")
	p, err := Start(cfg, PrepareRuntime(testOptions), discardLog)
	check(t, err)
	defer p.Stop()

	testbed.Eventually(t, "the cluster to be found", func() bool { return len(p.Pools()[0].Topology.Table().Shards) == masters })
	if got, want := p.reservedDescriptors(), spareDescriptors+stats.MaxReaders+1+masters*(testOptions.Workers+1); got != want {
		t.Errorf("%d descriptors are reserved, want %d", got, want)
	}
}
