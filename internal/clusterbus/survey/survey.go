// Package survey asks every node of a cluster for its view, over the bus and as
// a non-member, and reports where the views disagree.
package survey

import (
	"context"
	"crypto/tls"
	"net"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/config"
	"nuthatch/internal/redisconn"
)

// pongsPerLook is how many samples of a node's gossip make up its view. In a
// cluster of six, a given peer is in about half of them.
const pongsPerLook = 8

// Options say which cluster to survey. One of Addr and NodesFile is set.
type Options struct {
	Addr      string // one node: host:port of its client port or its bus, or host:port@busport
	NodesFile string // a nodes.conf, or a saved CLUSTER NODES

	User, Password string        // for the client port; the bus has none
	Timeout        time.Duration // for each exchange
	Settle         time.Duration // between the two looks
	MaxLagBytes    uint64        // 0: lag is shown but is never a finding

	TLS *tls.Config // for client ports and the bus; nil: plain
}

// link returns a link to node, whose certificate must give hostname if that is
// not empty, and otherwise the host that is dialled.
func (o Options) link(node clusterbus.Node, hostname string) *clusterbus.Link {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		return redisconn.Dial(ctx, network, address, config.ForHost(o.TLS, hostname))
	}
	return &clusterbus.Link{Node: node, Timeout: o.Timeout, Dial: dial}
}

// Run surveys the cluster. It fails only if it cannot tell whom to ask.
func Run(ctx context.Context, o Options) (*Report, error) {
	members, err := discover(ctx, o)
	if err != nil {
		return nil, err
	}
	report := look(ctx, o, members)
	if !slices.ContainsFunc(report.Findings, Finding.mayPass) {
		return report, ctx.Err()
	}
	if !pause(ctx, o.Settle) {
		return nil, ctx.Err()
	}
	second := look(ctx, o, members.reread(ctx, o))
	second.confirm(report)
	return second, ctx.Err()
}

// look asks all nodes at once, so that their answers describe the same moment.
func look(ctx context.Context, o Options, members *roster) *Report {
	views := make([]*view, len(members.nodes))
	var asking sync.WaitGroup
	for i, m := range members.nodes {
		asking.Go(func() { views[i] = ask(ctx, o, m) })
	}
	asking.Wait()
	return newReport(members, views, o.MaxLagBytes)
}

// A view is what one node said. Exactly one of header, skipped and err is set.
type view struct {
	member
	header  *clusterbus.Header           // of the last PONG
	gossip  map[string]clusterbus.Gossip // the last word on each peer
	skipped string
	err     error
}

func ask(ctx context.Context, o Options, m member) *view {
	v := &view{member: m, gossip: map[string]clusterbus.Gossip{}, skipped: m.reasonToSkip()}
	if v.skipped != "" {
		return v
	}
	link := o.link(m.Node, m.hostname)
	defer link.Close()
	for i := 0; i < pongsPerLook && (i == 0 || pause(ctx, clusterbus.MinInterval)); i++ {
		pong, err := link.Ping(ctx)
		if err != nil {
			v.header, v.gossip, v.err = nil, nil, err
			break
		}
		v.header = &pong.Header
		for _, peer := range pong.Gossip {
			v.gossip[peer.ID] = peer
		}
	}
	return v
}

func (v *view) isMaster() bool { return v.header != nil && v.header.Flags.Has(clusterbus.FlagMaster) }

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
