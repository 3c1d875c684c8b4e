package topology

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nuthatch/internal/redisconn"
)

// hedgeAfter is how long a refresh waits for one node before it asks the next as well.
const hedgeAfter = 50 * time.Millisecond

// A clusterFollower runs one pool's refreshes, one at a time.
type clusterFollower struct {
	*watch
	nodes   map[location]*nodeLink
	seeds   []location         // of the last refresh
	stopBus context.CancelFunc // nil unless the bus is observed
	turn    int                // where in the list of nodes the next refresh begins
	asking  sync.WaitGroup
}

// A nodeLink is the connection to a node or a seed.
type nodeLink struct {
	at      location
	tlsName string      // belongs to the follower
	busy    atomic.Bool // a question is outstanding, and its goroutine owns the rest

	link
	endpoints   Endpoints
	endpointsOf *redisconn.Conn // the connection on which endpoints was learnt
}

func (w *watch) followCluster(ctx context.Context) {
	f := &clusterFollower{watch: w, nodes: map[location]*nodeLink{}}
	for waitUntil(ctx, w.pool.RefreshDue, w.pool.refreshWake) {
		w.pool.RefreshBegan(Now())
		f.refresh(ctx)
		f.followBusSetting(ctx)
	}
	f.asking.Wait()
	for _, n := range f.nodes {
		n.close()
	}
}

// refresh asks one node after another until one gives a current view. A node
// that is slow is not waited for, but its answer still counts when it comes.
func (f *clusterFollower) refresh(ctx context.Context) {
	cfg := f.pool.Config()
	var seeds []location
	for _, line := range cfg.Servers {
		seeds = append(seeds, locate(line))
	}
	nodes := f.rotation(seeds)
	results := make(chan error, len(nodes))
	outstanding := 0
	var failure error
	for _, n := range nodes {
		if n.busy.Swap(true) {
			continue
		}
		outstanding++
		to := nodeTarget(cfg, n.at, n.tlsName)
		f.asking.Go(func() {
			err := f.ask(ctx, n, to)
			n.busy.Store(false)
			results <- err
		})
		select {
		case err := <-results:
			if outstanding--; err == nil {
				f.markDiscovered()
				return
			}
			failure = moreTelling(failure, err)
		case <-time.After(hedgeAfter):
		case <-ctx.Done():
			return
		}
	}
	f.asking.Go(func() { f.conclude(ctx, results, outstanding, failure) })
}

// conclude waits for the slow nodes of a refresh that has had no success so far.
func (f *clusterFollower) conclude(ctx context.Context, results <-chan error, outstanding int, failure error) {
	if outstanding == 0 && failure == nil {
		return // every node was still busy with an earlier refresh
	}
	defer f.markDiscovered()
	for range outstanding {
		err := <-results
		if err == nil {
			return
		}
		failure = moreTelling(failure, err)
	}
	if ctx.Err() == nil {
		f.pool.RefreshFailed(failure, Now())
	}
}

// A nodeError is why one node or seed gave no view.
type nodeError struct {
	at    location
	cause error
}

func (e *nodeError) Error() string { return fmt.Sprintf("%s: %v", e.at, e.cause) }
func (e *nodeError) Unwrap() error { return e.cause }

// isUnreachable reports whether err is the network's rather than a server's answer.
func isUnreachable(err error) bool {
	_, ok := errors.AsType[net.Error](err)
	return ok || errors.Is(err, io.EOF)
}

// moreTelling prefers a node's answer to another's silence. Between two of a
// kind it chooses the same whatever their order, so that the log stays quiet.
func moreTelling(old, err error) error {
	switch {
	case old == nil:
		return err
	case isUnreachable(old) != isUnreachable(err):
		if isUnreachable(old) {
			return err
		}
	case err.Error() < old.Error():
		return err
	}
	return old
}

// rotation returns the known nodes and the seeds, beginning one further on each
// time or with a seed if those are new, and closes the links to any others.
func (f *clusterFollower) rotation(seeds []location) []*nodeLink {
	var places []location
	hostnames := map[location]string{}
	for _, peer := range f.pool.ClusterNodes() {
		at := location{host: peer.Host, port: peer.Port}
		places, hostnames[at] = append(places, at), peer.Hostname
	}
	var nodes []*nodeLink
	listed := map[location]bool{}
	for _, at := range append(places, seeds...) {
		if f.nodes[at] == nil {
			f.nodes[at] = &nodeLink{at: at, link: link{resolver: f.resolver}}
		}
		if !listed[at] {
			listed[at] = true
			f.nodes[at].tlsName = certificateName(at.host, hostnames[at])
			nodes = append(nodes, f.nodes[at])
		}
	}
	for at, n := range f.nodes {
		if !listed[at] && !n.busy.Load() {
			n.close()
			delete(f.nodes, at)
		}
	}
	first := f.turn % len(nodes)
	if !slices.Equal(seeds, f.seeds) {
		first = slices.Index(nodes, f.nodes[seeds[0]])
	}
	f.seeds, f.turn = seeds, first+1
	return slices.Concat(nodes[first:], nodes[:first])
}

func (f *clusterFollower) ask(ctx context.Context, n *nodeLink, to target) error {
	view := ClusterView{Host: n.at.host, Port: n.at.port}
	err := n.use(ctx, to, askTimeout, func(ctx context.Context, conn *redisconn.Conn) error {
		return n.readView(ctx, conn, &view)
	})
	if err == nil {
		err = f.pool.SetCluster(view, Now())
	}
	if err == nil || ctx.Err() != nil {
		return err
	}
	if redisconn.NotACluster(err) {
		err = errors.New("the server has cluster support disabled; remove cluster: true")
	}
	f.pool.log().Debug("cluster node gave no current view", "address", n.at.String(), "error", err)
	return &nodeError{n.at, err}
}

func (n *nodeLink) readView(ctx context.Context, conn *redisconn.Conn, view *ClusterView) error {
	// A version without CLUSTER SHARDS has no choice of endpoints either.
	if n.endpointsOf != conn {
		shards, err := conn.Do(ctx, "CLUSTER", "SHARDS")
		if err != nil && unlessAlive(err) != nil {
			return err
		}
		n.endpoints, n.endpointsOf = preferredEndpoints(shards), conn
	}
	reply, err := conn.Do(ctx, "CLUSTER", "NODES")
	if refusal, ok := errors.AsType[*redisconn.Refusal](err); ok {
		refusal.Command = "CLUSTER NODES"
	}
	if err != nil {
		return err
	}
	view.Endpoints = n.endpoints
	view.Nodes, err = ParseClusterNodes(reply.Text)
	if view.slotCount() == 0 {
		n.endpointsOf = nil // a cluster that is still being formed may not have shown its choice
	}
	return err
}
