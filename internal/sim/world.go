package sim

import (
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"nuthatch/internal/buffer"
	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

const (
	// An act that takes more of either than this will never end.
	maxActTime  = 5 * time.Minute
	maxActSteps = 1_000_000

	// feedRestTime is longer than any timeout of a run.
	feedRestTime = 6 * time.Second

	// latency is the longest that a healthy party takes to notice something.
	latency = 300 * time.Microsecond
)

// A world is one run.
type world struct {
	scenario
	clock
	dice
	ledger

	memory   *buffer.Budget
	topology *topology.Pool
	monitor  monitor
	engines  []*engine
	servers  []*server
	shards   []*shard // of a cluster or Sentinel pool
	gossip   gossip
	visitors []*client // every client so far; a client's port is its index

	cached [slots][]*part // reads that a client may cache, and that no write has outdated
	feeds  bool           // workers have connections for messages, which outlive their subscribers

	calm        bool // faults have stopped
	reshaped    bool // a reload has changed the servers
	backendShed bool
	counts      []int  // by event
	scratch     []byte // for a message on its way into a pipe
	trace       io.Writer
}

// A violation is a broken promise. It ends the run, as a panic.
type violation string

// Run plays the scenario of seed. The error says which check failed, or where
// the core panicked. Each step is written to trace, unless that is nil.
func Run(seed uint64, trace io.Writer) (Coverage, error) {
	return run(seed, trace, func(w *world) {
		w.build(seed, newScenario(w.dice))
		w.playFaults()
		if !w.drain {
			w.playRecovery()
			if seed%2 == 0 {
				w.playRest()
			}
		}
		w.playShutdown()
	})
}

func run(seed uint64, trace io.Writer, play func(*world)) (coverage Coverage, err error) {
	w := &world{dice: newDice(seed), counts: make([]int, len(events)), trace: trace}
	defer func() {
		coverage = w.coverage()
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("seed %d (%s) at %v: %s", seed, w.load, w.now, cause)
		default:
			err = fmt.Errorf("seed %d (%s) at %v: panic: %v\n%s", seed, w.load, w.now, cause, debug.Stack())
		}
	}()
	play(w)
	return nil, nil
}

func (w *world) build(seed uint64, s scenario) {
	w.scenario = s
	if w.trace != nil {
		fmt.Fprintln(w.trace, &w.scenario)
	}
	w.now = time.Second
	log := slog.New(logWatcher{w})
	w.memory = buffer.NewBudget(w.budget, w.workers)
	w.topology = topology.NewPool(w.pool, log)
	if w.layout == static {
		for i := range w.hosts {
			s := newServer(w, i)
			s.group = lineOf(w.pool, s)
			w.servers = append(w.servers, s)
		}
	} else {
		w.buildShards()
	}
	w.monitor.start(w)
	pools := []*proxy.Pool{proxy.NewPool(w.topology, w.dialect.protocol())}
	for i := range w.workers {
		options := proxy.Options{Index: i, Pools: pools, Budget: w.memory, Log: log, Seed: seed, Poison: true}
		if seed%3 == 0 {
			options.Crowd = 10 // so that a few clients make a worker gather their requests
		}
		w.engines = append(w.engines, newEngine(w, options))
	}
}

func (w *world) playFaults() {
	for range w.clients {
		w.after(w.delay(w.span), newClient(w, oneOf(w.dice, w.engines...), randomHabits(w)).connect)
	}
	for _, s := range w.servers {
		s.planFaults()
	}
	w.planReshaping()
	w.scheduleReloads()
	w.planTransfers()
	if w.drain {
		at := w.delay(2 * w.span)
		for _, e := range w.engines {
			w.after(at+w.delay(latency), func() { e.post(e.drain) })
		}
	}
	w.playOut()
	if w.layout == static {
		for _, s := range w.servers {
			s.checkConnections()
		}
	}
}

// playRecovery shows that the faults have left nothing behind.
func (w *world) playRecovery() {
	w.note("world", "faults stop", nil)
	w.calm, w.backendShed = true, false
	for _, s := range w.servers {
		s.troubled = false
	}
	for _, e := range w.engines {
		w.after(w.delay(latency), newClient(w, e, habits{requests: 6, depth: 3}).connect)
	}
	w.playOut()
}

func (w *world) playShutdown() {
	for _, e := range w.engines {
		e.post(e.closeAll)
	}
	w.playOut()
	w.checkClosed()
}

// playOut runs until nothing is left to happen, which takes workers that ask
// for no further turn once they are idle.
func (w *world) playOut() {
	end := w.now + maxActTime
	for steps, busyAt := 0, w.now; w.step(); steps++ {
		if !w.onlyFeeding() {
			busyAt = w.now
		} else if w.now-busyAt > feedRestTime {
			break
		}
		if w.now > end || steps > maxActSteps {
			w.fail("no rest after %d steps; %d bytes are buffered", steps, w.buffered())
		}
	}
	w.checkRest()
}

// onlyFeeding reports whether all that is left is the timers of workers that
// watch the routing table on behalf of their feeds.
func (w *world) onlyFeeding() bool {
	if !w.feeds || len(w.alarms) > len(w.engines) {
		return false
	}
	timers := 0
	for _, e := range w.engines {
		if e.next.armed && len(e.ready)+len(e.mail) == 0 {
			timers++
		}
	}
	return timers == len(w.alarms) && !slices.ContainsFunc(w.visitors, func(c *client) bool { return !c.closed })
}

// soon sets a for when a healthy party would have noticed something.
func (w *world) soon(a *alarm) {
	if !a.armed || a.at > w.now+latency {
		w.set(a, w.now+w.delay(latency))
	}
}

func (w *world) fail(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// note adds a line to the trace. It borrows data.
func (w *world) note(who, what string, data []byte) {
	switch {
	case w.trace == nil:
	case data == nil:
		fmt.Fprintf(w.trace, "%12.6f %s: %s\n", w.now.Seconds(), who, what)
	default:
		fmt.Fprintf(w.trace, "%12.6f %s: %s %d %.100q\n", w.now.Seconds(), who, what, len(data), data)
	}
}
