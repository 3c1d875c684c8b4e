// Package topology knows where a pool's servers are and which of them work.
//
// A Pool is a state machine with no goroutine, socket or clock: workers tell it
// of failures, and read the immutable Table that it publishes. A Monitor does
// the slow work that a Pool asks for and tells it the results: name lookups,
// probes, what a cluster's nodes or the sentinels say, and Facts.
//
// The Monitor's side is monitor.go and the files named watch*.go, which reach
// servers through link.go and probe*.go. No other file does I/O.
package topology
