package sim

import (
	"math"
	"slices"
	"testing"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// converse gives play one worker and a pool on the first three of four Redis
// servers, with no fault but those that it makes. The seeds vary only the timing.
func converse(t *testing.T, play func(*world)) {
	t.Helper()
	for seed := range uint64(20) {
		s := scenario{
			load: chatter, dialect: redisDialect, features: allFeatures, workers: 1, budget: 64 << 20,
			valueBytes: 16, pipeBytes: 4 << 10, span: time.Second, chances: make([]int, len(events)), hosts: 4,
		}
		s.pool = &config.Pool{
			Name: "sim", Redis: true, Servers: lines("server0", "server1", "server2"),
			Placement:         placement.Rule{Tag: "{}", Distribution: placement.Modula},
			ServerConnections: 1, ExclusiveConnections: plentyExclusive,
			AutoEjectHosts: true, ServerFailureLimit: 1, ServerRetryTimeout: time.Second,
		}
		s.first = s.pool
		_, err := run(seed, nil, func(w *world) {
			w.build(seed, s)
			play(w)
			w.playOut()
			w.playShutdown()
		})
		check(t, err)
	}
}

func lines(names ...string) (servers []config.Server) {
	for _, name := range names {
		servers = append(servers, config.Server{Name: name, Host: name, Port: 1, Weight: 1})
	}
	return servers
}

// say connects a client that pipelines script, with slot for its keys.
func (w *world) say(slot int, script ...composer) {
	c := newClient(w, w.engines[0], habits{depth: math.MaxInt})
	c.script, c.pinned = script, &slot
	c.connect()
}

func (w *world) playUntil(done func() bool) {
	for !done() {
		if !w.step() {
			w.fail("the conversation ended early")
		}
	}
}

// awaitDial returns the first link of s, before the proxy knows that it is connected.
func (s *server) awaitDial() *link {
	s.world.playUntil(func() bool { return len(s.links) > 0 })
	return s.links[0]
}

func (w *world) reloadWith(edit func(*config.Pool)) {
	next := *w.pool
	edit(&next)
	w.reload(&next)
}

func (w *world) ownerOf(slot int) *server {
	return w.servers[slices.IndexFunc(w.servers, func(s *server) bool { return s.owns(slot) })]
}

func (w *world) expectOnce(e event) {
	if w.playOut(); w.counts[e] != 1 {
		w.fail("%q happened %d times, want once", events[e].name, w.counts[e])
	}
}

func TestConversationNoFeedIsDialledAfterCloseAll(t *testing.T) {
	converse(t, func(w *world) {
		sub := new(subscription)
		w.say(0, sub.composeSubscribe, sub.composeUnsubscribe)
		w.playOut()
		e := w.engines[0]
		e.post(e.closeAll)
		w.playUntil(func() bool { return e.closed })
		w.reloadWith(func(p *config.Pool) { p.Servers = lines("server0", "server1", "server2", "server3") })
	})
}

func TestConversationWatchInFlightIsLostToAnEjection(t *testing.T) {
	converse(t, func(w *world) {
		// The key is to move although its own server stays.
		ejected := w.servers[0]
		after := placement.New(w.pool.Placement, []placement.Node{
			{Name: "server0", Weight: 1, Ejected: true}, {Name: "server1", Weight: 1}, {Name: "server2", Weight: 1},
		})
		slot := 0
		for ejected.owns(slot) || w.servers[after.Locate([]byte(w.keyOf(slot)))].owns(slot) {
			slot++
		}
		tx := new(transaction)
		w.say(slot, tx.composeWatch, literal("MULTI\r\n", "+OK"), tx.queueing(redisIncr), tx.composeExec)
		w.ownerOf(slot).awaitDial().busyUntil = w.now + 10*time.Millisecond
		ejected.trouble()
		w.topology.Failed(ejected.group, w.now, w.now, "Connection refused")
		w.engines[0].post(w.engines[0].worker.Refresh)
		w.expectOnce(watchLost)
	})
}

func TestConversationNewTimeoutEndsAWait(t *testing.T) {
	converse(t, func(w *world) {
		w.say(0, redisGet)
		s := w.ownerOf(0)
		s.awaitDial().dead, s.troubled = true, true
		w.after(3*time.Second, func() { w.reloadWith(func(p *config.Pool) { p.Timeout = time.Second }) })
		w.expectOnce(requestTimedOut)
	})
}

func TestConversationWaiterFollowsItsKey(t *testing.T) {
	for name, edit := range map[string]func(*config.Pool, *server){
		"to the only server left": func(p *config.Pool, _ *server) { p.Servers = lines("server3") },
		"to a new address": func(p *config.Pool, old *server) {
			p.Servers = slices.Clone(p.Servers)
			p.Servers[old.group].Host = "server3"
		},
	} {
		t.Run(name, func(t *testing.T) {
			converse(t, func(w *world) {
				w.say(0, redisListPop)
				w.playUntil(func() bool { return len(w.entries) > 0 })
				pop := &w.entries[0].parts[0]
				w.playUntil(func() bool { return pop.ran })
				old := pop.link
				w.reloadWith(func(p *config.Pool) { edit(p, old.server) })
				w.playUntil(func() bool { return old.waiter == nil })
				waited := w.now - w.monitor.placedAt
				// Its own timeout may come first; otherwise the proxy has closed the link.
				if w.playOut(); waited > 2*lateRefresh || (old.dead && pop.link.server != w.servers[3]) {
					w.fail("the waiter left %s after %v, and ended on %s", old.name, waited, pop.link.name)
				}
			})
		})
	}
}
