package test

import (
	"crypto/sha1"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

const pushLibrary = "#!lua name=lists\n" +
	"redis.register_function('push', function(keys, args) return redis.call('rpush', keys[1], args[1]) end)"

func TestRandomConversationsGoAsWithOneRedis(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"2", "3"} {
		for i, mode := range []string{"single_shard", "per_shard"} {
			t.Run("RESP"+protocol+"/"+mode, func(t *testing.T) {
				t.Parallel()
				c := newComparison(variant{T: t, workers: 1 + i}, protocol, mode)
				steps := []func(){
					c.pipeline, c.pipeline, c.pipeline, c.transaction, c.transaction, c.watchedTransaction,
					c.connection, c.wholePool, c.script, c.subscribe, c.publish,
				}
				for range 600 {
					c.tag = pick(c, c.tags...)
					pick(c, steps...)()
				}
			})
		}
	}
}

// A comparison holds the same random conversations with a pool and with one server.
type comparison struct {
	t                    variant
	random               *rand.Rand
	protocol             string
	perShard             bool
	templates            []string
	clients, subscribers []twins
	tags                 []string
	tag                  string
	streamID             int
}

func newComparison(t variant, protocol, mode string) *comparison {
	p, _ := t.overRedis(3, "transactions: "+mode, "allow_commands: [keys, flushdb, flushall]")
	server := t.redisServers(1)[0]
	c := &comparison{
		t: t, protocol: protocol, perShard: mode == "per_shard", tags: keysByShard("t", 3),
		random: rand.New(rand.NewPCG(*seed, uint64(protocol[0])+uint64(t.workers)<<8)),
	}
	for line := range strings.Lines(testbed.ReadFile("testdata/redis-templates.txt")) {
		if line[0] != '#' {
			c.templates = append(c.templates, line)
		}
	}
	awaitFacts(t, p.dial())
	all := make([]twins, 5)
	for i := range all {
		all[i] = twins{t: t, proxied: p.dial(), direct: server.Dial()}
		c.say(all[i], "HELLO "+protocol)
	}
	c.clients, c.subscribers = all[:2], all[2:]
	all[0].do("FUNCTION", "LOAD", pushLibrary)
	return c
}

func pick[T any](c *comparison, choices ...T) T { return choices[c.random.IntN(len(choices))] }

func (c *comparison) oneIn(n int) bool { return c.random.IntN(n) == 0 }

// fill replaces a word of a template, if it stands for something.
func (c *comparison) fill(word string) string {
	switch {
	case word == "N":
		return strconv.Itoa(c.random.IntN(6))
	case word == "W":
		return pick(c, "ant", "bee", "cat", "", "two\r\nlines")
	case word == "ID":
		c.streamID++
		return strconv.Itoa(c.streamID)
	case word[0] != '@' && word[0] != '%':
		return word
	}
	tag, name := c.tag, word[1:]
	if word[0] == '%' {
		tag = pick(c, c.tags...)
	}
	if len(name) == 1 {
		if c.oneIn(20) {
			name = pick(c, "s", "l", "h")
		}
		name += pick(c, "0", "1")
	}
	return "{" + tag + "}" + name
}

var helloID = regexp.MustCompile(`\$2\r\nid\r\n:\d+`)

// say sends the commands of a template in one piece, and compares the replies.
func (c *comparison) say(w twins, template string) {
	c.t.Helper()
	var requests []string
	for line := range strings.SplitSeq(template, ";") {
		words := strings.Fields(line)
		for i := range words {
			words[i] = c.fill(words[i])
		}
		requests = append(requests, testbed.Request(words...))
	}
	w.proxied.Send(strings.Join(requests, ""))
	w.direct.Send(strings.Join(requests, ""))
	for i, request := range requests {
		want := helloID.ReplaceAllString(w.direct.Value().Wire, "id")
		got := helloID.ReplaceAllString(w.proxied.Value().Wire, "id")
		// The first releases of Valkey 8 refuse to unsubscribe a client that has no
		// subscription. That broke clients and was reverted, so the proxy does not imitate it.
		if strings.HasPrefix(want, "-NOSUB ") && strings.Contains(got, "unsubscribe\r\n") && strings.HasSuffix(got, testbed.Int(0)) {
			continue
		}
		if got != want {
			c.t.Fatalf("seed %d, command %d of %q: %q\n got %q\nwant %q", *seed, i+1, template, request, got, want)
		}
	}
}

func (c *comparison) someCommands() string {
	lines := make([]string, 1+c.random.IntN(6))
	for i := range lines {
		lines[i] = pick(c, c.templates...)
	}
	return strings.Join(lines, ";")
}

func (c *comparison) pipeline() { c.say(pick(c, c.clients...), c.someCommands()) }

func (c *comparison) transaction() { c.transact(pick(c, c.clients...)) }

func (c *comparison) transact(w twins) {
	queue := func() {
		if commands := c.someCommands(); c.perShard {
			c.say(w, commands)
			c.tag = pick(c, c.tags...)
		} else {
			c.say(w, strings.ReplaceAll(commands, "%", "@"))
		}
	}
	c.say(w, "MULTI")
	for range c.random.IntN(3) {
		queue()
	}
	if c.oneIn(8) {
		c.say(w, pick(c, "MULTI", "WATCH @s"))
	}
	c.say(w, pick(c, "EXEC", "EXEC", "EXEC", "EXEC ; GET @s", "EXEC ; EXEC", "DISCARD ; GET @s", "EXEC now", "RESET ; HELLO "+c.protocol))
}

