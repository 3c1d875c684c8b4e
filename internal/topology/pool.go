package topology

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// A Pool holds what all workers agree on about one pool's servers. Any
// goroutine may call its methods. Its unexported methods need mu, unless they
// say otherwise.
type Pool struct {
	plainLog *slog.Logger // see log
	table    atomic.Pointer[Table]
	facts    factsExchange

	refreshAsked atomic.Bool
	refreshWake  signal // the next refresh may have moved closer
	roster       signal // servers or names came or went
	progress     signal // something that a start waits for has ended

	// Workers take mu, so it is never held across I/O, logging included.
	mu        sync.Mutex
	notes     []note // to be logged by unlock
	cfg       *config.Pool
	keys      *placement.Map
	servers   []*server // by index
	masters   []*server // in order of Rank, then a cluster's masters with no slot
	names     map[string]*name
	ejections uint64
	unplaced  string // why a cluster has no slot map yet, if that is known
	refresh   refreshSchedule
	cluster   *cluster // nil unless cfg.Cluster
}

// A signal tells a Monitor to ask again when its work is due.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

// raise never blocks, whether or not anything listens.
func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// NewPool starts with every server of a static pool in use. Those given by IP
// address or socket path have a route at once; the others get one from
// Resolved. A cluster pool waits for SetCluster, and the servers of a Sentinel
// pool wait for SetMaster or UseHints.
func NewPool(cfg *config.Pool, log *slog.Logger) *Pool {
	p := &Pool{
		plainLog:    log,
		refreshWake: newSignal(),
		roster:      newSignal(),
		progress:    newSignal(),
		cfg:         cfg,
		names:       map[string]*name{},
	}
	p.facts.wake = newSignal()
	if cfg.Cluster {
		p.cluster = newCluster()
		p.placeSlots()
	}
	p.table.Store(&Table{})
	p.ReconfigureAt(cfg, nil, 0)
	return p
}

// Config returns the configuration of the current Table.
func (p *Pool) Config() *config.Pool { return p.Table().Config }

// Table returns the current routing table. The pointer changes whenever
// anything in the table does.
func (p *Pool) Table() *Table { return p.table.Load() }

// log names the pool as it is called now, which a reload can change.
func (p *Pool) log() *slog.Logger { return p.plainLog.With("pool", p.Config().Name) }

// A note is a log line that waits for mu to be released.
type note struct {
	level   slog.Level
	message string
	attrs   []any
}

func (p *Pool) note(level slog.Level, message string, attrs ...any) {
	p.notes = append(p.notes, note{level, message, attrs})
}

func (p *Pool) noteServer(level slog.Level, message string, s *server, attrs ...any) {
	p.note(level, message, append([]any{"server", s.route.Name, "address", s.at.String()}, attrs...)...)
}

// unlock releases mu, and then logs what was noted under it.
func (p *Pool) unlock() {
	notes := p.notes
	p.notes = nil
	p.mu.Unlock()
	for _, n := range notes {
		p.log().Log(context.Background(), n.level, n.message, n.attrs...)
	}
}
