package redis_test

import (
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

func TestForwardingAllocatesNothing(t *testing.T) {
	value, large := proxytest.Value(100), proxytest.Value(100<<10)
	set, setLarge, getB := commands("SET {a} "+value), commands("SET {a} "+large), commands("GET {b}")
	times8 := func(s string) string { return strings.Repeat(s, 8) }
	for name, test := range map[string]struct{ request, toA, fromA, toB, fromB, reply string }{
		"GET":       {getA, getA, bulk(value), "", "", bulk(value)},
		"SET":       {set, set, ok, "", "", ok},
		"large GET": {getA, getA, bulk(large), "", "", bulk(large)},
		"large SET": {setLarge, setLarge, ok, "", "", ok},
		"inline":    {"GET {a}\r\n", getA, null, "", "", null},
		"pipeline": {times8(set + getB), times8(set), times8(ok), times8(getB), times8(bulk(value)),
			times8(ok + bulk(value))},
		"MGET": {commands("MGET {a}1 {b}1 {a}2"), commands("MGET {a}1 {a}2"), array("1", "3"),
			commands("MGET {b}1"), array("2"), array("1", "2", "3")},
		"MSET": {commands("MSET {a} 1 {b} 2"), commands("MSET {a} 1"), ok, commands("MSET {b} 2"), ok, ok},
		"DEL":  {commands("DEL {a} {b}"), commands("DEL {a}"), ":1\r\n", commands("DEL {b}"), ":1\r\n", ":2\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			client, a, b := connected(t, "timeout: 400")
			proxytest.ExpectNoAllocations(t, func() {
				client.Send(test.request)
				a.Expect(test.toA)
				b.Expect(test.toB)
				b.Send(test.fromB)
				a.Send(test.fromA)
				client.Expect(test.reply)
			})
		})
	}
}
