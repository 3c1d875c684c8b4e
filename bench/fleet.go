package main

import (
	"fmt"
	"strings"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A fleet is the servers behind a pool. Contenders share it: each puts a key
// where it pleases, but all put the same value.
type fleet []*testbed.Server

type fleetKind struct {
	memcached, cluster, tls bool
	shards                  int
}

// A yard starts fleets on demand and keeps them until its T ends.
type yard struct {
	t      testbed.T
	cpus   cpuPlan
	tls    *testbed.TLS
	fleets map[fleetKind]fleet
}

func newYard(t testbed.T, cpus cpuPlan) *yard {
	return &yard{t: t, cpus: cpus, tls: testbed.NewTLS(t), fleets: map[fleetKind]fleet{}}
}

// fleet reports failure to t, whose own life may be shorter than the servers'.
func (y *yard) fleet(t testbed.T, s setup) fleet {
	kind := fleetKind{s.Protocol != load.RESP, s.cluster, s.serverTLS, s.shards}
	if y.fleets[kind] == nil {
		y.fleets[kind] = y.start(keptBy{t, y.t}, kind, y.cpus.load.wrapper())
	}
	return y.fleets[kind]
}

func (y *yard) start(t testbed.T, kind fleetKind, pin testbed.Wrapper) (f fleet) {
	if kind.cluster {
		for _, node := range testbed.StartCluster(t, testbed.ClusterOptions{Masters: kind.shards, NodeTimeout: testbed.Patience, Wrapper: pin}).Nodes {
			f = append(f, node.Server)
		}
		return f
	}
	start, o := testbed.StartRedis, testbed.ServerOptions{Wrapper: pin}
	if kind.memcached {
		start = testbed.StartMemcached
	}
	if kind.tls {
		o.TLS = y.tls
	}
	for range kind.shards {
		f = append(f, start(t, o))
	}
	return f
}

// served returns how many keys the servers have found or stored, whichever s asks of them.
func (f fleet) served(t testbed.T, s setup) (sum int) {
	redisField, memcachedField := "keyspace_hits", "get_hits"
	if s.Writes {
		redisField, memcachedField = "cmdstat_set", "total_items"
	}
	for _, server := range f {
		if s.Protocol == load.RESP {
			sum += server.Info(redisField)
		} else {
			sum += memcachedStat(t, server, memcachedField)
		}
	}
	return sum
}

func (f fleet) cpuTime(t testbed.T) (sum time.Duration) {
	for _, server := range f {
		sum += cpuTime(t, server.Process)
	}
	return sum
}

func memcachedStat(t testbed.T, server *testbed.Server, field string) (n int) {
	c := testbed.Dial(t, server.Addr)
	defer c.Close()
	_, rest, _ := strings.Cut(c.Ask("stats\r\n"), "STAT "+field+" ")
	_, err := fmt.Sscan(rest, &n)
	testbed.Check(t, err)
	return n
}

// keptBy is a T whose processes live until owner ends.
type keptBy struct {
	testbed.T
	owner testbed.T
}

func (k keptBy) Cleanup(f func()) { k.owner.Cleanup(f) }
