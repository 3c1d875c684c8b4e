// Package survey asks every node of a cluster for its view, over the bus and as
// a non-member, and reports where the views disagree.
package survey

import (
	"context"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/clusterbus"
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
		asking.Go(func() { views[i] = ask(ctx, m, o.Timeout) })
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

func ask(ctx context.Context, m member, timeout time.Duration) *view {
	v := &view{member: m, gossip: map[string]clusterbus.Gossip{}, skipped: m.reasonToSkip()}
	if v.skipped != "" {
		return v
	}
	link := clusterbus.Link{Node: m.Node, Timeout: timeout}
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
