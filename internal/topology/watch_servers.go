package topology

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"nuthatch/internal/redisconn"
)

const lookupTimeout = 15 * time.Second

// currentRoster returns copies of the pool's lists. It takes mu.
func (p *Pool) currentRoster() ([]*server, map[string]*name) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.servers), maps.Clone(p.names)
}

// followRoster keeps a goroutine on each index and each name.
func (w *watch) followRoster(ctx context.Context) {
	watched := 0
	lookups := map[*name]context.CancelFunc{}
	for ctx.Err() == nil {
		servers, names := w.pool.currentRoster()
		for _, s := range servers[watched:] {
			w.running.Go(func() { w.watchServer(ctx, s) })
			if w.pool.Config().FailsOver() {
				w.running.Go(func() { w.watchReplica(ctx, s) })
			}
		}
		watched = len(servers)

		ended := lookups
		lookups = map[*name]context.CancelFunc{}
		for host, n := range names {
			if lookups[n] = ended[n]; lookups[n] == nil {
				lookups[n] = w.spawn(ctx, func(ctx context.Context) { w.watchName(ctx, host, n.wake) })
			}
			delete(ended, n)
		}
		for _, cancel := range ended {
			cancel()
		}
		select {
		case <-w.pool.roster:
		case <-ctx.Done():
		}
	}
}

func (w *watch) watchName(ctx context.Context, host string, wake signal) {
	due := func() (time.Duration, bool) { return w.pool.LookupDue(host), true }
	for waitUntil(ctx, due, wake) {
		limited, cancel := context.WithTimeout(ctx, lookupTimeout)
		ips, err := w.resolver.LookupNetIP(limited, "ip", host)
		cancel()
		switch {
		case ctx.Err() != nil:
			// Being stopped says nothing about the name.
		case err != nil:
			w.pool.LookupFailed(host, err, Now())
		default:
			w.pool.Resolved(host, ips, Now())
		}
	}
}

func (w *watch) watchReplica(ctx context.Context, s *server) {
	l := link{resolver: w.resolver}
	defer l.close()
	due := func() (time.Duration, bool) {
		at, wanted := w.pool.ReplicaCheckDue(s.index)
		if !wanted {
			l.close()
		}
		return at, wanted
	}
	for waitUntil(ctx, due, s.checkWake) {
		synced := false
		err := l.use(ctx, routeTarget(w.pool.Table(), s.index), askTimeout, func(ctx context.Context, conn *redisconn.Conn) error {
			role, err := conn.Do(ctx, "ROLE")
			// One that may not be asked is taken at the word of its cluster or sentinel.
			synced = role.At(0).Text == "slave" && role.At(3).Text == "connected" || err != nil && unlessAlive(err) == nil
			return err
		})
		if ctx.Err() != nil {
			return
		}
		if err != nil && !synced {
			w.pool.log().Debug("replica check failed", "server", w.pool.Table().Routes[s.index].Name, "error", err)
		}
		if errors.Is(err, context.DeadlineExceeded) {
			w.pool.ReplicaSilent(s.index, Now())
		} else {
			w.pool.ReplicaChecked(s.index, synced, Now())
		}
	}
}
