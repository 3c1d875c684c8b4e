package main

import (
	"fmt"
	"slices"
	"strings"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A role says what a contender's figures are for.
type role int

const (
	candidate role = iota // the nuthatch that targets apply to
	peer
	direct   // no proxy: one server
	control  // the candidate without the row's feature
	baseline // the binary of -baseline
)

const nutcrackerName = "nutcracker"

// A contender is one line of a row: a proxy with its defaults, but for what setup says.
type contender struct {
	name   string
	role   role
	engine string // nuthatch only
	setup  setup
	start  func(testbed.T, site) *testbed.Process // nil for direct
}

// A site says where a proxy listens, forwards and runs.
type site struct {
	setup
	listen, adminAddr testbed.Addr
	servers           []testbed.Addr
	tls               *testbed.TLS
	pin               testbed.Wrapper
}

// contenders lists those that can run r.
func contenders(o options, r row) []contender {
	without := baseSetup.with(r.changes...)
	if r.layout == ownCore {
		without.workers = o.workers
	}
	s := without
	if r.feature != nil {
		s = s.with(r.feature)
	}
	var list []contender
	if o.peers && r.layout == ownCore {
		list = append(list, contender{name: "direct", role: direct, setup: s})
	}
	if o.peers && r.againstPeers != nil {
		if !s.cluster {
			list = append(list, contender{name: nutcrackerName, role: peer, setup: s, start: startNutcracker})
		}
		if o.predixy != "" && s.Protocol == load.RESP {
			list = append(list, contender{name: "predixy", role: peer, setup: s, start: predixy(o.predixy)})
		}
	}
	for _, engine := range o.engines {
		if o.baseline != "" {
			list = append(list, contender{"baseline " + engine, baseline, engine, s, nuthatch(o.baseline, engine)})
		}
		if r.feature != nil {
			list = append(list, contender{"nuthatch " + engine + ", " + r.control, control, engine, without, nuthatch(o.nuthatch, engine)})
		}
		list = append(list, contender{"nuthatch " + engine, candidate, engine, s, nuthatch(o.nuthatch, engine)})
	}
	return list
}

func (s site) pools() []testbed.Pool {
	pool := testbed.Pool{Name: "bench", Listen: s.listen, Redis: s.Protocol == load.RESP, Servers: testbed.ServerLines(s.servers...)}
	if s.cluster {
		pool = clusterPool(s.listen, s.servers[0])
	}
	if s.clientTLS {
		pool.Settings = append(pool.Settings, "tls_cert: "+s.tls.Cert.CertFile, "tls_key: "+s.tls.Cert.KeyFile)
	}
	if s.serverTLS {
		pool.Settings = slices.Concat(pool.Settings, s.tls.PoolKeys())
	}
	return []testbed.Pool{pool}
}

func startNutcracker(t testbed.T, s site) *testbed.Process {
	return testbed.StartNutcracker(t, testbed.ProxyOptions{Pools: s.pools(), Wrapper: s.pin}).Process
}

func nuthatch(binary, engine string) func(testbed.T, site) *testbed.Process {
	return func(t testbed.T, s site) *testbed.Process {
		o := testbed.ProxyOptions{Binary: binary, Engine: engine, Workers: s.workers, Pools: s.pools(), Wrapper: s.pin}
		if s.admin {
			o.Args = []string{"--admin-addr", s.adminAddr.String()}
		}
		p := testbed.StartNuthatch(t, o)
		if s.cluster {
			p.AwaitLog("cluster ok")
		}
		return p.Process
	}
}

func predixy(binary string) func(testbed.T, site) *testbed.Process {
	return func(t testbed.T, s site) *testbed.Process {
		config := testbed.WriteFile(t, "predixy.conf", predixyConfig(s))
		p := testbed.Start(t, testbed.Command{Program: binary, Args: []string{config}, Wrapper: s.pin})
		p.Await("a listener", s.listen.Accepts)
		return p
	}
}

func predixyConfig(s site) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Bind %s\nWorkerThreads %d\n", s.listen, s.workers)
	b.WriteString("LogVerbSample 0\nLogDebugSample 0\nLogInfoSample 0\nLogNoticeSample 0\n")
	if s.cluster {
		fmt.Fprintf(&b, "ClusterServerPool {\nServers {\n+ %s\n}\n", s.servers[0])
	} else {
		b.WriteString("StandaloneServerPool {\nHash crc16\nDistribution modula\nRefreshMethod fixed\n")
		for i, server := range s.servers {
			fmt.Fprintf(&b, "Group s%d {\n+ %s\n}\n", i, server)
		}
	}
	return b.String() + "}\n"
}
