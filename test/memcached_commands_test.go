package test

import (
	"fmt"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func (t variant) memcachedTwins() twins {
	p, _ := t.overMemcached(3)
	return twins{t: t, proxied: p.dial(), direct: t.memcachedServers(1)[0].Dial()}
}

// say compares all that a memcached request brings back, which may be nothing
// or several replies: the reply to a version request marks the end.
func (w twins) say(request string) {
	w.t.Helper()
	transcript := func(c *testbed.Conn) string {
		text := c.Ask(request + "version\r\n")
		for reply := text; !strings.HasPrefix(reply, "VERSION "); text += reply {
			reply = c.Ask("")
		}
		return text
	}
	w.t.wantEqual(testbed.Brief(request), transcript(w.proxied), transcript(w.direct))
}

func TestEveryMemcachedCommandOfNutcracker(t *testing.T) {
	everywhere(t, func(t variant) {
		w := t.memcachedTwins()
		for _, noreply := range []string{"", " noreply"} {
			for _, key := range keysByShard(fmt.Sprint("k", len(noreply)), 3) {
				fill := strings.NewReplacer("@", key, "~", noreply+"\r\n")
				for _, request := range []string{
					"replace @ 0 0 1~x\r\n", "append @ 0 0 1~x\r\n", "prepend @ 0 0 1~x\r\n", "cas @ 0 0 1 1~x\r\n",
					"incr @ 1~", "decr @ 1~", "touch @ 10~", "delete @~", "gets @\r\n",
					"add @ 7 0 2~10\r\n", "add @ 0 0 1~x\r\n", "replace @ 4294967295 1000 2~20\r\n",
					"append @ 0 0 1~5\r\n", "prepend @ 0 0 1~1\r\n", "incr @ 18446744073709550000~", "decr @ 7~",
					"touch @ 1000~", "cas @ 0 0 1 999999~x\r\n",
					"set @ 0 0 0~\r\n", "set  @  1  0  7~\r\nEND\r\n\r\n", "incr @ 1~", "delete @~",
				} {
					w.say(fill.Replace(request))
					w.say("get " + key + "\r\n")
				}
			}
		}
		w.proxied.Send(testbed.Set("k", "v") + "quit\r\nget k\r\n")
		t.wantEqual("replies up to quit", w.proxied.ReadAll(), testbed.Stored)
	})
}

// Each server numbers its own CAS tokens, so these cannot be compared with a twin.
func TestMemcachedCompareAndSwap(t *testing.T) {
	everywhere(t, func(t variant) {
		p, servers := t.overMemcached(3)
		c := p.dial()
		keys := keysByShard("k", 3)
		var blocks []string
		for shard, key := range keys {
			c.Exchange(strings.Repeat(testbed.Set(key, "old"), shard+1), strings.Repeat(testbed.Stored, shard+1))
			blocks = append(blocks, strings.TrimSuffix(servers[shard].Dial().Ask("gets "+key+"\r\n"), testbed.End))
		}
		c.Exchange("gets "+strings.Join(keys, " ")+"\r\n", strings.Join(blocks, "")+testbed.End)
		for shard, key := range keys {
			cas := fmt.Sprintf("cas %s 0 0 3 %s\r\nnew\r\n", key, strings.Fields(blocks[shard])[4])
			c.Exchange(cas+cas+"get "+key+"\r\n", testbed.Stored+"EXISTS\r\n"+testbed.Hit(key, "new")+testbed.End)
		}
	})
}

func TestMemcachedErrorsAreTheServers(t *testing.T) {
	everywhere(t, func(t variant) {
		w := t.memcachedTwins()
		long := strings.Repeat("k", 251)
		for _, request := range []string{
			testbed.Set(long[1:], "longest key"), "get " + long[1:] + "\r\n",
			"nosuch\r\n", "GET k\r\n", "get\r\n", "gets\r\n", "set k\r\n", "delete\r\n", "incr k\r\n", "touch k\r\n",
			"get " + long + "\r\n", "delete " + long + "\r\n", "incr " + long + " 1\r\n", testbed.Set(long, "x"),
			"set k x 0 1\r\nv\r\n", "set k 0 0 -1\r\n", "cas k 0 0 1\r\nv\r\n", "set k 0 0 1\r\nlonger\r\n",
			"incr k x\r\n", "decr k -1\r\n", "touch k x\r\n", "delete k 5\r\n",
			testbed.Set("k", "kept?"), testbed.Set("k", strings.Repeat("v", 2<<20)), "get k\r\n",
		} {
			w.say(request)
		}
	})
}
