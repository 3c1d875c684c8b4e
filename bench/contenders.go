package main

import (
	"fmt"
	"strings"

	"nuthatch/internal/testbed"
)

// A contender is a proxy to measure, with one worker and otherwise its defaults.
type contender struct {
	name  string
	start func(t testbed.T, l layout) *testbed.Process
}

// A layout says where a proxy listens, forwards and runs.
type layout struct {
	listen  testbed.Addr
	servers []testbed.Addr
	pin     testbed.Wrapper
}

func (l layout) proxyOptions() testbed.ProxyOptions {
	pool := testbed.Pool{Name: "bench", Listen: l.listen, Redis: true, Servers: testbed.ServerLines(l.servers...)}
	return testbed.ProxyOptions{Pools: []testbed.Pool{pool}, Wrapper: l.pin}
}

// contenders lists nutcracker first: it is the base of every ratio.
func contenders(o options) []contender {
	list := []contender{{name: "nutcracker", start: func(t testbed.T, l layout) *testbed.Process {
		return testbed.StartNutcracker(t, l.proxyOptions()).Process
	}}}
	if o.predixy != "" {
		list = append(list, predixy(o.predixy))
	}
	for _, engine := range o.engines {
		list = append(list, nuthatch(o.nuthatch, engine))
	}
	return list
}

func nuthatch(binary, engine string) contender {
	return contender{name: "nuthatch " + engine, start: func(t testbed.T, l layout) *testbed.Process {
		o := l.proxyOptions()
		o.Binary, o.Engine, o.Workers = binary, engine, 1
		return testbed.StartNuthatch(t, o).Process
	}}
}

func predixy(binary string) contender {
	return contender{name: "predixy", start: func(t testbed.T, l layout) *testbed.Process {
		config := testbed.WriteFile(t, "predixy.conf", predixyConfig(l))
		p := testbed.Start(t, testbed.Command{Program: binary, Args: []string{config}, Wrapper: l.pin})
		p.Await("a listener", l.listen.Accepts)
		return p
	}}
}

func predixyConfig(l layout) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Bind %s\nWorkerThreads 1\nLogVerbSample 0\nLogDebugSample 0\nLogInfoSample 0\n", l.listen)
	b.WriteString("StandaloneServerPool {\nHash crc16\nDistribution modula\nRefreshMethod fixed\n")
	for i, server := range l.servers {
		fmt.Fprintf(&b, "Group s%d {\n+ %s\n}\n", i, server)
	}
	b.WriteString("}\n")
	return b.String()
}
