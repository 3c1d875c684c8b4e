package proxy_test

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/stats"
)

// answerAfter passes a request whose reply takes that long.
func answerAfter(t *testing.T, p *proxytest.Proxy, client, server *proxytest.Conn, request string, took time.Duration) {
	t.Helper()
	client.Send(request)
	server.Expect(request)
	p.Advance(took)
	server.Send(ok)
	client.Expect(ok)
}

func TestRequestsErrorsAndLookupsAreCounted(t *testing.T) {
	p, client, a, b := connected(t)
	client.Send(commands("MGET {a}1 {b} {a}2", "GET {a}", "SLOWLOG LEN", "RENAME {a} {b}", "GET", "CLIENT NOSUCH"))
	a.Expect(commands("MGET {a}1 {a}2", "GET {a}"))
	b.Expect(commands("MGET {b}"))
	a.Trickle("*2\r\n$-1\r\n" + bulk("x") + "$-1\r\n")
	b.Send("*1\r\n" + bulk(""))
	client.Take()

	got := p.Stats()
	// SLOWLOG LEN was served twice, since it waits for the replies before it.
	if want := map[string]int64{"mget": 1, "get": 2, "slowlog|len": 1, "rename": 1, "other": 1}; !reflect.DeepEqual(got.Requests, want) {
		t.Errorf("requests: got %v, want %v", got.Requests, want)
	}
	if want := [stats.Reasons]int64{stats.CrossShard: 1, stats.Rejected: 2}; got.Errors != want {
		t.Errorf("errors: got %v, want %v", got.Errors, want)
	}
	if got.Hits != 2 || got.Misses != 2 {
		t.Errorf("got %d hits and %d misses, want two of each", got.Hits, got.Misses)
	}
}

func TestLatencyIsByServerAndLeavesOutBlockedTime(t *testing.T) {
	p, client, a, b := connected(t)
	answerAfter(t, p, client, a, getA, time.Millisecond)
	answerAfter(t, p, client, b, getB, 3*time.Millisecond)
	client.Send(commands("BLPOP {a} 0"))
	waiting := p.Server("a").Accept()
	waiting.Take()
	p.Advance(time.Second)
	waiting.Send("*-1\r\n")
	client.Expect("*-1\r\n")

	for i, took := range []time.Duration{time.Millisecond, 3 * time.Millisecond} {
		var want stats.Histogram
		if want.Observe(took); p.Stats().Servers[i].Latency != want {
			t.Errorf("server %d: got %v, want %v", i, p.Stats().Servers[i].Latency, want)
		}
	}
	client.Send(commands("SLOWLOG LEN"))
	client.Expect(":0\r\n")
}

var slowLogTime = regexp.MustCompile(`(\*6\r\n:\d+\r\n):\d{10}\r\n`)

// askSlowLog returns the reply to a SLOWLOG GET without its times of day.
func askSlowLog(client *proxytest.Conn, line string) string {
	client.Send(commands(line))
	return slowLogTime.ReplaceAllString(client.Take(), "$1")
}

func slowEntry(id int, took time.Duration, server string, args ...string) string {
	return fmt.Sprintf("*6\r\n:%d\r\n:%d\r\n", id, took.Microseconds()) + proxytest.Array(args...) + bulk("127.0.0.1:1") + bulk(server)
}

func TestTheSlowLogHasCommandsAndKeysButNoValue(t *testing.T) {
	const threshold, timeout = 10 * time.Millisecond, 500 * time.Millisecond
	p, client, a, b := connected(t, "timeout: 500")
	long := "{a}" + strings.Repeat("k", 100)
	answerAfter(t, p, client, a, commands("SET {a} quick"), threshold-instant)
	answerAfter(t, p, client, a, commands("MSET "+long+" private"), threshold)
	client.Send(commands("HSET {b} field private"))
	b.Take()
	p.Advance(timeout)
	client.Expect(errTimedOut)

	newest := slowEntry(1, timeout, "b", "hset", "{b}")
	for line, want := range map[string]string{
		"SLOWLOG GET":    "*2\r\n" + newest + slowEntry(0, threshold, "a", "mset", long[:96]+"... (7 more bytes)"),
		"SLOWLOG GET 1":  "*1\r\n" + newest,
		"SLOWLOG GET -2": "-ERR count should be greater than or equal to -1\r\n",
		"SLOWLOG LEN":    ":2\r\n",
	} {
		if got := askSlowLog(client, line); got != want {
			t.Errorf("%s:\n got %q\nwant %q", line, got, want)
		}
	}
	client.Send(commands("SLOWLOG RESET", "SLOWLOG LEN", "SLOWLOG GET -1"))
	client.Expect(ok + ":0\r\n*0\r\n")
}

func TestAThresholdOfZeroTurnsTheSlowLogOff(t *testing.T) {
	p, client, a, _ := connected(t, "slowlog_threshold: 0")
	answerAfter(t, p, client, a, getA, time.Second)
	client.Send(commands("SLOWLOG LEN"))
	client.Expect(":0\r\n")
}

func TestHotAndBigKeys(t *testing.T) {
	p, client, a, b := connected(t)
	for range 20 {
		roundTrip(t, client, b, getB, bulk("x"))
	}
	upload, download := commands("SET {a}up "+value(8*kib)), bulk(value(100*kib))
	roundTrip(t, client, a, upload, ok)
	roundTrip(t, client, a, commands("GET {a}down"), download)
	roundTrip(t, client, a, commands("SUNION {a}1 {a}2"), proxytest.Array(value(200*kib))) // no one key's size

	if hot := p.Keys().Hot(1); len(hot) != 1 || hot[0].Key.Text() != "{b}" || hot[0].Server != 1 {
		t.Errorf("the hottest key is %+v, want {b} on server 1", hot)
	}
	var got []string
	for _, big := range p.Keys().Big(5) {
		got = append(got, fmt.Sprint(big.Command, " ", big.Key.Text(), " ", big.Bytes))
	}
	if want := []string{fmt.Sprint("get {a}down ", len(download)), fmt.Sprint("set {a}up ", len(upload))}; !reflect.DeepEqual(got, want) {
		t.Errorf("the big keys are %q, want %q", got, want)
	}
}

func TestKeyNamesCanBeTurnedOff(t *testing.T) {
	p, client, a, _ := connected(t, "key_names: false")
	answerAfter(t, p, client, a, commands("SET {a}alice "+value(8*kib)), time.Second)
	digest := p.Keys().Hot(1)[0].Key.Text()
	if !regexp.MustCompile(`^#[0-9a-f]{16}$`).MatchString(digest) || p.Keys().Big(1)[0].Key.Text() != digest {
		t.Errorf("the hot key is %q and the big one %q, want one digest", digest, p.Keys().Big(1)[0].Key.Text())
	}
	if got, want := askSlowLog(client, "SLOWLOG GET"), "*1\r\n"+slowEntry(0, time.Second, "a", "set", digest); got != want {
		t.Errorf("\n got %q\nwant %q", got, want)
	}
}

func TestASlowAndBigRequestAllocatesNothing(t *testing.T) {
	for _, names := range []string{"key_names: true", "key_names: false"} {
		p, client, a, _ := connected(t, names)
		request := commands("SET {a} " + value(8*kib))
		proxytest.ExpectNoAllocations(t, func() { answerAfter(t, p, client, a, request, 20*time.Millisecond) })
		if len(p.Pool.SlowLog().Entries()) == 0 || len(p.Keys().Hot(1)) == 0 || len(p.Keys().Big(1)) == 0 {
			t.Errorf("%s: the request was not recorded everywhere", names)
		}
	}
}
