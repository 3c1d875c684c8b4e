package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A role says what a contender's figures are for.
type role int

const (
	nobody     role = iota
	candidate       // the nuthatch that targets apply to
	control         // the candidate with the row's contrast
	baseline        // the binary of -baseline
	floor           // the bare forwarder
	nutcracker      // twemproxy
	predixy         // the binary of -predixy
	betterPeer      // in a comparison, whichever of those two does better
)

// A contender is one line of a row: a proxy with its defaults, but for what setup says.
type contender struct {
	name   string
	role   role
	engine string // empty for a peer
	setup  setup
	start  func(testbed.T, site) *testbed.Process
}

// A site says where a proxy listens, forwards and runs.
type site struct {
	setup
	listen, adminAddr        testbed.Addr
	servers                  []testbed.Addr
	quietListen, quietServer testbed.Addr
	tls                      *testbed.TLS
	pin                      testbed.Wrapper
}

// contenders lists those that can run r. The lines of one engine are neighbours, so that they run close in time.
func contenders(o options, r row) (list []contender) {
	s := baseSetup.with(r.changes...)
	if o.peers && r.peers {
		if o.predixy != "" && s.Protocol == load.RESP && !s.quietPool {
			list = append(list, contender{"predixy", predixy, "", s, o.startPredixy})
		}
		if !s.cluster {
			list = append(list, contender{"nutcracker", nutcracker, "", s, startNutcracker})
		}
	}
	for _, engine := range o.engines {
		ours := o.nuthatchStarter(o.nuthatch, engine, strings.Fields(o.flags))
		if o.baseline != "" {
			list = append(list, contender{"baseline " + engine, baseline, engine, s, o.nuthatchStarter(o.baseline, engine, nil)})
		}
		list = append(list, contender{"nuthatch " + engine, candidate, engine, s, ours})
		if r.control != "" {
			list = append(list, contender{"nuthatch " + engine + ", " + r.control, control, engine, s.with(r.contrast), ours})
		}
		if r.floor {
			list = append(list, contender{"floor " + engine, floor, engine, s, o.floorStarter(engine)})
		}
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
	if s.quietPool {
		return []testbed.Pool{pool, {Name: "quiet", Listen: s.quietListen, Redis: true, Servers: testbed.ServerLines(s.quietServer)}}
	}
	return []testbed.Pool{pool}
}

func startNutcracker(t testbed.T, s site) *testbed.Process {
	return testbed.StartNutcracker(t, testbed.ProxyOptions{Pools: s.pools(), Wrapper: s.pin}).Process
}

// nuthatchFlags returns flags in the form --name=value. It names no engine for io_uring, which is the default.
func (o options) nuthatchFlags(s site, engine string) (flags []string) {
	add := func(wanted bool, name, value string) {
		if wanted {
			flags = append(flags, "--"+name+"="+value)
		}
	}
	add(engine != "uring", "engine", engine)
	add(s.workers > 0, "workers", strconv.Itoa(s.workers))
	add(s.minWorkers > 0, "min-workers", strconv.Itoa(s.minWorkers))
	add(s.busyPoll, "busy-poll", o.busyPoll)
	add(s.admin, "admin-addr", s.adminAddr.String())
	return flags
}

func (o options) nuthatchStarter(binary, engine string, extra []string) func(testbed.T, site) *testbed.Process {
	return func(t testbed.T, s site) *testbed.Process {
		flags := o.nuthatchFlags(s, engine)
		requireFlags(t, binary, flags)
		p := testbed.StartNuthatch(t, testbed.ProxyOptions{Binary: binary, Pools: s.pools(), Args: append(flags, extra...), Wrapper: s.pin})
		if p.Logged("msg=started", "engine="+engine) == "" {
			t.Fatalf("the engine is not %s: %s", engine, p.Logged("msg=started"))
		}
		if s.cluster {
			p.AwaitLog("cluster ok")
		}
		return p.Process
	}
}

func requireFlags(t testbed.T, binary string, flags []string) {
	help := testbed.Start(t, testbed.Command{Program: binary, Args: []string{"--help"}})
	help.Wait()
	words := strings.FieldsFunc(help.Stdout()+help.Stderr(), func(r rune) bool { return r != '-' && (r < 'a' || r > 'z') })
	for _, flag := range flags {
		if name, _, _ := strings.Cut(flag, "="); !slices.Contains(words, name) {
			lacks(t, name)
		}
	}
}

func (o options) floorStarter(engine string) func(testbed.T, site) *testbed.Process {
	return func(t testbed.T, s site) *testbed.Process {
		args := []string{engine, s.listen.String()}
		for _, server := range s.servers {
			args = append(args, server.String())
		}
		return s.startListener(t, o.floor, args...)
	}
}

func (o options) startPredixy(t testbed.T, s site) *testbed.Process {
	return s.startListener(t, o.predixy, testbed.WriteFile(t, "predixy.conf", predixyConfig(s)))
}

func (s site) startListener(t testbed.T, binary string, args ...string) *testbed.Process {
	p := testbed.Start(t, testbed.Command{Program: binary, Args: args, Wrapper: s.pin})
	p.Await("a listener", s.listen.Accepts)
	return p
}

func predixyConfig(s site) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Bind %s\nWorkerThreads 1\n", s.listen)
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
