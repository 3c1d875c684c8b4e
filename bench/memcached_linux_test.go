package main

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestMemcachedLoadChecksEveryReply(t *testing.T) {
	s := scenario{command: memcachedGet, gets: 20, clients: 3, pipeline: 2, shards: 1, keys: 50, valueBytes: 100}
	r := newMemcachedRig(t, s, testbed.OnCPU(lastCPU(t)))
	if got := r.run(t, memcachedContenders(options{})[0], 200); got.cpuMicros <= 0 || got.perSecond <= 0 || got.p99Millis < got.p50Millis {
		t.Errorf("got %+v", got)
	}
	server := r.servers[0]
	for _, protocol := range []string{"text", "meta", "binary"} {
		r.drive(t, server.Addr, protocol, "fill", r.keys)
		r.drive(t, server.Addr, protocol, "get", 200)
		server.Dial().Exchange(testbed.Set(key(7), r.loadedValue(8)), testbed.Stored)
		err := testbed.Run(func(t testbed.T) { r.drive(t, server.Addr, protocol, "get", 200) })
		if err == nil || !strings.Contains(err.Error(), "wrong reply") {
			t.Errorf("%s: got %v, want a complaint about another key's value", protocol, err)
		}
	}
}