func (c *comparison) watchedTransaction() {
	w := c.clients[0]
	c.say(w, pick(c, "WATCH @s0 @l", "SET @s0 N ; WATCH @s0 ; GET @s0 ; WATCH @h"))
	c.say(pick(c, c.clients...), pick(c, "SET @s0 W", c.someCommands()))
	c.transact(w)
}

func (c *comparison) connection() {
	c.say(pick(c, c.clients...), pick(c,
		"GET @s ; SELECT 1 ; GET @s", "SELECT 0 ; MGET %s %s", "SELECT 0", "SELECT 16", "SELECT -1", "SELECT W",
		"HELLO", "HELLO 4", "HELLO W", "HELLO "+c.protocol+" AUTH default W SETNAME cat", "HELLO 3 SETNAME", "AUTH W", "AUTH nobody W",
		"HGETALL @h ; HELLO 3 ; HGETALL @h ; HELLO 2 ; HGETALL @h ; HELLO "+c.protocol,
		"RESET ; CLIENT GETNAME ; GET @s ; HELLO "+c.protocol, "CLIENT SETNAME W ; CLIENT GETNAME", "CLIENT NOSUCH", "CLIENT",
		"CLIENT TRACKINGINFO ; CLIENT GETREDIR ; CLIENT CACHING YES", "ROLE", "CLUSTER SLOTS", "READONLY", "DISCARD", "EXEC",
		"CONFIG GET databases", "CONFIG GET nosuch", "COMMAND COUNT ; COMMAND INFO get", "INFO cluster", "INFO nosuch"))
}

func (c *comparison) wholePool() {
	w, glob := pick(c, c.clients...), pick(c, "*", "*s?", "{"+c.tag+"}*")
	c.say(w, "SET %s N ; DBSIZE ; SCAN x ; SCAN 0 COUNT 0")
	want := keysOf(w.direct, glob)
	c.t.wantEqual("KEYS "+glob, keysOf(w.proxied, glob), want)
	c.t.wantEqual("SCAN of "+glob, scanAll([]*testbed.Conn{w.proxied}, "MATCH", glob, "COUNT", "4"), want)
	c.t.wantEqual("SCAN by type", scanAll([]*testbed.Conn{w.proxied}, "TYPE", "list"), scanAll([]*testbed.Conn{w.direct}, "TYPE", "list"))
	if c.oneIn(10) {
		c.say(w, pick(c, "FLUSHDB", "FLUSHALL SYNC")+" ; RANDOMKEY ; SET %s W ; RANDOMKEY ; FLUSHDB nosuch")
	}
}

// scanAll runs a whole SCAN on the clients in turn, and returns what keysOf would.
func scanAll(clients []*testbed.Conn, options ...string) string {
	var keys []string
	for i, cursor := 0, "0"; i == 0 || cursor != "0"; i++ {
		c := clients[i%len(clients)]
		c.Send(testbed.Request(append([]string{"SCAN", cursor}, options...)...))
		reply := c.Value()
		if len(reply.Items) != 2 {
			return reply.Wire
		}
		cursor = reply.Items[0].Text
		for _, key := range reply.Items[1].Items {
			keys = append(keys, key.Text)
		}
	}
	slices.Sort(keys)
	return strings.Join(keys, " ")
}

func shaOf(script string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(script))) }

func (c *comparison) script() {
	body := "return(redis.call('append',KEYS[1]," + pick(c, "1", "2") + "))"
	sha := shaOf(body)
	c.say(pick(c, c.clients...), pick(c,
		"EVAL "+body+" 1 @s", "SCRIPT LOAD "+body, "EVALSHA "+sha+" 1 @s", "EVALSHA "+strings.ToUpper(sha)+" 1 %s",
		"EVALSHA_RO "+sha+" 1 @s", "MULTI ; EVALSHA "+sha+" 1 @s ; EXEC", "SCRIPT EXISTS "+sha+" W", "SCRIPT FLUSH", "SCRIPT FLUSH nosuch",
		"SCRIPT KILL", "SCRIPT LOAD (", "EVALSHA "+shaOf("(")+" 0", "FUNCTION LIST", "FUNCTION DELETE nosuch"))
}

func (c *comparison) subscribe() {
	channel := pick(c, "news", "sport", "notes")
	c.say(pick(c, c.subscribers...), pick(c,
		"SUBSCRIBE "+channel, "SUBSCRIBE "+channel+" ; PING ; GET @s", "UNSUBSCRIBE "+channel, "PSUBSCRIBE "+pick(c, "n*", "*"),
		"PUNSUBSCRIBE "+pick(c, "n*", "*"), "SSUBSCRIBE "+channel, "SUNSUBSCRIBE "+channel))
	c.say(c.clients[0], "PUBSUB NUMSUB news sport ; PUBSUB NUMPAT ; PUBSUB CHANNELS s* ; PUBSUB SHARDNUMSUB news ; PUBSUB SHARDCHANNELS a b")
}

func (c *comparison) publish() {
	channel := pick(c, "news", "sport", "notes", "W")
	c.say(pick(c, c.clients...), pick(c, "PUBLISH "+channel+" W", "SPUBLISH "+channel+" W",
		"EVAL redis.call('publish',ARGV[1],ARGV[2]) 1 @s "+channel+" W"))
	for _, w := range c.subscribers {
		// The server has sent every message before it answers.
		w.direct.Send(testbed.Request("PING", "end"))
		var got, want []string
		for v := w.direct.Value(); !strings.HasSuffix(v.Wire, testbed.Bulk("end")); v = w.direct.Value() {
			got, want = append(got, w.proxied.Value().Wire), append(want, v.Wire)
		}
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, want) {
			c.t.Fatalf("seed %d: got the messages %q, want %q", *seed, got, want)
		}
		c.say(w, "PING")
	}
}
