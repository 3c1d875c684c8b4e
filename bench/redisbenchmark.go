package main

import (
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"
	"time"

	"nuthatch/bench/load"
	"nuthatch/internal/testbed"
)

// runRedisBenchmark sends about that many GETs, from the CPUs of this process.
// redis-benchmark exits 1 at the first error reply.
func runRedisBenchmark(t testbed.T, s site, requests int) (load.Result, error) {
	requests = max(s.clients, requests/s.Pipeline) * s.Pipeline // it only sends whole pipelines
	args := append(s.listen.RedisFlags(), "--csv",
		"-c", strconv.Itoa(s.clients), "-P", strconv.Itoa(s.Pipeline),
		"-n", strconv.Itoa(requests), "-r", strconv.Itoa(s.Keys), "GET", "key:__rand_int__")
	p := testbed.Start(t, testbed.Command{Program: "redis-benchmark", Args: args})
	if status := p.WaitFor(testbed.Patience + time.Duration(requests)*100*time.Microsecond); status != 0 {
		return load.Result{}, fmt.Errorf("redis-benchmark exited %d: %s", status, p.Stderr())
	}
	return parseRedisBenchmark(p.Stdout(), requests)
}

func parseRedisBenchmark(output string, requests int) (load.Result, error) {
	records, err := csv.NewReader(strings.NewReader(output)).ReadAll()
	if err != nil || len(records) != 2 {
		return load.Result{}, fmt.Errorf("redis-benchmark printed %q, want a CSV header and one row", output)
	}
	row := map[string]string{}
	for i, column := range records[0] {
		row[column] = records[1][i]
	}
	var figures [3]float64
	for i, column := range []string{"rps", "p50_latency_ms", "p99_latency_ms"} {
		if figures[i], err = strconv.ParseFloat(row[column], 64); err != nil {
			return load.Result{}, fmt.Errorf("redis-benchmark's column %s: %w", column, err)
		}
	}
	millis := func(n float64) time.Duration { return time.Duration(n * float64(time.Millisecond)) }
	return load.Result{Requests: requests, Took: millis(1000 * float64(requests) / figures[0]), P50: millis(figures[1]), P99: millis(figures[2])}, nil
}
