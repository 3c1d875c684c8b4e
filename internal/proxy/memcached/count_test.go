package memcached_test

import (
	"reflect"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/stats"
)

type errorCounts = [stats.Reasons]int64

func TestWhatARequestCounts(t *testing.T) {
	get, store := packet{opcode: opGet, opaque: 1, key: "{a}"}, packet{opcode: opSet, opaque: 1, extras: 8, key: "{a}"}
	large := proxytest.Value(5 << 20)
	largeStore := store
	largeStore.value = large
	const failure = "SERVER_ERROR out of memory\r\n"
	for name, test := range map[string]struct {
		request, fromA, fromB, command string
		hits, misses                   int64
		errors                         errorCounts
	}{
		"hit":             {request: "get {a}\r\n", fromA: item("{a}", "x") + end, command: "get", hits: 1},
		"miss":            {request: "gat 5 {a}\r\n", fromA: end, command: "gat", misses: 1},
		"several keys":    {request: "get {a}1 {a}2 {b} {a}3\r\n", fromA: item("{a}2", "x") + end, fromB: end, command: "get", hits: 1, misses: 3},
		"failed shard":    {request: "get {a} {b}\r\n", fromA: failure, fromB: end, command: "get", misses: 1, errors: errorCounts{stats.ServerError: 1}},
		"no lookup":       {request: "delete {a}\r\n", fromA: "NOT_FOUND\r\n", command: "delete"},
		"server's error":  {request: set("{a}", "x"), fromA: failure, command: "set", errors: errorCounts{stats.ServerError: 1}},
		"unknown":         {request: "bogus\r\n", command: "other", errors: errorCounts{stats.Rejected: 1}},
		"malformed":       {request: "incr {a} x\r\n", command: "incr", errors: errorCounts{stats.Rejected: 1}},
		"barred":          {request: "flush_all\r\n", command: "flush_all", errors: errorCounts{stats.Rejected: 1}},
		"too large":       {request: set("{a}", large), fromA: "DELETED\r\n", command: "set", errors: errorCounts{stats.Limit: 1}},
		"lost framing":    {request: large[:4096], errors: errorCounts{stats.Protocol: 1}},
		"meta hit":        {request: "mg {a} v\r\n", fromA: "VA 1\r\nx\r\n", command: "mg", hits: 1},
		"meta quiet miss": {request: "mg {a} v q\r\n", fromA: "EN\r\n", command: "mg", misses: 1},
		"meta no lookup":  {request: "md {a}\r\n", fromA: "NF\r\n", command: "md"},
		"meta error":      {request: "mg {a} v\r\n", fromA: failure, command: "mg", errors: errorCounts{stats.ServerError: 1}},
		"binary hit":      {request: get.request(), fromA: get.answer(0, "x"), command: "get", hits: 1},
		"binary miss":     {request: get.as(opGetQ, 9).request(), fromA: get.answer(notFound, "no"), command: "get", misses: 1},
		"binary exists":   {request: store.request(), fromA: store.answer(0x02, "no"), command: "set"},
		"binary error":    {request: store.request(), fromA: store.answer(0x82, "no"), command: "set", errors: errorCounts{stats.ServerError: 1}},
		"binary unknown":  {request: packet{opcode: 0x70}.request(), command: "other", errors: errorCounts{stats.Rejected: 1}},
		"binary large":    {request: largeStore.request(), command: "set", errors: errorCounts{stats.Limit: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
			client := p.Client()
			client.Send(test.request)
			for i, reply := range []string{test.fromA, test.fromB} {
				if p.Stats().Servers[i].Requests > 0 {
					server := p.Server("ab"[i : i+1]).Accept()
					server.Take()
					server.Trickle(reply)
				}
			}
			client.Take()
			var requests map[string]int64
			if test.command != "" {
				requests = map[string]int64{test.command: 1}
			}
			if got := p.Stats(); !reflect.DeepEqual(got.Requests, requests) || got.Hits != test.hits || got.Misses != test.misses || got.Errors != test.errors {
				t.Errorf("got %v, %d hits, %d misses, errors %v; want %v, %d, %d, %v",
					got.Requests, got.Hits, got.Misses, got.Errors, requests, test.hits, test.misses, test.errors)
			}
		})
	}
}

func TestAMissAfterAHitIsAMiss(t *testing.T) {
	p := proxytest.Memcached(t)
	client := p.Client()
	client.Send("get {a}1\r\nget {a}2\r\n")
	a := p.Server("a").Accept()
	a.Take()
	a.Send(item("{a}1", "x") + end + end)
	client.Take()
	if got := p.Stats(); got.Hits != 1 || got.Misses != 1 {
		t.Errorf("got %d hits and %d misses, want one of each", got.Hits, got.Misses)
	}
}

func TestTheRemovalsOfRefusedValuesAreLoggedUnderTheirOwnKeys(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
	client, large := p.Client(), proxytest.Value(5<<20)
	client.Send(set("{a}1", large) + set("{a}2", large))
	a := p.Server("a").Accept()
	a.Expect("delete {a}1\r\ndelete {a}2\r\n")
	p.Advance(time.Second)
	a.Send("DELETED\r\nDELETED\r\n")
	client.Take()
	if log := p.Pool.SlowLog().Entries(); len(log) != 2 || log[0].Key.Text() != "{a}2" || log[1].Key.Text() != "{a}1" || log[0].Command != "set" {
		t.Errorf("the slow log is %+v", log)
	}
}
