package test

import (
	"context"
	"encoding/base64"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// memccapable returns the names of the tests that pass at addr.
func memccapable(t variant, addr testbed.Addr, protocol string) map[string]bool {
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	defer cancel()
	// It exits 1 if any test fails, as some do against memcached itself.
	output, err := exec.CommandContext(ctx, "memccapable", "-h", addr.Host, "-p", strconv.Itoa(addr.Port), "-t", "20", protocol).Output()
	passed := map[string]bool{}
	for _, match := range regexp.MustCompile(`((?:ascii|binary) [a-z_ ]+?) +\[pass\]`).FindAllSubmatch(output, -1) {
		passed[string(match[1])] = true
	}
	if len(passed) < 20 {
		t.Fatalf("memccapable %s passed only %d tests (%v):\n%s", protocol, len(passed), err, output)
	}
	return passed
}

func TestMemccapable(test *testing.T) {
	t := byDefault(test)
	p, _ := t.overMemcached(3, "allow_commands: [flush_all]")
	direct := t.memcachedServers(1)[0]
	for _, protocol := range []string{"-a", "-b"} {
		want, got := memccapable(t, direct.Addr, protocol), memccapable(t, p.addr, protocol)
		t.Logf("%s: %d pass against memcached, %d through the proxy", protocol, len(want), len(got))
		for name := range want {
			if !got[name] {
				t.Errorf("%q passes against memcached, but not through the proxy", name)
			}
		}
	}
}

func TestAKeyHasOneServerInEveryMemcachedProtocol(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overMemcached(3)
		text, packets := p.dial(), p.dial()
		for shard, key := range keysByShard("k", 3) {
			value := pattern(key, 300<<10)
			encoded := base64.StdEncoding.EncodeToString([]byte(key))
			packets.Exchange(packet{opcode: opSetQ, extras: zeros(8), key: key, value: value}.request()+noop.request(), noop.response())
			text.Exchange("ms "+encoded+" 1 b MA q\r\n!\r\nget "+key+"\r\n", testbed.Hit(key, value+"!")+testbed.End)
			text.Exchange("mg "+key+" s\r\n", fmt.Sprintf("HD s%d\r\n", len(value)+1))
			servers[shard].Dial().Exchange("get "+key+"\r\n", testbed.Hit(key, value+"!")+testbed.End)
			packets.Send(packet{opcode: opGetKQ, key: key}.request())
			t.wantEqual("the value in binary", readPacket(t, packets).value, value+"!")
		}
	})
}

// memcached itself would print this key as it is, and so answer twice.
func TestAKeyWithALineFeedShiftsNoReplies(test *testing.T) {
	t := byDefault(test)
	p, _ := t.overMemcached(1)
	key := base64.StdEncoding.EncodeToString([]byte("a\r\nEN"))
	p.dial().Exchange("mg "+key+" b N0 s k O1\r\nmg other O2\r\n", "HD s0 k"+key+" b O1 W\r\nEN O2\r\n")
}

func TestMemcachedStatsCoverTheLiveShards(test *testing.T) {
	t := byDefault(test)
	p, servers := t.overMemcached(3)
	c := p.dial()
	for _, key := range keysByShard("k", 3) {
		c.Exchange(testbed.Set(key, "v"), testbed.Stored)
	}
	t.wantContains(c.Ask("stats\r\n"), "STAT curr_items 3\r\n", "STAT pointer_size 64\r\n", "STAT limit_maxbytes 201326592\r\n", "STAT version 1.")
	t.wantContains(c.Ask("stats items\r\n"), "STAT items:1:number 3\r\n")
	t.wantContains(c.Ask("stats slabs\r\n"), "STAT 1:chunk_size 96\r\n", "STAT 1:used_chunks 3\r\n", "STAT active_slabs 1\r\n")
	t.wantContains(c.Ask("stats settings\r\n"), "STAT item_size_max 1048576\r\n", "STAT maxbytes 201326592\r\n")

	servers[0].Kill()
	for range 10 {
		if reply := c.Ask("version\r\n"); !strings.HasPrefix(reply, "VERSION ") {
			t.Fatalf("version with a dead shard: %q", reply)
		}
	}
	t.wantContains(c.Ask("stats\r\n"), "STAT curr_items 2\r\n")
	// memcstat is libmemcached's, which parses the report strictly.
	for _, args := range [][]string{{}, {"--binary"}} {
		output, err := exec.Command("memcstat", append(args, "--servers="+p.addr.String())...).CombinedOutput()
		testbed.Check(t, err)
		t.wantContains(string(output), "curr_items: 2\n")
	}
}
