package topology

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"nuthatch/internal/config"
)

const (
	// probeSpacing is the least time between two probes of the whole process. It
	// bounds what an outage of many servers costs.
	probeSpacing = time.Millisecond

	// Idle servers are checked every idleCheckGap, or less often if there are so
	// many that each would have less than idleCheckShare.
	idleCheckGap   = 5 * time.Second
	idleCheckShare = 50 * time.Millisecond
)

// A pacer spaces out the probes of all pools.
type pacer struct {
	mu   sync.Mutex
	next time.Duration
}

func (p *pacer) awaitTurn(ctx context.Context) {
	p.mu.Lock()
	now := Now()
	wait := p.next - now
	p.next = max(p.next, now) + probeSpacing
	p.mu.Unlock()
	if wait > 0 {
		pause(ctx, wait)
	}
}

// watchServer probes a server while it is out of use, and checks it when a worker asks.
func (w *watch) watchServer(ctx context.Context, s *server) {
	var down bool
	due := func() (at time.Duration, wanted bool) {
		if at, down = w.pool.ProbeDue(s.index); down {
			return at, true
		}
		return w.pool.CheckDue(s.index)
	}
	for waitUntil(ctx, due, s.wake) {
		if w.probes.awaitTurn(ctx); down {
			w.probeServer(ctx, s.index)
			continue
		}
		wantsMaster := w.pool.CheckBegan(s.index, Now())
		checkServers(ctx, []checkee{{w.pool, w.pool.Table(), s.index}}, wantsMaster)
	}
}

func (w *watch) probeServer(ctx context.Context, server int) {
	table := w.pool.Table()
	route := &table.Routes[server]
	var unready notReady
	for _, addr := range route.Addrs {
		err := probe(ctx, table.Config, addr, table.ServerTLS(server), roleOf(table, server))
		if ctx.Err() != nil {
			return
		}
		if err == nil || errors.Is(err, errRoleUnknown) {
			w.pool.ProbeSucceeded(server, addr, Now())
			return
		}
		errors.As(err, &unready)
		w.pool.log().Debug("probe failed", "server", route.Name, "address", addr.String(), "error", err)
	}
	if unready != "" {
		w.pool.ProbeDeclined(server, unready.Error(), Now())
	} else {
		w.pool.ProbeFailed(server, Now())
	}
}

// roleOf returns the role that a probe must find. Only under Sentinel is one expected.
func roleOf(table *Table, server int) role {
	switch {
	case !table.Config.HasSentinels():
		return anyRole
	case table.Routes[server].Replica:
		return replicaRole
	}
	return masterRole
}

// A checkee is a server of one pool, as one of its tables has it.
type checkee struct {
	pool   *Pool
	table  *Table
	server int
}

// A checkKey is equal for the servers of different pools that one check serves.
type checkKey struct {
	addrs, user, tlsID, tlsName string
	password                    config.Secret
	timeout                     time.Duration
	redis                       bool
	role                        role
}

func (c checkee) key() checkKey {
	cfg, route := c.table.Config, &c.table.Routes[c.server]
	return checkKey{
		addrs: fmt.Sprint(route.Addrs), user: cfg.RedisUser, tlsID: cfg.ServerTLSID, tlsName: route.tlsName,
		password: cfg.RedisAuth, timeout: probeTimeout(cfg), redis: cfg.Redis, role: roleOf(c.table, c.server),
	}
}

// checkServers checks the first of servers, and gives the result to all.
func checkServers(ctx context.Context, servers []checkee, wantsMaster bool) {
	table, server := servers[0].table, servers[0].server
	check, role := Check{Began: Now()}, roleOf(table, server)
	if wantsMaster {
		role = masterRole
	}
	var err error
	for _, addr := range table.Routes[server].Addrs {
		if err = probe(ctx, table.Config, addr, table.ServerTLS(server), role); err == nil {
			if wantsMaster {
				check.Master = addr
			}
			break
		}
	}
	switch {
	case ctx.Err() != nil, errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		return // these say nothing about the server
	case errors.Is(err, errRoleUnknown), errors.Is(err, errNotMaster) && !table.Config.HasSentinels():
		// A static pool may be one of replicas.
	case err != nil:
		check.Failure = FailureText(err)
	}
	for _, s := range servers {
		check.Generation = s.table.Routes[s.server].Generation
		s.pool.Checked(s.server, check, Now())
	}
}

// checkIdleServers checks the servers that no request has heard from lately. All
// pools share one timer, and one check of a server that several of them list.
func (m *Monitor) checkIdleServers(ctx context.Context) {
	for gap := idleCheckGap; ctx.Err() == nil; {
		select {
		case <-time.After(gap):
		case <-m.newServers:
		case <-ctx.Done():
			return
		}
		idle := map[checkKey][]checkee{}
		for _, pool := range m.pools() {
			servers, table := pool.IdleServers(), pool.Table()
			for _, server := range servers {
				c := checkee{pool, table, server}
				key := c.key()
				idle[key] = append(idle[key], c)
			}
		}
		var checks sync.WaitGroup
		for _, servers := range idle {
			m.probes.awaitTurn(ctx)
			checks.Go(func() { checkServers(ctx, servers, false) })
		}
		checks.Wait()
		gap = max(idleCheckGap, time.Duration(len(idle))*idleCheckShare)
	}
}
