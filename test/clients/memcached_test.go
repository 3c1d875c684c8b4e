//go:build clients

package clients

import (
	"strings"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"nuthatch/internal/testbed"
)

func TestPymemcache(t *testing.T)   { driveMemcached(t, "pymemcache_text.py") }
func TestPylibmc(t *testing.T)      { driveMemcached(t, "pylibmc_binary.py") }
func TestDalli(t *testing.T)        { driveMemcached(t, "dalli.rb") }
func TestPHPMemcached(t *testing.T) { driveMemcached(t, "php_memcached.php") }

func driveMemcached(t *testing.T, script string) {
	t.Parallel()
	p := memcachedPool(t)
	p.drive(script)
	p.wantItemsOnEveryShard()
}

func (p *pool) wantItemsOnEveryShard() {
	p.Helper()
	for i, server := range p.servers {
		if strings.Contains(server.Dial().Ask("stats\r\n"), "STAT total_items 0\r\n") {
			p.Errorf("shard %d has stored nothing", i)
		}
	}
}

func TestGomemcache(t *testing.T) {
	// Not parallel: by default the client waits only 500 ms, which a small
	// machine can miss while it starts the interpreters of the other tests.
	p := memcachedPool(t)
	client := memcache.New(p.addr.String())
	defer client.Close()
	testbed.Check(p, client.Ping())
	for _, key := range spread() {
		testbed.Check(p, client.Set(&memcache.Item{Key: key, Value: []byte(key), Flags: 7}))
	}
	items, err := client.GetMulti(append(spread(), "absent"))
	testbed.Check(p, err)
	same(p, "hits", len(items), keyCount)
	for key, item := range items {
		same(p, "value", string(item.Value), key)
		same(p, "flags", item.Flags, 7)
		testbed.Check(p, client.CompareAndSwap(item))
		same(p, "a stale swap", client.CompareAndSwap(item), memcache.ErrCASConflict)
	}

	count := &memcache.Item{Key: "count", Value: []byte("1")}
	testbed.Check(p, client.Add(count))
	same(p, "a second add", client.Add(count), memcache.ErrNotStored)
	gives(p, uint64(42))(client.Increment("count", 41))
	testbed.Check(p, client.Touch("count", 3600))
	count, err = client.GetAndTouch("count", 3600)
	testbed.Check(p, err)
	same(p, "gat", string(count.Value), "42")
	testbed.Check(p, client.Delete("count"))
	same(p, "a second delete", client.Delete("count"), memcache.ErrCacheMiss)
	p.wantItemsOnEveryShard()
}
