package redis

import (
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"nuthatch/internal/glob"
	"nuthatch/internal/topology"
)

// A census counts a pool's subscribers on all workers. Changing it takes a lock,
// and reading it does not.
type census struct {
	mu     sync.Mutex
	topics [topicKinds]sync.Map // by name, *headcount
	hidden [topicKinds]atomic.Int64
	hubs   atomic.Pointer[[]*hub] // those that have had a subscriber
}

type headcount struct {
	subscribers atomic.Int64
	// hidden are those that a server does not count, because each worker
	// subscribes only once.
	hidden atomic.Int64
}

func (c *census) change(kind topicKind, name string, change int, hidden bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	count := c.find(kind, name)
	if count == nil {
		count = new(headcount)
		c.topics[kind].Store(name, count)
	}
	if hidden {
		count.hidden.Add(int64(change))
		c.hidden[kind].Add(int64(change))
	}
	if count.subscribers.Add(int64(change)) == 0 {
		c.topics[kind].Delete(name)
	}
}

func (c *census) addHub(h *hub) {
	c.mu.Lock()
	defer c.mu.Unlock()
	hubs := []*hub{h}
	if others := c.hubs.Load(); others != nil {
		if slices.Contains(*others, h) {
			return // it has rested in between
		}
		hubs = append(hubs, *others...)
	}
	c.hubs.Store(&hubs)
}

// allListenBy reports whether every worker with subscribers has subscribed on the servers of table.
func (c *census) allListenBy(table *topology.Table) bool {
	hubs := c.hubs.Load()
	return hubs == nil || !slices.ContainsFunc(*hubs, func(h *hub) bool {
		by := h.listensBy.Load()
		return by != nil && by != table
	})
}

func (c *census) find(kind topicKind, name string) *headcount {
	found, _ := c.topics[kind].Load(name)
	count, _ := found.(*headcount)
	return count
}

func (c *census) each(kind topicKind, visit func(name string, count *headcount)) {
	c.topics[kind].Range(func(name, count any) bool {
		visit(name.(string), count.(*headcount)) //nolint:errcheck // it holds nothing else
		return true
	})
}

// names lists the topics that have subscribers and match pattern, if it is not nil.
func (c *census) names(kind topicKind, pattern []byte) []string {
	var names []string
	c.each(kind, func(name string, _ *headcount) {
		if pattern == nil || glob.Match(pattern, name) {
			names = append(names, name)
		}
	})
	slices.Sort(names)
	return names
}

// hiddenReceivers is how many more clients get a message than the server counts.
func (c *census) hiddenReceivers(kind topicKind, channel []byte) (hidden int64) {
	if c.hidden[kind].Load() > 0 {
		if count := c.find(kind, unsafe.String(unsafe.SliceData(channel), len(channel))); count != nil {
			hidden = count.hidden.Load()
		}
	}
	if kind == channels && c.hidden[patterns].Load() > 0 {
		c.each(patterns, func(pattern string, count *headcount) {
			if n := count.hidden.Load(); n > 0 && glob.Match(pattern, channel) {
				hidden += n
			}
		})
	}
	return hidden
}
