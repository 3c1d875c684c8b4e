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

const (
	workersInUse   = "nuthatch_workers_in_use"
	spreadPatience = 10 * time.Second
)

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

// timeSecondWorker turns the load on, and watches the number of workers in use.
func timeSecondWorker(t testbed.T, g *rig) sample {
	const scrapeInterval = 25 * time.Millisecond
	testbed.Eventually(t, "an idle proxy to use one worker", func() bool { return g.gauge(t, workersInUse) <= 1 })
	var stop atomic.Bool
	began, ended := time.Now(), make(chan error, 1)
	go func() {
		_, err := g.crowd.RunUntil(testbed.Patience, &stop)
		ended <- err
	}()
	defer func() {
		stop.Store(true)
		testbed.Check(t, <-ended)
	}()
	for ; g.gauge(t, workersInUse) < 2; time.Sleep(scrapeInterval) {
		if time.Since(began) > spreadPatience {
			t.Fatalf("no second worker was in use after %v", spreadPatience)
		}
	}
	return sample{secondWorkerMetric: time.Since(began).Seconds() * 1000}
}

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
