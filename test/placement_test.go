package test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

var hashes = strings.Fields("one_at_a_time md5 crc16 crc32 crc32a fnv1_64 fnv1a_64 fnv1_32 fnv1a_32 hsieh murmur jenkins")

func randomText(random *rand.Rand, alphabet string, length int) string {
	text := make([]byte, length)
	for i := range text {
		text[i] = alphabet[random.IntN(len(alphabet))]
	}
	return string(text)
}

// randomKeys favours what placement is touchy about: tag characters, bytes
// above 0x7f and lengths on either side of a hash's block size.
func randomKeys(random *rand.Rand, count int) []string {
	keys := []string{""}
	for len(keys) < count {
		keys = append(keys, randomText(random, "abcxyz0189:{}{}$ \x00\x7f\x80\xc3\xff", 1+random.IntN(40)))
	}
	return keys
}

func randomServerLines(random *rand.Rand, servers []*testbed.Server) []string {
	maxWeight := []int{1, 4, 300}[random.IntN(3)]
	var lines []string
	for i, j := range random.Perm(60)[:1+random.IntN([]int{8, 60}[random.IntN(2)])] {
		line := fmt.Sprintf("%s:%d", servers[i%len(servers)].Addr.Config(), 1+random.IntN(maxWeight))
		// An address can appear only once without a name.
		if i >= len(servers) || random.IntN(2) == 0 {
			line += fmt.Sprintf(" %s%d", randomText(random, "aZ-_.:", random.IntN(6)), j)
		}
		lines = append(lines, line)
	}
	random.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	return lines
}

func randomPools(t variant, random *rand.Rand, servers []*testbed.Server) []testbed.Pool {
	var pools []testbed.Pool
	for _, hash := range hashes {
		for _, distribution := range []string{"ketama", "modula", "ketama", "modula"} {
			settings := []string{"hash: " + hash, "distribution: " + distribution}
			if tag := []string{"", "{}", "::", "$}"}[random.IntN(4)]; tag != "" {
				settings = append(settings, fmt.Sprintf("hash_tag: %q", tag))
			}
			pools = append(pools, testbed.Pool{
				Name: fmt.Sprint("pool", len(pools)), Listen: testbed.TCP(t), Redis: true,
				Servers: randomServerLines(random, servers), Settings: settings,
			})
		}
	}
	return pools
}

// signedServers hold every key with their own number as its value, so that a
// GET tells where it was sent.
func signedServers(t variant, keys []string) []*testbed.Server {
	var servers []*testbed.Server
	for i, kind := range []func(testbed.T) testbed.Addr{testbed.TCP, testbed.Unix, testbed.TCP6, testbed.TCP, testbed.TCP, testbed.TCP, testbed.TCP} {
		server := testbed.StartRedis(t, testbed.ServerOptions{Addr: kind(t)})
		mset := []string{"MSET"}
		for _, key := range keys {
			mset = append(mset, key, fmt.Sprint(i))
		}
		server.Dial().Want(testbed.OK, mset...)
		servers = append(servers, server)
	}
	return servers
}

func placesOf(t variant, pool testbed.Pool, keys []string) []string {
	c := testbed.Dial(t, pool.Listen)
	defer c.Close()
	var requests strings.Builder
	for _, key := range keys {
		requests.WriteString(get(key))
	}
	c.Send(requests.String())
	places := make([]string, len(keys))
	for i := range places {
		reply := c.Value()
		if places[i] = reply.Text; reply.Type != '$' || reply.Text == "" {
			t.Fatalf("GET %q: %q", keys[i], reply.Wire)
		}
	}
	return places
}

func TestRandomPoolsPlaceKeysAsNutcrackerDoes(tt *testing.T) {
	t := byDefault(tt)
	random := rand.New(rand.NewPCG(*seed, 0))
	keys := randomKeys(random, 500)
	theirs := randomPools(t, random, signedServers(t, keys))
	ours := slices.Clone(theirs)
	for i := range ours {
		ours[i].Listen = testbed.TCP(t)
		// Here C's char is unsigned, and so are the bytes that nutcracker hashes.
		if runtime.GOOS != "darwin" && runtime.GOARCH != "amd64" && runtime.GOARCH != "386" {
			ours[i].Settings = slices.Concat(ours[i].Settings, []string{"hash_bytes: unsigned"})
		}
	}
	testbed.StartNutcracker(t, testbed.ProxyOptions{Pools: theirs})
	t.startWith(t.options(ours...))

	for i := range ours {
		got, want := placesOf(t, ours[i], keys), placesOf(t, theirs[i], keys)
		for k, key := range keys {
			if got[k] != want[k] {
				t.Fatalf("-seed=%d: key %q is on server %s, but on %s under nutcracker\n%s", *seed, key, got[k], want[k], testbed.Config(ours[i]))
			}
		}
	}
}

func TestRandomDistributionUsesEveryServerAndSplitsNothing(t *testing.T) {
	everywhere(t, func(t variant) {
		servers := t.redisServers(3)
		pool := t.redisPool(testbed.Addrs(servers))
		pool.Settings = []string{"distribution: random"}
		const requests = 300
		t.start(pool).dial().Exchange(strings.Repeat("EXISTS a b c d\r\n", requests), strings.Repeat(testbed.Int(0), requests))
		total := 0
		for _, server := range servers {
			calls := server.Info("cmdstat_exists")
			if total += calls; calls < requests/10 {
				t.Errorf("a server got only %d of %d requests", calls, requests)
			}
		}
		t.wantEqual("requests received", total, requests)
	})
}
