package sim

import (
	"container/heap"
	"time"
)

// An alarm is something that is to happen. It is set for one time at most.
type alarm struct {
	run   func()
	at    time.Duration
	order uint64 // breaks ties: first set, first run
	index int
	armed bool
}

// A clock jumps from one alarm to the next.
type clock struct {
	now    time.Duration
	alarms alarmHeap
	sets   uint64
}

// set has a run at that time, unless it is to run sooner.
func (c *clock) set(a *alarm, at time.Duration) {
	at = max(at, c.now)
	if a.armed && a.at <= at {
		return
	}
	c.sets++
	a.at, a.order = at, c.sets
	if a.armed {
		heap.Fix(&c.alarms, a.index)
		return
	}
	a.armed = true
	heap.Push(&c.alarms, a)
}

func (c *clock) after(delay time.Duration, run func()) { c.set(&alarm{run: run}, c.now+delay) }

// step runs the next alarm and reports whether there was one.
func (c *clock) step() bool {
	if len(c.alarms) == 0 {
		return false
	}
	a := heap.Pop(&c.alarms).(*alarm)
	c.now, a.armed = a.at, false
	a.run()
	return true
}

type alarmHeap []*alarm

func (h alarmHeap) Len() int { return len(h) }

func (h alarmHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || (h[i].at == h[j].at && h[i].order < h[j].order)
}

func (h alarmHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *alarmHeap) Push(x any) {
	a := x.(*alarm)
	a.index = len(*h)
	*h = append(*h, a)
}

func (h *alarmHeap) Pop() any {
	last := len(*h) - 1
	a := (*h)[last]
	*h = (*h)[:last]
	return a
}
