package test

import (
	"encoding/base64"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

var memcachedBatches = flag.Int("memcached.batches", 400, "pipelines in each differential test of memcached")

// A memcachedDuel gives the same pipelines to a pool of three and to one
// memcached. No expiry is near enough to pass during a test.
type memcachedDuel struct {
	*rand.Rand
	t               variant
	proxied, direct *testbed.Conn
	seen            strings.Builder // the start of every transcript
}

func newMemcachedDuel(test *testing.T) *memcachedDuel {
	t := byDefault(test)
	// incr pads a value or replaces it depending on whether a background thread holds the item.
	servers := t.memcachedServers(4, "-m", "256", "-o", "no_lru_maintainer,no_lru_crawler")
	p := t.start(t.memcachedPool(testbed.Addrs(servers[1:]), "allow_commands: [flush_all]"))
	return &memcachedDuel{Rand: rand.New(rand.NewPCG(*seed, 6)), t: t, proxied: p.dial(), direct: servers[0].Dial()}
}

func (d *memcachedDuel) pick(from ...string) string { return from[d.IntN(len(from))] }

func (d *memcachedDuel) key() string {
	return d.pick("a", "b", "c", "d", "e", "q", "\xff\x80", strings.Repeat("k", 150))
}

func (d *memcachedDuel) value() string {
	if d.IntN(300) == 0 {
		return strings.Repeat("v", 1<<20) // just too large
	}
	return d.pick("", "7", "100", "18446744073709551615", "EN\r\nEND\r\n", strings.Repeat("x", 5000))
}

// run compares what transcribe reads after each pipeline of requests and end, and
// checks that the outcomes occurred. Arithmetic only leads a pipeline: memcached
// pads a number or replaces it depending on whether an unsent reply holds the item.
func (d *memcachedDuel) run(request func(arithmetic bool) string, end string, transcribe func(*testbed.Conn) string, outcomes ...string) {
	for range *memcachedBatches {
		var batch strings.Builder
		arithmetic := d.IntN(4)
		for i := range arithmetic + d.IntN(20) {
			batch.WriteString(request(i < arithmetic))
		}
		sendAside(d.direct, batch.String()+end)
		sendAside(d.proxied, batch.String()+end)
		want, got := transcribe(d.direct), transcribe(d.proxied)
		if got != want {
			at := 0
			for at < min(len(got), len(want)) && got[at] == want[at] {
				at++
			}
			at = max(0, at-60)
			d.t.Fatalf("-seed=%d: %.1500q\n got …%.200q\nwant …%.200q", *seed, batch.String(), got[at:], want[at:])
		}
		d.seen.WriteString(want[:min(len(want), 2000)])
	}
	for _, outcome := range outcomes {
		if !strings.Contains(d.seen.String(), outcome) {
			d.t.Errorf("no request led to %q", outcome)
		}
	}
}

// Each server numbers its own CAS values, and has its own clock.
var (
	casOfValue  = regexp.MustCompile(`^(VALUE [^ ]+ \d+ \d+) \d+`)
	ownMetaFlag = regexp.MustCompile(` (c|t|l|exp=-?|la=|cas=)\d+`)
)

func (d *memcachedDuel) linesUntil(end string) func(*testbed.Conn) string {
	return func(c *testbed.Conn) string {
		var all strings.Builder
		for {
			line, err := c.Within(testbed.Patience).ReadString('\n')
			testbed.Check(d.t, err)
			if strings.HasPrefix(line, end) {
				return all.String()
			}
			all.WriteString(ownMetaFlag.ReplaceAllString(casOfValue.ReplaceAllString(line, "$1 CAS"), " $1#"))
		}
	}
}

func (d *memcachedDuel) textRequest(arithmetic bool) string {
	key, expiry, end := d.key(), d.pick("0", "0", "9000", "-1"), d.pick("\r\n", "\r\n", " noreply\r\n")
	if arithmetic {
		return d.pick("incr ", "decr ") + key + d.pick(" 1", " 95", " x") + end
	}
	switch d.IntN(7) {
	case 0, 1:
		keys := []string{d.pick("get", "gets", "gat 9000", "gats 0"), key}
		for range d.IntN(8) {
			keys = append(keys, d.key())
		}
		return strings.Join(keys, " ") + "\r\n"
	case 2, 3, 4:
		name, value := d.pick("set", "set", "add", "replace", "append", "prepend", "cas"), d.value()
		if name == "cas" {
			end = " 999999999" + end
		}
		return fmt.Sprintf("%s %s %d %s %d%s%s\r\n", name, key, d.Uint32(), expiry, len(value), end, value)
	case 5:
		return d.pick("touch "+key+" "+expiry, "delete "+key, "delete "+key+" 0", "delete "+key+" 5") + end
	default:
		return d.pick("version\r\n", "verbosity 0"+end, "flush_all"+end, "flush_all x"+end, "stats reset\r\n", "stats x\r\n",
			"bogus\r\n", "delete "+strings.Repeat("k", 251)+"\r\n", "set a 0 0 1\r\nlong\r\n")
	}
}

func TestTextBesideMemcached(t *testing.T) {
	d := newMemcachedDuel(t)
	d.run(d.textRequest, "mn\r\n", d.linesUntil("MN"),
		"VALUE ", " CAS", "NOT_STORED", "EXISTS", "DELETED", "TOUCHED", "OK", "RESET", "VERSION", "non-numeric", "bad data chunk", "too large")
}

var metaFlags = map[string][]string{
	"mg": {"v", "v", "k", "s", "f", "c", "t", "l", "h", "u", "T9000", "N9000", "R100", "Lhint", "Phint"},
	"ms": {"k", "c", "F77", "T9000", "T-1", "I", "C999999999", "ME", "MA", "MP", "MR", "MS", "MX"},
	"md": {"k", "I", "T9000", "C999999999"},
	"ma": {"v", "v", "k", "c", "t", "D5", "Dx", "J10", "N0", "MD", "M+", "C999999999"},
}

func (d *memcachedDuel) metaRequest(arithmetic bool) string {
	name, key := d.pick("mg", "mg", "mg", "ms", "ms", "ms", "md", "me", "mn"), d.key()
	if arithmetic {
		name = "ma"
	}
	var flags []string
	if d.IntN(3) == 0 {
		// memcached skips foreign bytes in base64.
		key, flags = d.pick("", "", "!")+base64.StdEncoding.EncodeToString([]byte(key)), []string{"b"}
	}
	if name == "me" || name == "mn" {
		return name + " " + key + " " + strings.Join(flags, "") + "\r\n"
	}
	add := func(flag string) {
		if !slices.ContainsFunc(flags, func(f string) bool { return f[0] == flag[0] }) {
			flags = slices.Insert(flags, d.IntN(len(flags)+1), flag)
		}
	}
	for range d.IntN(5) {
		add(d.pick(metaFlags[name]...))
	}
	// Versions of memcached differ on whether q silences an ma that creates its item.
	if d.IntN(2) == 0 && (name != "ma" || !slices.Contains(flags, "N0")) {
		add(d.pick("q", "q", "quiet"))
	}
	if d.IntN(2) == 0 {
		add("O" + strconv.Itoa(d.IntN(1000)))
	}
	switch d.IntN(40) {
	case 0:
		flags = append(flags, d.pick("?", "Tx", "O"+strings.Repeat("o", 40), "q q"))
	case 1:
		key = d.pick(strings.Repeat("k", 251), "=", "Y")
	case 2:
		flags = append(flags, "q"+strings.Repeat(" P", 12+d.IntN(6)))
	}
	if name != "ms" {
		return name + " " + key + " " + strings.Join(flags, " ") + "\r\n"
	}
	value := d.value()
	if len(value) > 2000 && (len(key) > 250 || len(strings.Fields(strings.Join(flags, " "))) > 16) {
		value = "x" // it is read as a command, and a long one would end the connection
	}
	return fmt.Sprintf("ms %s %d %s\r\n%s\r\n", key, len(value), strings.Join(flags, " "), value)
}

func TestMetaBesideMemcached(t *testing.T) {
	d := newMemcachedDuel(t)
	d.run(d.metaRequest, "version\r\n", d.linesUntil("VERSION "),
		"VA ", "HD", "EN O", "NS", "EX", "NF", "ME ", "MN", " W", " X", " b", "duplicate flag", "invalid flag", "too long", "too large")
}

func (d *memcachedDuel) binaryRequest(arithmetic bool) string {
	const (
		gets, touches   = "\x00\x09\x0c\x0d", "\x1c\x1d\x1e\x23\x24"
		stores, appends = "\x01\x11\x01\x11\x02\x12\x03\x13", "\x0e\x19\x0f\x1a"
		counts, deletes = "\x05\x15\x06\x16", "\x04\x14"
		keyless         = "\x0a\x0b\x08\x18\x1b\xee"
	)
	family := d.pick(gets, gets, touches, stores, stores, stores, appends, deletes, keyless)
	if arithmetic {
		family = counts
	}
	p := packet{opcode: family[d.IntN(len(family))], opaque: d.Uint32() >> d.IntN(40), key: d.pick(d.key(), d.key(), "a b\r\n\x00")}
	if d.IntN(8) == 0 {
		p.cas = 999999999
	}
	expiry := d.pick(zeros(4), "\x00\x00\x23\x28")
	switch family {
	case touches:
		p.extras = expiry
	case stores:
		p.extras, p.value = d.pick(zeros(4), "flag")+expiry, d.value()
	case appends:
		p.value = d.value()
	case counts:
		p.extras = zeros(7) + "\x05" + zeros(7) + "\x09" + d.pick(expiry, "\xff\xff\xff\xff")
	case keyless:
		p.key = ""
	}
	return p.request()
}

func (d *memcachedDuel) packetsUntilNoop(c *testbed.Conn) string {
	var all strings.Builder
	for p := readPacket(d.t, c); p != noop; p = readPacket(d.t, c) {
		fmt.Fprintf(&all, "op=%02x status=%02x opaque=%x cas=%v %q %q %s\n", p.opcode, p.status, p.opaque, p.cas != 0, p.extras, p.key, p.value)
	}
	return all.String()
}

func TestBinaryBesideMemcached(t *testing.T) {
	d := newMemcachedDuel(t)
	d.run(d.binaryRequest, noop.request(), d.packetsUntilNoop, "op=0d status=00", "op=0c status=01", "op=24 status=00", "op=12 status=02",
		"op=14 status=01", "op=19 status=05", "op=15 status=06", "op=08 status=00", "op=0b status=00", "status=03", "status=81")

	// A CAS value from a read is good for exactly one write.
	for _, key := range keysByShard("cas", 3) {
		set := packet{opcode: opSetQ, extras: zeros(8), key: key}
		d.proxied.Send(set.request() + packet{opcode: opGetKQ, key: key}.request())
		set.cas = readPacket(d.t, d.proxied).cas
		d.proxied.Exchange(set.request()+set.request(), packet{opcode: opSetQ, status: 2, value: "Data exists for key."}.response())
	}
}

func TestMalformedBinaryRequestsEndAsWithMemcached(test *testing.T) {
	t := byDefault(test)
	p, servers := t.overMemcached(1)
	for _, request := range []string{
		packet{}.request(),
		packet{key: strings.Repeat("k", 251), opaque: 5}.request(),
		packet{key: "k", value: "v"}.request(),
		packet{opcode: opSetQ, key: "k", extras: zeros(4)}.request(),
		packet{opcode: opNoop, key: "k"}.request(),
		packet{opcode: 0x08, extras: zeros(3)}.request(),
		packet{opcode: 0x07, opaque: 5}.request(),
		packet{opcode: 0x17}.request(),
		"\x80\x00\x00\x01" + zeros(20) + "k",
		noop.response(),
	} {
		proxied, direct := p.dial(), servers[0].Dial()
		for _, c := range []*testbed.Conn{proxied, direct} {
			c.Exchange(noop.request(), noop.response())
			c.Send(request)
		}
		t.wantEqual(testbed.Brief(request), proxied.ReadAll(), direct.ReadAll())
	}
}
