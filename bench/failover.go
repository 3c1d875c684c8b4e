package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/testbed"
)

const (
	resumeLimitMillis = 250
	migratedSlots     = 3000

	// silenceTime is how long the cluster or the sentinel waits for a silent master.
	silenceTime = 2 * time.Second
)

// A stage is a proxy, and a shard that is about to lose its master.
type stage struct {
	listen          testbed.Addr
	key             string
	master, replica *testbed.Server
	// named reports whether the cluster or the sentinel has named the replica as master.
	named func() bool
	// ask requests a failover from a master that works.
	ask func()
}

var failoverTrials = []trial{
	{"cluster asked", resumeRow(clusterStage, func(s stage) { s.ask() })},
	{"cluster killed", resumeRow(clusterStage, func(s stage) { s.master.Kill() })},
	{"cluster frozen", resumeRow(clusterStage, func(s stage) { s.master.Pause() })},
	{"sentinel asked", resumeRow(sentinelStage, func(s stage) { s.ask() })},
	{"sentinel killed", resumeRow(sentinelStage, func(s stage) { s.master.Kill() })},
	{"sentinel frozen", resumeRow(sentinelStage, func(s stage) { s.master.Pause() })},
	{"migration", measureMigration},
}

func measureFailover(t testbed.T, o options) string {
	method := fmt.Sprintf("One worker. A time is the worst of %d runs, from the cluster or the sentinel naming the new master\n"+
		"until that has run a write which came through the proxy.", o.runs)
	return runTrials(t, o, method, failoverTrials, o.engines[:1])
}

func (l lab) serve(pool testbed.Pool) *testbed.Proxy {
	return testbed.StartNuthatch(l.t, testbed.ProxyOptions{Binary: l.binary, Engine: l.engine, Workers: 1, Pools: []testbed.Pool{pool}})
}

func clusterPool(listen, seed testbed.Addr) testbed.Pool {
	return testbed.Pool{Name: "bench", Listen: listen, Redis: true, Servers: testbed.ServerLines(seed), Settings: []string{"cluster: true"}}
}

func clusterStage(l lab) stage {
	t := l.t
	c := testbed.StartCluster(t, testbed.ClusterOptions{Replicas: 1, NodeTimeout: silenceTime})
	master, replica := c.Nodes[0], c.Nodes[3]
	pool := clusterPool(testbed.TCP(t), master.Addr)
	l.serve(pool).AwaitLog("cluster ok")
	witness := replica.Dial() // the winner of an election is the first to know
	return stage{
		listen: pool.Listen, key: c.Tags("k", master, 1)[0].Text, master: master.Server, replica: replica.Server,
		named: func() bool { return strings.Contains(witness.Do("CLUSTER", "NODES"), "myself,master") },
		ask:   func() { witness.Want(testbed.OK, "CLUSTER", "FAILOVER") },
	}
}

func sentinelStage(l lab) stage {
	t := l.t
	g := testbed.StartGroup(t, "s0", 1, "")
	master, replica := g.Servers[0], g.Servers[1]
	sentinel := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: silenceTime}, g).Nodes[0]
	pool := testbed.Pool{
		Name: "bench", Listen: testbed.TCP(t), Redis: true, Servers: testbed.ServerLines(master.Addr),
		Settings: []string{fmt.Sprintf("sentinels: [%s]", sentinel.Addr)},
	}
	l.serve(pool).AwaitLog("master found")
	witness, port := sentinel.Dial(), testbed.Bulk(strconv.Itoa(replica.Addr.Port))
	return stage{
		listen: pool.Listen, key: "k", master: master, replica: replica,
		named: func() bool { return strings.HasSuffix(witness.Do("SENTINEL", "get-master-addr-by-name", g.Name), port) },
		ask:   func() { witness.Want(testbed.OK, "SENTINEL", "failover", g.Name) },
	}
}

func resumeRow(set func(lab) stage, fault func(stage)) func(lab) []figure {
	return func(l lab) []figure {
		var millis []float64
		for range l.runs {
			testbed.Check(l.t, testbed.Run(func(t testbed.T) {
				fresh := l
				fresh.t = t
				millis = append(millis, set(fresh).timeToResume(t, fault).Seconds()*1000)
			}))
		}
		note := fmt.Sprintf("median %.0f ms", median(millis))
		return []figure{{name: "writes resume", value: slices.Max(millis), limit: resumeLimitMillis, unit: "ms", note: note}}
	}
}

// timeToResume keeps one client writing throughout a failover.
func (s stage) timeToResume(t testbed.T, fault func(stage)) time.Duration {
	// The write says which server ran it, since the old master may go on acknowledging.
	const identify = "redis.call('INCR', KEYS[1]) return string.match(redis.call('INFO', 'server'), 'tcp_port:(%d+)')"
	request, promoted := testbed.Request("EVAL", identify, "1", s.key), strconv.Itoa(s.replica.Addr.Port)
	c := testbed.Dial(t, s.listen)
	c.Exchange(request, testbed.Bulk(strconv.Itoa(s.master.Addr.Port)))

	resumed := make(chan time.Time, 1)
	go func() {
		defer close(resumed)
		for end := time.Now().Add(testbed.Patience); time.Now().Before(end) && c.Write(request) == nil; time.Sleep(time.Millisecond) {
			if reply, err := testbed.ReadValue(c.Within(testbed.Patience)); err != nil {
				return
			} else if reply.Text == promoted {
				resumed <- time.Now()
				return
			}
		}
	}()

	fault(s)
	// The last moment at which it was not named, so that polling errs against the proxy.
	unnamed := time.Now()
	for end := unnamed.Add(testbed.Patience); ; time.Sleep(time.Millisecond) {
		asked := time.Now()
		if s.named() {
			break
		}
		if unnamed = asked; asked.After(end) {
			t.Fatalf("no failover within %v", testbed.Patience)
		}
	}
	at, ok := <-resumed
	if !ok {
		t.Fatalf("writes did not resume")
	}
	return at.Sub(unnamed)
}

func measureMigration(l lab) []figure {
	t := l.t
	c := testbed.StartCluster(t, testbed.ClusterOptions{NodeTimeout: testbed.Patience})
	from, to := c.Nodes[0], c.Nodes[1]
	pool := clusterPool(testbed.TCP(t), from.Addr)
	l.serve(pool).AwaitLog("cluster ok")
	load := testbed.StartOrderedLoad(t, pool.Listen, c.Tags("k", from, migratedSlots), 8, 1)
	load.Migrate(c, from, to)
	replies, faults := load.Stop()

	refusals := 0
	for _, code := range []string{"ASK", "MOVED", "TRYAGAIN"} {
		refusals += from.Errors(code) + to.Errors(code)
	}
	if refusals == 0 {
		t.Fatalf("the load never met a migration")
	}
	note := fmt.Sprintf("in %d, while %d slots moved and the nodes turned away %d commands", replies, migratedSlots, refusals)
	if len(faults) > 0 {
		note += "; the first: " + faults[0]
	}
	return []figure{{name: "errors or wrong replies", value: float64(len(faults)), limit: 1, note: note}}
}
