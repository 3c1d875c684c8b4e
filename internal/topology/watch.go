package topology

import (
	"context"
	"slices"
	"sync"
	"time"
)

// askTimeout bounds one exchange with a cluster node, a sentinel or a replica.
const askTimeout = time.Second

// A watch is a Monitor's work for one pool.
type watch struct {
	pool     *Pool
	resolver Resolver
	probes   *pacer
	cancel   context.CancelFunc
	running  sync.WaitGroup

	discovered     chan struct{} // closed when the first attempt at discovery has ended
	markDiscovered func()
}

func startWatch(m *Monitor, pool *Pool) *watch {
	ctx, cancel := context.WithCancel(context.Background())
	w := &watch{pool: pool, resolver: m.resolver, probes: &m.probes, cancel: cancel, discovered: make(chan struct{})}
	w.markDiscovered = sync.OnceFunc(func() { close(w.discovered) })
	w.running.Go(func() { w.followRoster(ctx) })
	w.running.Go(func() { w.findFacts(ctx) })
	switch cfg := pool.Config(); {
	case cfg.Cluster:
		w.running.Go(func() { w.followCluster(ctx) })
	case cfg.HasSentinels():
		w.running.Go(func() { w.followSentinels(ctx) })
	default:
		w.markDiscovered()
	}
	return w
}

func (w *watch) stop() {
	w.cancel()
	w.running.Wait()
}

// spawn runs work until ctx ends or the returned function is called.
func (w *watch) spawn(ctx context.Context, work func(context.Context)) context.CancelFunc {
	ctx, cancel := context.WithCancel(ctx)
	w.running.Go(func() { work(ctx) })
	return cancel
}

func (w *watch) awaitStart(patience context.Context) {
	select {
	case <-w.discovered:
	case <-patience.Done():
	}
	for w.pool.starting() && patience.Err() == nil {
		select {
		case <-w.pool.progress:
		case <-patience.Done():
		}
	}
}

// starting reports whether a name or a replica has yet to be tried. It takes mu.
func (p *Pool) starting() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.servers, func(s *server) bool {
		return s.name != nil && !s.name.tried() || p.wantsCheck(s) && !s.replica.checked
	})
}

// waitUntil sleeps until the time that due gives, and asks again whenever wake
// is raised. It returns false when ctx has ended.
func waitUntil(ctx context.Context, due func() (time.Duration, bool), wake signal) bool {
	for ctx.Err() == nil {
		var timer <-chan time.Time
		if at, wanted := due(); wanted {
			wait := at - Now()
			if wait <= 0 {
				return true
			}
			timer = time.After(wait)
		}
		select {
		case <-timer:
		case <-wake:
		case <-ctx.Done():
		}
	}
	return false
}

// pause sleeps for length, or until ctx ends.
func pause(ctx context.Context, length time.Duration) {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
}
