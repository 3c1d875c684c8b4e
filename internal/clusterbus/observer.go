package clusterbus

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	defaultInterval = time.Second
	observerTimeout = 2 * time.Second
	maxBackoff      = 8    // intervals between attempts on a silent node
	maxFailedPeers  = 4096 // remembered per node; past it the memory starts afresh
)

// Options configure Observe.
type Options struct {
	// Nodes returns the members to watch, as CLUSTER NODES last listed them.
	// It is called once every Interval. Nodes that are not Dialable are skipped.
	Nodes func() []Node
	// Changed is called when a node's epochs, slots, role or cluster state differ
	// from its previous answer, or it newly calls a peer failed. One event causes
	// a call for each node that sees it, so whatever it triggers needs a rate
	// limit. It must not block.
	Changed func()
	Log     *slog.Logger // nil: no log

	Dial     DialFunc      // nil: plain TCP
	Interval time.Duration // between PINGs to a node: 1s if zero, and at least MinInterval
}

// Observe watches a cluster until ctx ends, and returns with every connection
// closed. It calls Nodes and Changed on the caller's goroutine.
func Observe(ctx context.Context, o Options) {
	o.Interval = max(cmp.Or(o.Interval, defaultInterval), MinInterval)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	obs := &observer{Options: o, changes: make(chan struct{}, 1), stops: map[Node]context.CancelFunc{}}
	defer obs.watchers.Wait()
	ticker := time.NewTicker(o.Interval)
	defer ticker.Stop()
	obs.follow(ctx)
	for {
		select {
		case <-ctx.Done():
			return
		case <-obs.changes:
			o.Changed()
		case <-ticker.C:
			obs.follow(ctx)
		}
	}
}

type observer struct {
	Options
	changes  chan struct{} // holds one signal; more would say nothing new
	stops    map[Node]context.CancelFunc
	watchers sync.WaitGroup
}

// follow keeps one watcher running for each of the current nodes.
func (o *observer) follow(ctx context.Context) {
	wanted := map[Node]bool{}
	for _, node := range o.Nodes() {
		wanted[node] = true
		if o.stops[node] == nil && node.Dialable() {
			ctx, stop := context.WithCancel(ctx)
			o.stops[node] = stop
			o.watchers.Go(func() { o.watch(ctx, node) })
		}
	}
	for node, stop := range o.stops {
		if !wanted[node] {
			stop()
			delete(o.stops, node)
		}
	}
}

// watch pings one node. Silence is only logged: a firewall, TLS or a long load
// causes it as well as a failure does.
func (o *observer) watch(ctx context.Context, node Node) {
	log := o.Log.With("node", node.ID, "bus", node.Addr)
	link := Link{Node: node, Timeout: observerTimeout, Dial: o.Dial}
	defer link.Close()
	var seen history
	for backoff := 0; ; {
		pong, err := link.Ping(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			if backoff == 0 {
				log.Warn("cluster bus is silent", "error", err)
			}
			backoff = min(max(2*backoff, 1), maxBackoff)
		default:
			if backoff > 0 {
				log.Info("cluster bus answers again")
			}
			backoff = 0
			if seen.add(pong) {
				log.Debug("cluster bus shows a change")
				o.signal()
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(max(backoff, 1)) * o.Interval):
		}
	}
}

func (o *observer) signal() {
	select {
	case o.changes <- struct{}{}:
	default:
	}
}

// A stance is the part of a header that bears on routing.
type stance struct {
	currentEpoch, configEpoch uint64
	slots                     Slots
	role                      Flags
	replicaOf                 string
	state                     State
}

// history is what one node has said so far, across reconnections.
type history struct {
	last *stance
	// Gossip is a sample, so a peer stays here until it is mentioned as well again.
	failed map[string]bool
}

// add records pong and reports whether it is news.
func (h *history) add(pong *Frame) (news bool) {
	now := stance{pong.CurrentEpoch, pong.ConfigEpoch, pong.Slots, pong.Flags & (FlagMaster | FlagReplica), pong.ReplicaOf, pong.State}
	news = h.last != nil && *h.last != now
	h.last = &now
	if h.failed == nil || len(h.failed) > maxFailedPeers {
		h.failed = map[string]bool{}
	}
	for _, peer := range pong.Gossip {
		if peer.Flags.Has(FlagFailed) {
			news = news || !h.failed[peer.ID]
			h.failed[peer.ID] = true
		} else {
			delete(h.failed, peer.ID)
		}
	}
	return news
}
