package topology

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/config"
)

const (
	// maxSentinels bounds how many sentinels are learnt from the configured ones.
	maxSentinels = 32
	// A learnt sentinel is dropped when it has neither answered nor been listed for this long.
	learntSentinelLife = 10 * time.Minute
	peerListGap        = 5 * time.Second
	// minPollGap limits the polls that a storm of events causes.
	minPollGap = 5 * time.Millisecond
)

// A sentinelFollower polls and listens to all of one pool's sentinels. Each is
// asked on its own, and the Pool decides whom to believe.
type sentinelFollower struct {
	*watch

	mu        sync.Mutex
	cfg       *config.Pool // of the last pollAll
	sentinels map[location]*sentinel
}

// A sentinel's fields below poll are guarded by sentinelFollower.mu.
type sentinel struct {
	target target
	poll   signal
	cancel context.CancelFunc

	learnt bool
	id     string // of a learnt one, as last listed
	seenAt time.Duration
	tried  *config.Pool // the configuration of its last poll
}

func (w *watch) followSentinels(ctx context.Context) {
	f := &sentinelFollower{watch: w, cfg: w.pool.Config(), sentinels: map[location]*sentinel{}}
	for waitUntil(ctx, w.pool.RefreshDue, w.pool.refreshWake) {
		w.pool.RefreshBegan(Now())
		f.pollAll(ctx, w.pool.Config())
	}
}

func (f *sentinelFollower) pollAll(ctx context.Context, cfg *config.Pool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	changed := !slices.Equal(f.cfg.Sentinels, cfg.Sentinels) || !sentinelTarget(f.cfg, location{}).equal(sentinelTarget(cfg, location{}))
	f.cfg = cfg
	for at, s := range f.sentinels {
		if changed || s.learnt && Now()-s.seenAt > learntSentinelLife {
			if s.cancel != nil {
				s.cancel()
			}
			delete(f.sentinels, at)
		}
	}
	for _, line := range cfg.Sentinels {
		f.enlist(listedSentinel{at: locate(line)}, false)
	}
	for _, s := range f.sentinels {
		if s.cancel == nil {
			s.cancel = f.spawn(ctx, func(ctx context.Context) {
				f.running.Go(func() { f.listen(ctx, s) })
				f.pollWhenAsked(ctx, s, cfg.Sentinels)
			})
		}
		s.poll.raise()
	}
}

// enlist notes a sentinel, which the next pollAll starts on. The caller holds mu.
func (f *sentinelFollower) enlist(listed listedSentinel, learnt bool) {
	at := listed.at
	if f.sentinels[at] == nil && (!learnt || len(f.sentinels) < maxSentinels) {
		f.sentinels[at] = &sentinel{target: sentinelTarget(f.cfg, at), poll: newSignal(), learnt: learnt}
	}
	if s := f.sentinels[at]; s != nil {
		if s.seenAt = Now(); s.learnt {
			s.id = listed.id
		}
	}
}

func (f *sentinelFollower) idOf(s *sentinel) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return s.id
}

func (f *sentinelFollower) pollWhenAsked(ctx context.Context, s *sentinel, configured []config.Server) {
	p := &sentinelPoller{pool: f.pool, sentinels: configured, target: s.target, link: link{resolver: f.resolver}}
	defer p.link.close()
	var last error
	for {
		select {
		case <-s.poll:
		case <-ctx.Done():
			return
		}
		cfg := f.pool.Config()
		p.wantID = f.idOf(s)
		peers, err := p.poll(ctx, cfg)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && last == nil, errors.Is(err, errStranger) && !errors.Is(last, errStranger):
			f.pool.log().Warn("sentinel down", "sentinel", s.target.at.String(), "error", err)
		case err == nil && last != nil:
			f.pool.log().Info("sentinel up", "sentinel", s.target.at.String())
		}
		last = err
		if f.record(s, cfg, peers, err != nil) {
			f.pool.UseHints(cfg)
			f.markDiscovered()
		}
		pause(ctx, minPollGap)
	}
}

// record notes the end of a poll, and reports whether every configured sentinel
// has now been tried under cfg.
func (f *sentinelFollower) record(s *sentinel, cfg *config.Pool, peers []listedSentinel, failed bool) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.sentinels[s.target.at] != s {
		return false
	}
	if s.tried = cfg; !failed {
		s.seenAt = Now()
	}
	for _, peer := range peers {
		f.enlist(peer, true)
	}
	return !slices.ContainsFunc(cfg.Sentinels, func(line config.Server) bool {
		other := f.sentinels[locate(line)]
		return other == nil || other.tried != cfg
	})
}
