package test

import (
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestALightLoadStaysOnOneWorker(t *testing.T) {
	onEngines(t, []int{4}, func(t variant) {
		servers := t.redisServers(1)
		o := t.options(t.redisPool(testbed.Addrs(servers), "preconnect: true"))
		o.MinWorkers, o.Args = 0, []string{"--busy-poll", "300us"}
		p := t.startWithAdmin(o)
		for i, c := range p.dialEachWorker() {
			c.Want(testbed.Int(i+1), "INCR", "n")
		}
		p.awaitMetrics("workers 4", "workers_in_use 1")
		t.wantContains(p.page("/api/status"), `"workersInUse":1`)
		t.wantEqual("server_connections", p.Stat(poolName, "s0", "server_connections"), 1)
	})
}

func TestWorkerFlagsThatMakeNoSenseAreRefused(tt *testing.T) {
	t := byDefault(tt)
	for flags, want := range map[string]string{
		"--workers 2 --min-workers 3": "--min-workers is 3, which is more than --workers, 2",
		"--busy-poll 2s":              "want at most 1s",
		"--busy-poll soon":            strconv.Quote("soon") + " is not a duration",
	} {
		t.wantContains(t.run(1, binary(t), strings.Fields(flags)...), want)
	}
}
