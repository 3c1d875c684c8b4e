// Package admin serves the admin port: Prometheus metrics, health checks, the
// dashboard and, on request, profiles. It only reads, and shows no secret.
package admin

import (
	"context"
	"errors"
	"time"

	"nuthatch/internal/insight"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A Source is the proxy as the admin port sees it. Any goroutine may call it.
type Source interface {
	// Snapshot waits for every worker. Without keys, it leaves Pool.Keys and Pool.Slow empty.
	Snapshot(keys bool) *Snapshot
	// Ping returns once every worker has taken a turn.
	Ping()
	// Tables returns the table of each pool, and never waits for a worker.
	Tables() []*topology.Table
	// Draining reports whether the proxy has begun to stop.
	Draining() bool
}

// A Snapshot is the state of the proxy at one moment.
type Snapshot struct {
	At             time.Duration // on the scale of topology.Now
	Pools          []Pool
	WorkersInUse   int
	MemoryUsed     int64
	MemoryLimit    int64
	Reloads        Reloads
	FailedUpgrades int64 // one that succeeds brings a new process, and so resets it
}

// A Pool is one pool's part of a Snapshot.
type Pool struct {
	ID        int             // tells it from an earlier pool of the same name, whose counters were its own
	Address   string          // where it listens
	Table     *topology.Table // read after the rest, so that it has every server they name
	Counters  stats.Pool      // summed over the workers
	Ejections uint64
	Keys      insight.Keys
	Slow      []insight.SlowEntry
}

// Reloads counts attempts to reload the configuration.
type Reloads struct {
	Succeeded, Failed int64
	LastFailed        bool
	LoadedAt          time.Time // of the configuration in use
}

// counters returns those of a server, which are zero if it has had no traffic.
func (p *Pool) counters(server int) *stats.Server {
	if server < len(p.Counters.Servers) {
		return &p.Counters.Servers[server]
	}
	return new(stats.Server)
}

// workerPatience is how long the workers get to answer before they count as stuck.
const workerPatience = 5 * time.Second

var errStuck = errors.New("a worker does not respond")

// A gate lets one call at a time wait for the workers. However many requests
// arrive, the workers see one, and a stuck worker holds one goroutine.
type gate chan struct{}

func newGate() gate { return make(gate, 1) }

// pass runs call. After an error, call may still be running.
func (g gate) pass(ctx context.Context, call func()) error {
	ctx, cancel := context.WithTimeout(ctx, workerPatience)
	defer cancel()
	select {
	case g <- struct{}{}:
	case <-ctx.Done():
		return errStuck
	}
	done := make(chan struct{})
	go func() {
		call()
		close(done)
		<-g
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return errStuck
	}
}

func (s *Server) snapshot(ctx context.Context, keys bool) (*Snapshot, error) {
	var taken *Snapshot
	if err := s.snapshots.pass(ctx, func() { taken = s.source.Snapshot(keys) }); err != nil {
		return nil, err
	}
	return taken, nil
}
