package insight

import (
	"cmp"
	"slices"
	"time"
)

// minPerSecond is the rate below which a key has faded out.
const minPerSecond = 0.1

// A HotKey is a key with an estimate of its use over the last few seconds.
type HotKey struct {
	Key       Key
	Server    int
	PerSecond float64
}

// Keys gathers what the samplers of all workers know about one pool. The zero
// value is empty.
type Keys struct {
	hot []HotKey
	big []BigKey
}

// Add adds the findings of s, on the worker that owns it.
func (k *Keys) Add(s *Sampler, now time.Duration) {
	s.fade(now)
	for i := range s.hot {
		entry, rate := &s.hot[i], s.perSecond(i, now)
		if at := slices.IndexFunc(k.hot, func(h HotKey) bool { return h.Key.equal(&entry.key) }); at >= 0 {
			k.hot[at].PerSecond += rate
		} else if rate >= minPerSecond {
			k.hot = append(k.hot, HotKey{Key: entry.key, Server: entry.server, PerSecond: rate})
		}
	}
	for i := range s.big {
		entry := &s.big[i]
		if entry.bytesAt(now) == 0 {
			continue
		}
		if at := slices.IndexFunc(k.big, func(b BigKey) bool { return b.Key.equal(&entry.Key) }); at < 0 {
			k.big = append(k.big, *entry)
		} else if entry.Bytes > k.big[at].Bytes {
			k.big[at] = *entry
		}
	}
}

// Hot returns up to n keys, the hottest first.
func (k *Keys) Hot(n int) []HotKey {
	slices.SortStableFunc(k.hot, func(a, b HotKey) int { return cmp.Compare(b.PerSecond, a.PerSecond) })
	return k.hot[:min(n, len(k.hot))]
}

// Big returns up to n keys, the biggest first.
func (k *Keys) Big(n int) []BigKey {
	slices.SortStableFunc(k.big, func(a, b BigKey) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return k.big[:min(n, len(k.big))]
}
