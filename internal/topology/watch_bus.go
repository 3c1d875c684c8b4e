package topology

import (
	"context"
	"net"
	"slices"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/redisconn"
)

// followBusSetting starts or stops the observer as cluster_bus now says. All
// that the observer can do is ask for a refresh.
func (f *clusterFollower) followBusSetting(ctx context.Context) {
	switch wanted := f.pool.Config().ClusterBus; {
	case wanted && f.stopBus == nil:
		f.stopBus = f.spawn(ctx, func(ctx context.Context) {
			clusterbus.Observe(ctx, clusterbus.Options{Nodes: f.busNodes, Changed: f.pool.Refresh, Log: f.pool.log(), Dial: f.dialBus})
		})
	case !wanted && f.stopBus != nil:
		f.stopBus()
		f.stopBus = nil
	}
}

// busNodes leaves out a node that does not know its own IP address, because it
// would adopt and save whichever one the observer dialled.
func (w *watch) busNodes() (nodes []clusterbus.Node) {
	for _, peer := range w.pool.ClusterNodes() {
		if peer.IP != "" && peer.BusPort != 0 {
			nodes = append(nodes, clusterbus.Node{ID: peer.ID, Addr: peer.busAddress()})
		}
	}
	return nodes
}

func (c ClusterPeer) busAddress() string { return location{host: c.IP, port: c.BusPort}.String() }

// dialBus reads the configuration each time, so that it follows a reload.
func (w *watch) dialBus(ctx context.Context, network, address string) (net.Conn, error) {
	cfg := w.pool.Config()
	if cfg.ServerTLS == nil {
		return redisconn.Dial(ctx, network, address, nil)
	}
	secure, peers := cfg.ServerTLS, w.pool.ClusterNodes()
	if i := slices.IndexFunc(peers, func(c ClusterPeer) bool { return c.busAddress() == address }); i >= 0 {
		secure = tlsFor(cfg, certificateName(peers[i].Host, peers[i].Hostname))
	}
	return redisconn.Dial(ctx, network, address, secure)
}
