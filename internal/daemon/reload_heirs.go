package daemon

import (
	"maps"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/proxy"
)

const (
	// heirPatience is how long a reload waits for clients that cannot move yet.
	heirPatience = 3 * time.Second
	heirTick     = 10 * time.Millisecond
)

// moveToHeirs hands the clients of some pools to others, as an upgrade hands
// them to another process.
func (p *Proxy) moveToHeirs(heirs map[int]Pool) {
	if len(heirs) == 0 {
		return
	}
	var mu sync.Mutex
	releases := map[uint64]chan bool{}
	relay := &proxy.Handover{
		Moves: func(pool int) bool { return heirs[pool].Core != nil },
		Send: func(h proxy.Handoff) {
			whole := make(chan bool, 1)
			mu.Lock()
			defer mu.Unlock()
			releases[h.ID] = whole
			go func() {
				release := p.group.AdoptMoved(h.FD, heirs[h.Pool].Index, h.State, h.Input)
				release(<-whole)
			}()
		},
		Release: func(id uint64, whole bool) {
			mu.Lock()
			defer mu.Unlock()
			releases[id] <- whole
			delete(releases, id)
		},
	}
	before := p.poolCounts(slices.Collect(maps.Keys(heirs))...)
	p.group.Each(func(w *proxy.Worker) { w.HandOver(relay) })
	for deadline := time.Now().Add(heirPatience); p.clientsLeaving() > 0 && time.Now().Before(deadline); {
		time.Sleep(heirTick)
	}
	p.group.Each(func(w *proxy.Worker) { w.HandOver(nil) })
	after := p.poolCounts(slices.Collect(maps.Keys(heirs))...)
	for old, heir := range heirs {
		p.inheritGaps(heir, gapsSince(&before[old], &after[old]))
	}
}

// clientsLeaving counts the clients that the handover under way has yet to move.
func (p *Proxy) clientsLeaving() (count int) {
	p.group.Each(func(w *proxy.Worker) { count += w.Leaving() })
	return count
}
