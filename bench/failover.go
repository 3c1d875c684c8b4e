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

// A failoverRow is one row of the -failover table.
type failoverRow struct {
	name    string
	measure func(t testbed.T, o options, engine string) figure
}

var failoverRows = []failoverRow{
	{"cluster asked", resumeRow(clusterStage, func(s stage) { s.ask() })},
	{"cluster killed", resumeRow(clusterStage, func(s stage) { s.master.Kill() })},
	{"cluster frozen", resumeRow(clusterStage, func(s stage) { s.master.Pause() })},
	{"sentinel asked", resumeRow(sentinelStage, func(s stage) { s.ask() })},
	{"sentinel killed", resumeRow(sentinelStage, func(s stage) { s.master.Kill() })},
	{"sentinel frozen", resumeRow(sentinelStage, func(s stage) { s.master.Pause() })},
	{"migration", measureMigration},
}

func measureFailover(t testbed.T, o options) {
	rows := selectRows(t, o, failoverRows, func(r failoverRow) string { return r.name })
	fmt.Printf("One worker on %s. A time is the worst of %d runs, from the cluster or the sentinel\n", o.engines[0], o.runs)
	fmt.Println("naming the new master until that has run a write which came through the proxy.")
	missed := 0
	for _, row := range rows {
		testbed.Check(t, testbed.Run(func(t testbed.T) {
			f := row.measure(t, o, o.engines[0])
			f.name = row.name
			if fmt.Println(f); !f.met() {
				missed++
			}
		}))
	}
	if missed > 0 {
		t.Errorf("%d figures missed their target", missed)
	}
}

// A starter starts a proxy for one pool.
type starter func(t testbed.T, pool testbed.Pool) *testbed.Proxy

func starterOf(o options, engine string) starter {
	return func(t testbed.T, pool testbed.Pool) *testbed.Proxy {
		return testbed.StartNuthatch(t, testbed.ProxyOptions{Binary: o.nuthatch, Engine: engine, Workers: 1, Pools: []testbed.Pool{pool}})
	}
}

func clusterStage(t testbed.T, start starter) stage {
	c := testbed.StartCluster(t, testbed.ClusterOptions{Replicas: 1, NodeTimeout: silenceTime})
	master, replica := c.Nodes[0], c.Nodes[3]
	pool := clusterPool(testbed.TCP(t), master.Addr)
	start(t, pool).AwaitLog("cluster ok")
	witness := replica.Dial() // the winner of an election is the first to know
	return stage{
		listen: pool.Listen, key: c.Tags("k", master, 1)[0].Text, master: master.Server, replica: replica.Server,
		named: func() bool { return strings.Contains(witness.Do("CLUSTER", "NODES"), "myself,master") },
		ask:   func() { witness.Want(testbed.OK, "CLUSTER", "FAILOVER") },
	}
}

func sentinelStage(t testbed.T, start starter) stage {
	g := testbed.StartGroup(t, "s0", 1, "")
	master, replica := g.Servers[0], g.Servers[1]
	sentinel := testbed.StartSentinels(t, testbed.SentinelOptions{DownAfter: silenceTime}, g).Nodes[0]
	pool := testbed.Pool{
		Name: "bench", Listen: testbed.TCP(t), Redis: true, Servers: testbed.ServerLines(master.Addr),
		Settings: []string{fmt.Sprintf("sentinels: [%s]", sentinel.Addr)},
	}
	start(t, pool).AwaitLog("master found")
	witness, port := sentinel.Dial(), testbed.Bulk(strconv.Itoa(replica.Addr.Port))
	return stage{
		listen: pool.Listen, key: "k", master: master, replica: replica,
		named: func() bool { return strings.HasSuffix(witness.Do("SENTINEL", "get-master-addr-by-name", g.Name), port) },
		ask:   func() { witness.Want(testbed.OK, "SENTINEL", "failover", g.Name) },
	}
}

func resumeRow(set func(testbed.T, starter) stage, fault func(stage)) func(testbed.T, options, string) figure {
	return func(t testbed.T, o options, engine string) figure {
		var millis []float64
		for range o.runs {
			testbed.Check(t, testbed.Run(func(t testbed.T) {
				millis = append(millis, set(t, starterOf(o, engine)).timeToResume(t, fault).Seconds()*1000)
			}))
		}
		return figure{value: slices.Max(millis), limit: resumeLimitMillis, unit: "ms", note: fmt.Sprintf("median %.0f ms", median(millis))}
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

func measureMigration(t testbed.T, o options, engine string) figure {
	c := testbed.StartCluster(t, testbed.ClusterOptions{NodeTimeout: testbed.Patience})
	from, to := c.Nodes[0], c.Nodes[1]
	pool := clusterPool(testbed.TCP(t), from.Addr)
	starterOf(o, engine)(t, pool).AwaitLog("cluster ok")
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
	note := fmt.Sprintf("errors or wrong replies in %d, while %d slots moved and the nodes turned away %d commands", replies, migratedSlots, refusals)
	if len(faults) > 0 {
		note += "; the first: " + faults[0]
	}
	return figure{value: float64(len(faults)), limit: 1, note: note}
}
