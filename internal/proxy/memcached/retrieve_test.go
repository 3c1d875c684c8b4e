package memcached_test

import (
	"fmt"
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

func TestSplitAndMerge(t *testing.T) {
	type split struct{ request, toA, toB string }
	var (
		get   = split{"get {a}1 {b}1 {a}2", "get {a}1 {a}2", "get {b}1"}
		twice = split{"get {a}1 {b}1 {a}1 {b}1", "get {a}1 {a}1", "get {b}1 {b}1"}
		gats  = split{"gats 60  {b}1 {a}1 ", "gats 60 {a}1", "gats 60 {b}1"}

		a1, a2, b1 = item("{a}1", "1"), item("{a}2", "END"), item("{b}1", "")
	)
	const (
		casA, casB = "VALUE {a}1 5 1 11\r\nx\r\n", "VALUE {b}1 6 1 12\r\ny\r\n"
		errMemory  = "SERVER_ERROR out of memory\r\n"
	)
	for _, test := range []struct {
		name string
		split
		fromA, fromB string // b resets the connection unless its reply is whole
		want         string
		wantPartial  string // with partial_reads, if that differs
	}{
		{"hits", get, a1 + a2 + end, b1 + end, a1 + b1 + a2 + end, ""},
		{"first misses", get, a2 + end, b1 + end, b1 + a2 + end, ""},
		{"one server misses", get, a1 + a2 + end, end, a1 + a2 + end, ""},
		{"all miss", get, end, end, end, ""},
		{"repeated keys", twice, a1 + a1 + end, b1 + b1 + end, a1 + b1 + a1 + b1 + end, ""},
		{"repeated miss", twice, end, b1 + b1 + end, b1 + b1 + end, ""},
		{"gats", gats, casA + end, casB + end, casB + casA + end, ""},
		{"error", get, a1 + end, errMemory, errMemory, a1 + end},
		{"two errors", get, errMemory, "", errMemory, end},
		{"reset", get, a1 + end, "", errReset, a1 + end},
		{"cut short", get, a1 + end, b1, errReset, a1 + end},
		{"another key", get, a1 + end, item("{b}9", "x") + end, errInvalid, ""},
		{"a value too many", get, a1 + end, b1 + b1 + end, errInvalid, ""},
	} {
		for _, partial := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/partial_reads=%v", test.name, partial), func(t *testing.T) {
				client, a, b := connected(t, fmt.Sprint("partial_reads: ", partial))
				client.Send(test.request + "\r\nverbosity 1\r\n")
				a.Expect(test.toA + "\r\n")
				b.Expect(test.toB + "\r\n")
				b.Trickle(test.fromB)
				if !strings.HasSuffix(test.fromB, end) && test.fromB != errMemory {
					b.Reset()
				}
				client.ExpectNothing()
				a.Send(test.fromA)
				want := test.want
				if partial && test.wantPartial != "" {
					want = test.wantPartial
				}
				client.Expect(want + "OK\r\n")
			})
		}
	}
}

func TestASplitOfManyLongKeysAndLargeValues(t *testing.T) {
	client, a, b := connected(t)
	var request, merged strings.Builder
	var keys, items [2]strings.Builder
	for i := range 5000 {
		server := i % 3 % 2
		key, data := fmt.Sprintf("{%c}%0247d", 'a'+server, i), fmt.Sprint(i)
		if i%1000 == 7 {
			data = proxytest.Value(100<<10 + i)
		}
		request.WriteString(" " + key)
		keys[server].WriteString(" " + key)
		if i%5 != 0 {
			merged.WriteString(item(key, data))
			items[server].WriteString(item(key, data))
		}
	}
	client.Send("get" + request.String() + "\r\n")
	for i, server := range []*proxytest.Conn{a, b} {
		server.Expect("get" + keys[i].String() + "\r\n")
		server.Send(items[i].String() + end)
	}
	client.Expect(merged.String() + end)
}
