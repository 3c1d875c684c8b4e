package redis

import (
	"hash/maphash"
	"time"
)

// recentLife is far longer than the nodes of a cluster take to pass a message on.
const recentLife = time.Second

var recentSeed = maphash.MakeSeed()

// recent remembers the last messages that a cluster's hub saw, and which nodes
// have sent their copy. Nodes get a message at different times, so a new lead may
// yet send one that the old lead already did. Messages carry no ID: a node's nth
// copy of a text is taken for the nth message with that text, so those that come
// before the lead's must be noted too.
type recent struct {
	entries [128]recentEntry
	next    int // the oldest
}

type recentEntry struct {
	hash      uint64
	copies    uint64 // a set of servers, by their low six bits
	at        time.Duration
	delivered bool
}

// isNew notes a server's copy of a message, which it borrows, and reports whether
// it is to be delivered.
func (r *recent) isNew(message []byte, server int, isLead bool, now time.Duration) bool {
	bit := uint64(1) << (server & 63)
	e := r.entryLacking(bit, maphash.Bytes(recentSeed, message), now)
	isNew := isLead && !e.delivered
	e.copies |= bit
	e.delivered = e.delivered || isLead
	return isNew
}

// entryLacking returns the oldest entry for hash that lacks a copy, or else a new one.
func (r *recent) entryLacking(bit, hash uint64, now time.Duration) *recentEntry {
	for i := range r.entries {
		if e := &r.entries[(r.next+i)%len(r.entries)]; e.hash == hash && e.copies&bit == 0 && now-e.at < recentLife {
			return e
		}
	}
	e := &r.entries[r.next]
	*e = recentEntry{hash: hash, at: now}
	r.next = (r.next + 1) % len(r.entries)
	return e
}
