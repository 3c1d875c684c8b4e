package demo

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"nuthatch/internal/testbed"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// writes passes on each write whole.
type writes chan string

func (w writes) Write(p []byte) (int, error) {
	w <- string(p)
	return len(p), nil
}

var addressPattern = regexp.MustCompile(`127\.0\.0\.1:\d+`)

// runDemo returns what the demo prints, and a function that stops it.
func runDemo(t *testing.T, address string) (story string, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	out, done := make(writes, 2), make(chan error, 1)
	admin := testbed.TCP(t).String() // another package's demo may take the usual port at any time
	go func() { done <- run(ctx, address, admin, out, t.Output()) }()
	select {
	case story = <-out:
	case err := <-done:
		t.Fatalf("the demo ended: %v", err)
	}
	return story, func() {
		cancel()
		check(t, <-done)
	}
}

// awaitTraffic waits for a miss, which only the demo's steady traffic causes.
func awaitTraffic(t *testing.T, admin string) {
	misses := regexp.MustCompile(`nuthatch_key_misses_total{pool="demo"} [1-9]`)
	testbed.Eventually(t, "the demo's traffic in its metrics", func() bool {
		response, err := http.Get("http://" + admin + "/metrics")
		check(t, err)
		defer response.Body.Close()
		metrics, err := io.ReadAll(response.Body)
		check(t, err)
		return misses.Match(metrics)
	})
}

func TestDemo(t *testing.T) {
	for kind, path := range map[string]string{"redis-server": os.Getenv("PATH"), "embedded miniredis": t.TempDir()} {
		t.Run(kind, func(t *testing.T) {
			t.Setenv("PATH", path)
			t.Chdir(t.TempDir())
			wanted := testbed.TCP(t).String()
			story, stop := runDemo(t, wanted)
			addresses := addressPattern.FindAllString(story, -1)
			if !strings.Contains(story, "("+kind+")") || len(addresses) != 5 || addresses[0] != wanted {
				t.Fatalf("want %s behind %s, got:\n%s", kind, wanted, story)
			}
			awaitTraffic(t, addresses[4])
			for _, shard := range addresses[1:4] {
				keys, err := call(shard, "KEYS", "*")
				check(t, err)
				slices.Sort(keys)
				if line := regexp.MustCompile(shard + " +(.*)").FindStringSubmatch(story); len(keys) == 0 || line[1] != strings.Join(keys, " ") {
					t.Errorf("%s holds %q, but the demo says:\n%s", shard, keys, story)
				}
			}

			stop()
			for _, address := range addresses {
				if conn, err := net.Dial("tcp", address); err == nil {
					conn.Close()
					t.Errorf("%s outlived the demo", address)
				}
			}
			if left, err := os.ReadDir("."); len(left) > 0 || err != nil {
				t.Errorf("left %v (%v)", left, err)
			}
		})
	}
}

func TestTakenPortFallsBackToAFreeOne(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	taken, err := net.Listen("tcp", anyPort)
	check(t, err)
	defer taken.Close()
	story, stop := runDemo(t, taken.Addr().String())
	defer stop()
	if got, err := call(addressPattern.FindString(story), "GET", "wren"); !slices.Equal(got, []string{"song of the wren"}) {
		t.Errorf("got %q (%v)", got, err)
	}
}

func TestServerThatFailsToStartIsQuoted(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "redis-server"), []byte("#!/bin/sh\necho broken install >&2\nexit 1\n"), 0o700))
	t.Setenv("PATH", dir)
	if err := Run(t.Context(), DefaultAddress, t.Output(), t.Output()); err == nil || !strings.Contains(err.Error(), "broken install") {
		t.Errorf("got %v, want the server's own words", err)
	}
}

func TestFindKeysNoticesAKeyInTheWrongNumberOfPlaces(t *testing.T) {
	s, err := startEmbedded()
	check(t, err)
	defer s.stop()
	if _, err := findKeys([]shard{s}); err == nil {
		t.Error("missing keys passed")
	}
	check(t, writeKeys(s.address))
	if _, err := findKeys([]shard{s, s}); err == nil {
		t.Error("doubled keys passed")
	}
}
