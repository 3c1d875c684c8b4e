package redis_test

import (
	"fmt"
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

// reset stands in a table for a server that resets the connection.
const reset = ""

func answer(server *proxytest.Conn, reply string) {
	if reply == reset {
		server.Reset()
	} else {
		server.Trickle(reply)
	}
}

func TestSplitAndMerge(t *testing.T) {
	type split struct{ request, toA, toB string }
	var (
		mget   = split{"MGET {a}1 {b}1 {a}2", "MGET {a}1 {a}2", "MGET {b}1"}
		twice  = split{"mget {b}1 {a}1 {b}1", "mget {a}1", "mget {b}1 {b}1"}
		mset   = split{"MSET {a}1 {b} {b}1 y {a}2 z", "MSET {a}1 {b} {a}2 z", "MSET {b}1 y"}
		del    = split{"DEL {a}1 {b}1 {a}2", "DEL {a}1 {a}2", "DEL {b}1"}
		exists = split{"EXISTS {a} {b} {a}", "EXISTS {a} {a}", "EXISTS {b}"}
		touch  = split{"TOUCH {a} {b}", "TOUCH {a}", "TOUCH {b}"}
		unlink = split{"UNLINK {b} {a}", "UNLINK {a}", "UNLINK {b}"}
	)
	const errBusy, errOOM = "-BUSY running a script\r\n", "-OOM command not allowed when used memory > 'maxmemory'.\r\n"
	bMissed := "*3\r\n" + bulk("1") + null + bulk("3")
	for _, test := range []struct {
		name string
		split
		fromA, fromB string
		want         string
		wantPartial  string // with partial_reads, if that differs
	}{
		{"values", mget, array("1", "3"), array("2"), array("1", "2", "3"), ""},
		{"misses", mget, "*2\r\n" + null + bulk(""), array("\r\n"), "*3\r\n" + null + bulk("\r\n") + bulk(""), ""},
		{"repeated key", twice, array("a"), array("b", "b"), array("b", "a", "b"), ""},
		{"nested value", mget, "*2\r\n*2\r\n:1\r\n:2\r\n:4\r\n", array("3"), "*3\r\n*2\r\n:1\r\n:2\r\n" + bulk("3") + ":4\r\n", ""},
		{"read error", mget, array("1", "3"), errBusy, errBusy, bMissed},
		{"read reset", mget, array("1", "3"), reset, errReset, bMissed},
		{"two read errors", mget, errBusy, reset, errBusy, "*3\r\n" + null + null + null},
		{"too few values", mget, array("1", "3"), "*0\r\n", errInvalid, bMissed},
		{"too many values", mget, array("1", "3"), array("2", "2"), errInvalid, bMissed},
		{"null array", mget, array("1", "3"), "*-1\r\n", errInvalid, bMissed},
		{"no array", mget, array("1", "3"), ":1\r\n", errInvalid, bMissed},

		{"written", mset, ok, ok, ok, ""},
		{"write error", mset, ok, errOOM, errOOM, ""},
		{"write reset", mset, reset, ok, errReset, ""},
		{"not OK", mset, "+OKAY\r\n", ok, errInvalid, ""},

		{"del", del, ":2\r\n", ":1\r\n", ":3\r\n", ""},
		{"exists", exists, ":2\r\n", ":0\r\n", ":2\r\n", ""},
		{"touch", touch, ":0\r\n", ":0\r\n", ":0\r\n", ""},
		{"unlink", unlink, ":1\r\n", ":1\r\n", ":2\r\n", ""},
		{"sum error", del, ":2\r\n", errOOM, errOOM, ""},
		{"sum reset", exists, reset, ":1\r\n", errReset, ""},
		{"no integer", del, bulk("2"), ":1\r\n", errInvalid, ""},
	} {
		for _, partial := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/partial_reads=%v", test.name, partial), func(t *testing.T) {
				client, a, b := connected(t, fmt.Sprint("partial_reads: ", partial))
				client.Send(commands(test.request, "PING"))
				a.Expect(commands(test.toA))
				b.Expect(commands(test.toB))
				answer(b, test.fromB)
				client.ExpectNothing()
				answer(a, test.fromA)
				want := test.want
				if partial && test.wantPartial != "" {
					want = test.wantPartial
				}
				client.Expect(want + "+PONG\r\n")
			})
		}
	}
}

