package redis

import (
	"hash/maphash"
	"slices"
	"sync/atomic"
	"time"

	"nuthatch/internal/proxy"
)

const (
	freeGuesses     = 3
	firstGuessDelay = 25 * time.Millisecond
	maxGuessDelay   = time.Second
	guessMemory     = time.Minute
)

// guesses counts recent wrong passwords by address and user name, on all
// workers. Pairs that share a record slow each other down, and no more.
type guesses [1024]guessRecord

type guessRecord struct{ failures, lastAt atomic.Int64 }

var guessSeed = maphash.MakeSeed()

func (g *guesses) of(peer proxy.Peer, user []byte) *guessRecord {
	address := peer.Addr().As16()
	if peer.Addr().Is6() {
		clear(address[8:]) // one host can have a whole /64
	}
	return &g[maphash.Bytes(guessSeed, slices.Concat(address[:], user))%uint64(len(g))]
}

func (r *guessRecord) recentFailures(now time.Duration) int64 {
	if now-time.Duration(r.lastAt.Load()) > guessMemory {
		return 0
	}
	return r.failures.Load()
}

func (r *guessRecord) delay(now time.Duration) time.Duration {
	if excess := r.recentFailures(now) - freeGuesses; excess >= 0 {
		return min(firstGuessDelay<<min(excess, 16), maxGuessDelay)
	}
	return 0
}

func (r *guessRecord) note(right bool, now time.Duration) {
	if right || r.recentFailures(now) == 0 {
		r.failures.Store(0)
	}
	if !right {
		r.failures.Add(1)
		r.lastAt.Store(int64(now))
	}
}
