package redis

import (
	"hash/maphash"
	"time"
)

// recentLife is far longer than the nodes of a cluster take to pass a message on.
const recentLife = time.Second

var recentSeed = maphash.MakeSeed()

// recent remembers the last messages that a cluster's hub delivered, and which
// nodes have sent their copy. Nodes get a message at different times, so a new
// lead may yet send one that the old lead already did.
type recent struct {
	entries [128]recentEntry
	next    int // the oldest
}

type recentEntry struct {
	hash   uint64
	copies uint64 // a set of servers, by their low six bits
	at     time.Duration
}

// isNew notes a server's copy of a message, and reports whether it is to be delivered.
func (r *recent) isNew(message []byte, server int, isLead bool, now time.Duration) bool {
	hash, bit := maphash.Bytes(recentSeed, message), uint64(1)<<(server&63)
	for i := range r.entries {
		if e := &r.entries[(r.next+i)%len(r.entries)]; e.hash == hash && e.copies&bit == 0 && now-e.at < recentLife {
			e.copies |= bit
			return false
		}
	}
	if isLead {
		r.entries[r.next] = recentEntry{hash: hash, copies: bit, at: now}
		r.next = (r.next + 1) % len(r.entries)
	}
	return isLead
}
