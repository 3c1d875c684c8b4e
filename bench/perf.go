package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"nuthatch/internal/testbed"
)

const profileLength = 2 * time.Second

// profile is a run of its own, since sampling adds to the proxy's CPU time.
func profile(t testbed.T, g *rig, dir, name string) {
	path := filepath.Join(dir, regexp.MustCompile(`\W+`).ReplaceAllString(name, "-")+".data")
	os.Remove(path)
	perf := testbed.Start(t, testbed.Command{Program: "perf", Args: []string{"record", "-g", "-o", path, "-p", strconv.Itoa(g.proxy.Pid())}})
	perf.Await("a data file", func() bool {
		info, err := os.Stat(path)
		return err == nil && info.Size() > 0
	})
	g.run(t, profileLength)
	if perf.Running() {
		perf.Signal(syscall.SIGINT)
	}
	if perf.Wait(); !strings.Contains(perf.Stderr(), "Captured and wrote") {
		t.Fatalf("perf record: %s", perf.Stderr())
	}
	fmt.Printf("Profile of %s: perf report --no-children -i %s\n", name, path)
}
