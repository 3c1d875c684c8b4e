package main

import (
	"fmt"
	"strings"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// A job prepares work of the given size and returns the part to measure: the
// bytes to send and the bytes that must come back. store writes a key on every
// server, without the proxy, so that it is found wherever it is placed.
type job func(size int, store func(pairs ...string)) (request, reply string)

func multiGet(keys int, store func(pairs ...string)) (request, reply string) {
	args, pairs, values := []string{"MGET"}, []string{}, []string{}
	for i := range keys {
		value := fmt.Sprintf("%0100d", i)
		args, pairs, values = append(args, load.Key(i)), append(pairs, load.Key(i), value), append(values, testbed.Bulk(value))
	}
	store(pairs...)
	return testbed.Request(args...), testbed.Array(values...)
}

func largeValue(bytes int, _ func(pairs ...string)) (request, reply string) {
	value := strings.Repeat("0123456789", bytes/10)
	return testbed.Request("SET", "k", value) + testbed.Request("GET", "k"), testbed.OK + testbed.Bulk(value)
}

func longPipeline(requests int, store func(pairs ...string)) (request, reply string) {
	const keys = 100
	for i := range keys {
		value := fmt.Sprintf("%0100d", i)
		store(load.Key(i), value)
		request, reply = request+testbed.Request("GET", load.Key(i)), reply+testbed.Bulk(value)
	}
	return strings.Repeat(request, requests/keys), strings.Repeat(reply, requests/keys)
}

// A cost is what one job took.
type cost struct {
	wall, cpu         time.Duration
	peakMiB, addedMiB float64
}

// tenfold runs a job at two sizes. Linear growth is 10×, quadratic 100×; the
// limit between them allows for caches and for fixed buffers.
func tenfold(size int, work job) func(lab) []figure {
	return func(l lab) []figure {
		const limit = 20
		small, large := l.cost(size, work), l.cost(10*size, work)
		times := func(name string, from, to time.Duration) figure {
			return figure{
				name: name, value: to.Seconds() / from.Seconds(), limit: limit, unit: "×",
				note: fmt.Sprintf("%v to %v", from.Round(100*time.Microsecond), to.Round(100*time.Microsecond)),
			}
		}
		return []figure{
			times("growth of time", small.wall, large.wall),
			times("growth of proxy CPU", small.cpu, large.cpu),
			{
				name: "growth of added RSS", value: large.addedMiB / small.addedMiB, limit: limit, unit: "×",
				note: fmt.Sprintf("peak RSS %.1f to %.1f MiB", small.peakMiB, large.peakMiB),
			},
		}
	}
}

func (l lab) cost(size int, work job) cost {
	servers := l.redis(4)
	request, reply := work(size, func(pairs ...string) {
		for _, server := range servers {
			server.Do(append([]string{"MSET"}, pairs...)...)
		}
	})
	s := l.proxy(testbed.Addrs(servers))
	c := s.dial()
	began, cpu := time.Now(), cpuTime(l.t, s.Process)
	c.Exchange(request, reply)
	wall, peak := time.Since(began), peakRSSMiB(l.t, s.Process)
	return cost{wall: wall, cpu: cpuTime(l.t, s.Process) - cpu, peakMiB: peak, addedMiB: peak - s.startMiB}
}