func TestKeysOfOneServerAreNotSplit(t *testing.T) {
	request := commands("MGET {b}1 {b}2")
	for setting, want := range map[string]string{
		"partial_reads: false": errReset,
		"partial_reads: true":  "*2\r\n" + null + null,
	} {
		client, _, b := connected(t, setting)
		client.Send(request)
		b.Expect(request)
		b.Reset()
		client.Expect(want)
	}
}

func TestASplitWithAServerThatIsDown(t *testing.T) {
	p := proxytest.Redis(t, "partial_reads: true", "server_failure_limit: 1", "preconnect: true")
	p.Server("a").Refuse()
	client, b := p.Client(), p.Server("b").Accept()
	client.Send(commands("MGET {a}1", "MGET {a}1 {b}1", "DEL {a}1 {b}1"))
	b.Expect(commands("MGET {b}1", "DEL {b}1"))
	b.Send(array("x") + ":1\r\n")
	client.Expect("*1\r\n" + null + "*2\r\n" + null + bulk("x") + "-ERR Connection refused\r\n")
}

func TestASplitOfManyKeysAndLargeValues(t *testing.T) {
	client, a, b := connected(t)
	all := []string{"MGET"}
	keys, values := [2][]string{{"MGET"}, {"MGET"}}, [2][]string{}
	var merged []string
	for i := range 5000 {
		server := i % 3 % 2
		key, value := fmt.Sprintf("{%c}%d", 'a'+server, i), fmt.Sprint(i)
		if i%1000 == 7 {
			value = proxytest.Value(100<<10 + i)
		}
		all, merged = append(all, key), append(merged, value)
		keys[server], values[server] = append(keys[server], key), append(values[server], value)
	}
	client.Send(array(all...))
	for i, server := range []*proxytest.Conn{a, b} {
		server.Expect(array(keys[i]...))
		server.Send(array(values[i]...))
	}
	client.Expect(array(merged...))
}

func TestASplitWriteThatEndsInALargeValue(t *testing.T) {
	client, a, b := connected(t)
	large := proxytest.Value(200 << 10)
	client.Send(array("MSET", "{a}1", large, "{b}1", "x", "{b}2", large))
	a.Expect(array("MSET", "{a}1", large))
	b.Expect(array("MSET", "{b}1", "x", "{b}2", large))
}

func TestARandomPoolSendsEachRequestWhole(t *testing.T) {
	yaml := proxytest.Pool("redis: true", "distribution: random", "preconnect: true",
		`servers: ["127.0.0.1:7001:1 a", "127.0.0.1:7002:1 b"]`)
	p := proxytest.New(t, yaml, proxytest.Options{})
	client, a, b := p.Client(), p.Server("a").Accept(), p.Server("b").Accept()
	request := commands("MGET 1 2 3 4 5 6 7 8")
	seen := map[[2]string]bool{}
	for range 40 {
		client.Send(request)
		seen[[2]string{a.Take(), b.Take()}] = true
	}
	if len(seen) != 2 || !seen[[2]string{request, ""}] || !seen[[2]string{"", request}] {
		t.Fatalf("the servers got %v, want the whole request at either", seen)
	}
}

func TestTheKeysThatSortMakesMustBeOnItsShard(t *testing.T) {
	client, a, _ := connected(t)
	for _, options := range []string{"BY {a}*", "GET {a}*->field", "GET *{a}->", "GET # BY nosort"} {
		client.Send(commands("SORT {a} " + options))
		nodeSays(a, "*0\r\n", "SORT {a} "+options)
		client.Expect("*0\r\n")
	}
	for _, options := range []string{"BY {b}*", "BY *", "GET {*}", "GET *->{a}"} {
		client.Send(commands("SORT {a} " + options))
		if got := client.Take(); !strings.HasPrefix(got, "-CROSSSLOT") {
			t.Errorf("%s got %q", options, got)
		}
	}
}
