package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// substitutes names the variables that put another binary in a program's place.
var substitutes = map[string]string{
	"redis-server":    "NUTHATCH_TEST_REDIS_SERVER",
	"redis-cli":       "NUTHATCH_TEST_REDIS_CLI",
	"redis-benchmark": "NUTHATCH_TEST_REDIS_BENCHMARK",
	"memcached":       "NUTHATCH_TEST_MEMCACHED",
}

// Find returns the path of an installed program, or of the one that the
// environment puts in its place. A missing one is a failure, since a test that
// skips proves nothing.
func Find(t T, program string) string {
	t.Helper()
	if substitute := os.Getenv(substitutes[program]); substitute != "" {
		path, err := exec.LookPath(substitute)
		if err != nil {
			t.Fatalf("%s: %v", substitutes[program], err)
		}
		return path
	}
	path, err := exec.LookPath(program)
	if err != nil {
		path, err = exec.LookPath(filepath.Join("/usr/sbin", program))
	}
	if err != nil {
		t.Fatalf("%s not found: `make test` installs the servers that the tests need", program)
	}
	return path
}

// A Release says which server the tests run, for those whose right answer depends on it.
type Release struct {
	Name                string // "redis", "valkey" or "memcached"
	Major, Minor, Patch int
}

// RedisRelease returns what StartRedis, StartCluster and StartSentinels run.
func RedisRelease(t T) Release {
	t.Helper()
	return release(t, "redis-server")
}

// MemcachedRelease returns what StartMemcached runs.
func MemcachedRelease(t T) Release {
	t.Helper()
	return release(t, "memcached")
}

var versionLine = regexp.MustCompile(`^(Redis|Valkey|Server|memcached) (?:server )?(?:v=)?(\d+)\.(\d+)\.(\d+)`)

func release(t T, program string) Release {
	t.Helper()
	p := Start(t, Command{Program: program, Args: []string{"--version"}})
	p.Wait()
	match := versionLine.FindStringSubmatch(p.Stdout())
	if match == nil {
		t.Fatalf("%s --version printed %s, which names no release", p.name, Brief(p.Stdout()+p.Stderr()))
	}
	r := Release{Name: strings.ToLower(match[1])}
	if r.Name == "server" { // Valkey 7.2 does not give its name.
		r.Name = "valkey"
	}
	r.Major, _ = strconv.Atoi(match[2])
	r.Minor, _ = strconv.Atoi(match[3])
	r.Patch, _ = strconv.Atoi(match[4])
	return r
}

// AtLeast reports whether r is that version or a later one. The numbers of
// Redis and Valkey mean the same only up to 7.2, so check Name for anything newer.
func (r Release) AtLeast(major, minor int) bool {
	return slices.Compare([]int{r.Major, r.Minor}, []int{major, minor}) >= 0
}

func (r Release) String() string {
	return fmt.Sprintf("%s %d.%d.%d", r.Name, r.Major, r.Minor, r.Patch)
}
