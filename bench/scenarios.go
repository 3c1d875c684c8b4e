package main

import (
	"fmt"
	"strings"
)

// A scenario is one row of the speed table.
type scenario struct {
	name       string
	command    command
	clients    int
	pipeline   int
	shards     int
	keys       int
	valueBytes int
	scale      float64 // multiplies -requests, so that every row runs for about as long
	gets       int     // memcached rows: the keys in one request
}

var scenarios = []scenario{
	{name: "GET", command: get, clients: 50, pipeline: 1, shards: 4, keys: 10_000, valueBytes: 100, scale: 1},
	{name: "GET pipeline 16", command: get, clients: 50, pipeline: 16, shards: 4, keys: 10_000, valueBytes: 100, scale: 8},
	{name: "SET", command: set, clients: 50, pipeline: 1, shards: 4, keys: 10_000, valueBytes: 100, scale: 1},
	{name: "SET pipeline 16", command: set, clients: 50, pipeline: 16, shards: 4, keys: 10_000, valueBytes: 100, scale: 8},
	{name: "memcached get", command: memcachedGet, gets: 1, clients: 50, pipeline: 1, shards: 4, keys: 10_000, valueBytes: 100, scale: 1},
	{name: "memcached get pipeline 16", command: memcachedGet, gets: 1, clients: 50, pipeline: 16, shards: 4, keys: 10_000, valueBytes: 100, scale: 8},
	{name: "memcached set", command: memcachedSet, clients: 50, pipeline: 1, shards: 4, keys: 10_000, valueBytes: 100, scale: 1},
	{name: "memcached set pipeline 16", command: memcachedSet, clients: 50, pipeline: 16, shards: 4, keys: 10_000, valueBytes: 100, scale: 8},
	{name: "memcached 20-key get", command: memcachedGet, gets: 20, clients: 50, pipeline: 1, shards: 4, keys: 10_000, valueBytes: 100, scale: 0.5},
}

// A command is what the load generator sends, with a random key.
type command struct {
	name    string
	counter string // the servers' statistic that each request must raise by one
	writes  bool   // the key is followed by a value

	memcached bool
}

var (
	get = command{name: "GET", counter: "keyspace_hits"}
	set = command{name: "SET", counter: "cmdstat_set", writes: true}

	memcachedGet = command{name: "get", counter: "get_hits", memcached: true}
	memcachedSet = command{name: "set", counter: "total_items", writes: true, memcached: true}
)

// randomKey is the pattern that redis-benchmark expands to some key(i).
const randomKey = "key:__rand_int__"

func key(i int) string { return fmt.Sprintf("key:%012d", i) }

// loadedValue is different for each key, so that a misdelivered reply shows.
func (s scenario) loadedValue(i int) string {
	return strings.Repeat(key(i), s.valueBytes/len(key(i))+1)[:s.valueBytes]
}

func (s scenario) writtenValue() string { return strings.Repeat("w", s.valueBytes) }

// requests returns the length of a run. redis-benchmark only sends whole pipelines.
func (s scenario) requests(base int) int {
	return max(1, int(float64(base)*s.scale)/s.pipeline) * s.pipeline
}
