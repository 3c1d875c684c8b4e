package topology

import (
	"context"

	"nuthatch/internal/clusterbus"
)

// followBusSetting starts or stops the observer as cluster_bus now says. All
// that the observer can do is ask for a refresh.
func (f *clusterFollower) followBusSetting(ctx context.Context) {
	switch wanted := f.pool.Config().ClusterBus; {
	case wanted && f.stopBus == nil:
		f.stopBus = f.spawn(ctx, func(ctx context.Context) {
			clusterbus.Observe(ctx, clusterbus.Options{Nodes: f.busNodes, Changed: f.pool.Refresh, Log: f.pool.log})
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
			nodes = append(nodes, clusterbus.Node{ID: peer.ID, Addr: location{host: peer.IP, port: peer.BusPort}.String()})
		}
	}
	return nodes
}
