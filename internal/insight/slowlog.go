package insight

import (
	"net/netip"
	"sync"
	"time"
)

// slowEntries is Redis's default length of its slow log.
const slowEntries = 128

// A SlowEntry is a request that a server took long to answer, or never did.
type SlowEntry struct {
	ID      int64
	At      time.Duration // when it ended
	Took    time.Duration
	Command string
	Key     Key
	Server  string
	Client  netip.AddrPort // invalid for a unix socket, or a client that had left
}

// A SlowLog holds a pool's latest slow requests, from all workers. The zero value is empty.
type SlowLog struct {
	mu      sync.Mutex
	entries [slowEntries]SlowEntry
	next    int64 // the ID of the next entry
	first   int64 // that of the first since Reset
}

// Add copies entry and numbers it. It never waits: if the log is in use, the entry is dropped.
func (l *SlowLog) Add(entry *SlowEntry) {
	if !l.mu.TryLock() {
		return
	}
	defer l.mu.Unlock()
	slot := &l.entries[l.next%slowEntries]
	*slot = *entry
	slot.ID = l.next
	l.next++
}

// Entries returns the log, newest first.
func (l *SlowLog) Entries() []SlowEntry {
	entries := make([]SlowEntry, 0, slowEntries)
	l.mu.Lock()
	defer l.mu.Unlock()
	for id := l.next - 1; id >= max(l.first, l.next-slowEntries); id-- {
		entries = append(entries, l.entries[id%slowEntries])
	}
	return entries
}

// Reset empties the log.
func (l *SlowLog) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.first = l.next
}
