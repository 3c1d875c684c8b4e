package main

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"nuthatch/internal/testbed"
)

const workersInUse = "nuthatch_workers_in_use"

// scraper keeps its connection, so that scrapes do not change the number of goroutines.
var scraper = http.Client{Transport: &http.Transport{DisableCompression: true}, Timeout: testbed.Patience}

// gauge reads a metric that has no labels from the admin port.
func (g *rig) gauge(t testbed.T, name string) float64 {
	response, err := scraper.Get("http://" + g.adminAddr.String() + "/metrics")
	testbed.Check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("scraping /metrics: %s (read error: %v)", response.Status, err)
	}
	_, rest, found := strings.Cut(string(body), "\n"+name+" ")
	if !found {
		lacks(t, name)
	}
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	testbed.Check(t, err)
	return value
}

// loadUntil keeps the load on until that many workers are in use. It reports
// how long that took, or false at the limit.
func (g *rig) loadUntil(t testbed.T, workers int, limit time.Duration) (time.Duration, bool) {
	const scrapeInterval = 25 * time.Millisecond
	var stop atomic.Bool
	began, ended := time.Now(), make(chan error, 1)
	go func() {
		_, err := g.crowd.RunUntil(limit+testbed.Patience, &stop)
		ended <- err
	}()
	defer func() {
		stop.Store(true)
		testbed.Check(t, <-ended)
	}()
	for ; time.Since(began) < limit; time.Sleep(scrapeInterval) {
		if g.gauge(t, workersInUse) >= float64(workers) {
			return time.Since(began), true
		}
	}
	return limit, false
}

func timeSecondWorker(t testbed.T, g *rig) sample {
	testbed.Eventually(t, "an idle proxy to use one worker", func() bool { return g.gauge(t, workersInUse) <= 1 })
	took, ok := g.loadUntil(t, 2, 5*time.Second)
	if !ok {
		t.Fatalf("no second worker was in use after %v", took)
	}
	return sample{secondWorkerMetric: took.Seconds() * 1000}
}

// letWorkersSpread allows the second that a proxy has for spreading its clients, since it may
// have gathered them while others ran. A proxy that takes longer is measured as it is.
func letWorkersSpread(t testbed.T, g *rig) { g.loadUntil(t, g.workers, time.Second) }

func countGoroutines(t testbed.T, g *rig) sample {
	const clients = 100
	count := func() float64 {
		time.Sleep(50 * time.Millisecond) // the goroutines of handshakes are ending
		return g.gauge(t, "go_goroutines")
	}
	before := count()
	g.connect(t, g.target, clients)
	return sample{goroutineMetric: max(count()-before, 0) / clients}
}
