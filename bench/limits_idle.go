package main

import (
	"fmt"
	"time"

	"nuthatch/internal/testbed"
)

// idleClients has each client make one request first, so that whatever a
// request leaves behind is counted.
func idleClients(count int) func(lab) []figure {
	return func(l lab) []figure {
		const window = 5 * time.Second
		s := l.proxy(testbed.Addrs(l.redis(1)))
		connect := func(n int) {
			for range n {
				s.dial().Want(testbed.Nil, "GET", "k")
			}
			time.Sleep(settleTime)
		}
		connect(16) // every worker's first request has costs of its own
		before := rssMiB(l.t, s.Process)
		connect(count)
		cpu := cpuTime(l.t, s.Process)
		time.Sleep(window)
		cpu = cpuTime(l.t, s.Process) - cpu
		after := rssMiB(l.t, s.Process)
		return []figure{
			{
				name: "RSS per idle client", value: (after - before) * 1024 / float64(count), limit: 1, unit: "KiB",
				note: fmt.Sprintf("%.1f to %.1f MiB", before, after),
			},
			{
				name: "idle CPU", value: 100 * cpu.Seconds() / window.Seconds(), limit: 0.5, unit: "%",
				note: fmt.Sprintf("%v in %v", cpu.Round(time.Microsecond), window),
			},
		}
	}
}
