package redis

import (
	"sync"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
)

// An identity is what CLIENT LIST shows of one client. Its session reads it
// freely, and changes it only through roster.update.
type identity struct {
	prev, next *identity

	id            int64
	client        *proxy.Client // only for its Peer, which never changes
	since         time.Duration
	dialect       proxy.Dialect
	subscriptions [topicKinds]int32
	user          *config.User // nil while it is the default user of a pool without users
	*labels                    // replaced whole, never changed
}

// labels are what a client says of itself.
type labels struct{ name, library, version string }

var noLabels labels

// A roster lists a pool's clients on all workers. Its lock is taken when a client
// comes, goes or changes what the list shows.
type roster struct {
	mu          sync.Mutex
	first, last *identity
	added       int64
}

func (r *roster) add(id *identity, number int64, client *proxy.Client, now time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.added++
	*id = identity{prev: r.last, id: number, client: client, labels: &noLabels, since: now}
	if r.last == nil {
		r.first = id
	} else {
		r.last.next = id
	}
	r.last = id
}

func (r *roster) remove(id *identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if id.prev == nil {
		r.first = id.next
	} else {
		id.prev.next = id.next
	}
	if id.next == nil {
		r.last = id.prev
	} else {
		id.next.prev = id.prev
	}
	id.prev, id.next = nil, nil
}

func (r *roster) update(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// total is the number of clients there have ever been.
func (r *roster) total() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.added
}

// list copies the identities that are wanted.
func (r *roster) list(wanted func(*identity) bool) []identity {
	r.mu.Lock()
	defer r.mu.Unlock()
	var found []identity
	for id := r.first; id != nil; id = id.next {
		if wanted(id) {
			found = append(found, *id)
		}
	}
	return found
}

func (id *identity) subscribes() bool { return id.subscriptions != [topicKinds]int32{} }
