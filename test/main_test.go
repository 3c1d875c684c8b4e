package test

import (
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"nuthatch/internal/testbed"
)

var (
	seed     = flag.Uint64("seed", 1, "seed of the random tests")
	buildDir string
)

func TestMain(m *testing.M) {
	// These tests mostly wait for other processes, so a small machine can run
	// more of them than it has CPUs. The command line still has the last word.
	err := flag.Set("test.parallel", strconv.Itoa(max(8, runtime.NumCPU())))
	if err == nil {
		buildDir, err = os.MkdirTemp("", "nuthatch-build")
	}
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	// go test reuses a result until a file that the test looked at changes,
	// and it cannot see what the compiler reads.
	for _, source := range []string{"../cmd", "../internal", "../go.mod"} {
		if err := filepath.WalkDir(source, func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	return testbed.Build(buildDir, buildFlags...)
})

func binary(t testbed.T) string {
	t.Helper()
	path, err := build()
	testbed.Check(t, err)
	return path
}

// uringBlocked is only called once the binary is built.
var uringBlocked = sync.OnceValue(func() error {
	path, _ := build()
	return testbed.TryEngine(path, "uring")
})

func engines() []string {
	if runtime.GOOS == "linux" {
		return []string{"uring", "epoll", "portable"}
	}
	return []string{"portable"}
}

// A variant is a test on one engine and worker count. Zero values mean the
// proxy's defaults.
type variant struct {
	*testing.T
	engine  string
	workers int
}

// everywhere runs test on each engine, with one worker and with several.
func everywhere(t *testing.T, test func(variant)) { onEngines(t, []int{1, 3}, test) }

func onEngines(t *testing.T, workerCounts []int, test func(variant)) {
	t.Parallel()
	binary(t)
	for _, engine := range engines() {
		for _, workers := range workerCounts {
			t.Run(fmt.Sprintf("%s/workers=%d", engine, workers), func(t *testing.T) {
				t.Parallel()
				if engine == "uring" && os.Getenv("CI") == "" && uringBlocked() != nil {
					t.Skipf("io_uring is blocked here; with CI set, that fails the test: %v", uringBlocked())
				}
				test(variant{T: t, engine: engine, workers: workers})
			})
		}
	}
}

// byDefault is for tests of what no engine has a part in.
func byDefault(t *testing.T) variant {
	t.Parallel()
	return variant{T: t}
}
