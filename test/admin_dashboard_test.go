package test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"nuthatch/internal/testbed"
)

// browsing sends about a thousand skewed reads a second until the test ends, and
// as many again for the key in hot, once there is one.
func (p adminProxy) browsing() (hot *atomic.Pointer[string]) {
	conn, err := p.addr.Dial()
	testbed.Check(p.t, err)
	p.t.Cleanup(func() { conn.Close() })
	hot = new(atomic.Pointer[string])
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	go func() {
		random := rand.New(rand.NewPCG(*seed, 0))
		for err := error(nil); err == nil; time.Sleep(20 * time.Millisecond) {
			var batch strings.Builder
			for range 10 + random.IntN(20) {
				batch.WriteString(get(userKey(random.IntN(1 + random.IntN(userKeys)))))
				if key := hot.Load(); key != nil {
					batch.WriteString(get(*key))
				}
			}
			_, err = io.WriteString(conn, batch.String())
		}
	}()
	return hot
}

const userKeys = 100

func userKey(n int) string { return fmt.Sprintf("user:%d:profile", 4100+n) }

// linger lets the charts fill when they are to be photographed.
func linger(d time.Duration) {
	if *screenshotDir != "" {
		time.Sleep(d)
	}
}

func TestAdminDashboard(tt *testing.T) {
	const shards, hotKey = 4, "feed:trending"
	t := byDefault(tt)
	servers := t.redisServers(shards)
	pool, other := t.redisPool(testbed.Addrs(servers)), t.memcachedPool(testbed.Addrs(t.memcachedServers(1)))
	pool.Name, other.Name = "cache", "sessions"
	for i, server := range servers {
		pool.Servers[i] = fmt.Sprintf("%s:1 redis-%d", server.Addr.Config(), i+1)
	}
	p := t.startWithAdmin(t.options(pool, other))
	c := p.dial()
	for n := range userKeys * 2 / 3 {
		c.Want(testbed.OK, "SET", userKey(n), "v")
	}
	for key, size := range map[string]int{hotKey: 100, "catalog:all": 700 << 10, "report:2026-q3": 180 << 10, "sitemap": 40 << 10} {
		c.Want(testbed.OK, "SET", key, strings.Repeat("x", size))
	}
	b := t.startBrowser(p.admin)
	b.do(chromedp.Navigate("http://anyone:" + adminToken + "@" + p.admin.String() + "/"))
	b.await("#headline", "All is well")
	b.await("#big", "catalog:all", "700 KiB")

	hot := p.browsing()
	b.await("#hot", userKey(0))
	testbed.Eventually(t, "a line in the chart of latency", func() bool { return b.eval(`document.querySelector("#latency .line")`) != "null" })
	linger(15 * time.Second)
	b.look("well")

	hot.Store(new(hotKey))
	b.await("#verdict", "Key "+hotKey+" is hot")
	linger(5 * time.Second)
	dead := (shardOf(hotKey, shards) + 1) % shards
	testbed.Eventually(t, "a paused server among the slow requests", func() bool {
		servers[dead].Do("CLIENT", "PAUSE", "30")
		return strings.Contains(b.text("#slow"), fmt.Sprint("redis-", dead+1))
	})
	servers[dead].Kill()
	b.await("#headline", fmt.Sprintf("Shard redis-%d is down", dead+1))
	b.await("#servers tbody tr", fmt.Sprint("redis-", dead+1), "down")
	b.do(chromedp.SendKeys("#key", hotKey+"\n"))
	b.await("#place", fmt.Sprintf("%s is on redis-%d", hotKey, shardOf(hotKey, shards)+1))
	linger(7 * time.Second)
	b.look("trouble")

	checkHostileKeys(b, c, hot, shards, dead)

	b.do(chromedp.Click(`nav a[href="#pool=sessions"]`))
	b.await("#about", "memcached")
	b.await("#headline", "is down")
	p.Kill()
	b.await("#headline", "The proxy does not answer")
	b.wantNoProblems()
}

func checkHostileKeys(b *browser, c *testbed.Conn, hot *atomic.Pointer[string], shards, dead int) {
	const markup = `<img src=x onerror="document.body.remove()"></td>&amp;`
	key, shown := markup+"\xff\u202e\\é", markup+`\xff\xe2\x80\xae\\é`
	for shardOf(key, shards) == dead {
		key, shown = key+"!", shown+"!"
	}
	c.Want(testbed.OK, "SET", key, strings.Repeat("x", 5<<10))
	c.Do("SET", strings.Repeat("long", 100), strings.Repeat("x", 5<<10))
	hot.Store(&key)
	for _, place := range []string{"#verdict", "#hot", "#big"} {
		b.await(place, shown)
	}
	b.eval(`[...document.querySelectorAll("#big button")].find(e => e.textContent.startsWith("<img")).click()`)
	b.await("#place", fmt.Sprintf("%s is on redis-%d", shown, shardOf(key, shards)+1))
	b.t.wantEqual("images outside the header", b.eval(`document.querySelectorAll("img:not(header img)").length`), "0")
	b.look("hostile")
}
