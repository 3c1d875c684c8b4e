package daemon

import (
	"errors"
	"io"

	"nuthatch/internal/config"
	"nuthatch/internal/handover"
)

// arrivals are the clients that come from the old process.
type arrivals struct {
	proxy   *Proxy
	from    []handover.Pool
	waiting map[uint64]func(whole bool) // for their release
	taken   int

	matched *[]Pool      // the pools that heirs was made from; a reload replaces them
	heirs   map[int]Pool // by the old process's index
}

// receive returns when the old process has closed the link.
func (a *arrivals) receive(link *handover.Link) {
	for {
		m, fd, err := link.Receive()
		if err != nil {
			a.end(err)
			return
		}
		if m.Type == handover.Client {
			a.adopt(m, fd)
			_ = link.Send(handover.Message{Type: handover.Adopted, ID: m.ID}) // Receive finds a broken link too
			continue
		}
		handover.CloseSocket(fd)
		if m.Type == handover.Gaps {
			a.inheritGaps(m)
		}
		if release := a.waiting[m.ID]; m.Type == handover.Release && release != nil {
			delete(a.waiting, m.ID)
			release(m.Whole)
			a.taken++
		}
	}
}

// adopt takes fd, and m's state and input.
func (a *arrivals) adopt(m handover.Message, fd int) {
	pool, ok := a.poolFor(m.Pool)
	switch {
	case fd == handover.NoSocket:
		a.proxy.log.Warn("closing client", "reason", "no descriptor is free to take it over")
	case !ok:
		handover.CloseSocket(fd)
	default:
		a.waiting[m.ID] = a.proxy.group.AdoptMoved(fd, pool.Index, m.State, m.Input)
	}
}

// poolFor returns the pool that continues one of the old process's.
func (a *arrivals) poolFor(oldIndex int) (Pool, bool) {
	if pools := a.proxy.pools.Load(); pools != a.matched {
		configs := make([]*config.Pool, len(*pools))
		for i, pool := range *pools {
			configs[i] = pool.Topology.Config()
		}
		a.matched, a.heirs = pools, map[int]Pool{}
		for i, at := range matchPools(a.from, identify(configs)) {
			if at >= 0 {
				a.heirs[a.from[i].Index] = (*pools)[at]
			}
		}
	}
	pool, ok := a.heirs[oldIndex]
	return pool, ok
}

// end closes the clients that were never released: what they were sent is unknown.
func (a *arrivals) end(cause error) {
	for _, release := range a.waiting {
		release(false)
	}
	if errors.Is(cause, io.EOF) && len(a.waiting) == 0 {
		a.proxy.log.Info("took over", "clients", a.taken)
		return
	}
	a.proxy.log.Warn("the handover was cut short", "clients", a.taken, "closed", len(a.waiting), "error", cause.Error())
}
