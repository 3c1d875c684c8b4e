package test

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

var (
	demoShard   = regexp.MustCompile(`(?m)^  shard-\w +127\.0\.0\.1:(\d+) +(.+)$`)
	demoConnect = regexp.MustCompile(`redis-cli -p (\d+)`)
)

func TestDemo(t *testing.T) {
	t.Parallel()
	for shards, path := range map[string]string{"redis-server": os.Getenv("PATH"), "miniredis": testbed.Dir(t)} {
		t.Run(shards, func(tt *testing.T) {
			t := variant{T: tt}
			demo := testbed.Start(t, testbed.Command{Program: binary(t), Args: []string{"demo"}, Env: []string{"PATH=" + path}})
			demo.Await("its story", func() bool { return strings.Contains(demo.Stdout(), "Ctrl-C") })
			headline, _, _ := strings.Cut(demo.Stdout(), "\n")
			t.wantContains(headline, shards)
			addrs := checkDemoStory(t, demo.Stdout())

			demo.Signal(syscall.SIGINT)
			t.wantEqual("exit status", demo.Wait(), 0)
			t.wantEqual("standard error", demo.Stderr(), "")
			for _, addr := range addrs {
				t.wantEqual(addr.String()+" is still open", addr.Accepts(), false)
			}
		})
	}
}

// checkDemoStory finds each key where the story puts it, and returns the shards.
func checkDemoStory(t variant, story string) []testbed.Addr {
	loopback := func(port string) testbed.Addr {
		n, err := strconv.Atoi(port)
		testbed.Check(t, err)
		return testbed.Addr{Host: "127.0.0.1", Port: n}
	}
	connect, shards := demoConnect.FindStringSubmatch(story), demoShard.FindAllStringSubmatch(story, -1)
	if connect == nil || len(shards) != 3 {
		t.Fatalf("want three shards with keys and a way to connect:\n%s", story)
	}
	c := testbed.Dial(t, loopback(connect[1]))
	defer c.Close()
	var addrs []testbed.Addr
	for _, shard := range shards {
		addrs = append(addrs, loopback(shard[1]))
		direct := testbed.Dial(t, loopback(shard[1]))
		t.wantEqual("keys of a shard", keysOf(direct, "*"), shard[2])
		for key := range strings.FieldsSeq(shard[2]) {
			c.Want(direct.Do("GET", key), "GET", key)
		}
	}
	return addrs
}
