package scripts

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

func startStress(t *testing.T, rounds, hogs, round string) *testbed.Process {
	return testbed.Start(t, testbed.Command{Program: "./stress.sh", Args: []string{rounds, hogs, "sh", "-c", round}})
}

func TestStressStopsAtTheFirstRoundThatFails(t *testing.T) {
	// Each round adds a line to a file, and the third one fails.
	const round = `echo >>rounds; [ "$(wc -l <rounds)" -ne 3 ]`
	for rounds, want := range map[string]struct {
		status, passed int
		complaint      string
	}{
		"2":    {0, 2, ""},
		"5":    {1, 2, "round 3 of 5 failed"},
		"0":    {2, 0, "usage"},
		"many": {2, 0, "usage"},
	} {
		p := startStress(t, rounds, "0", round)
		if status := p.Wait(); status != want.status || strings.Count(p.Stdout(), "passed") != want.passed || !strings.Contains(p.Stderr(), want.complaint) {
			t.Errorf("%s rounds: exit status %d, want %+v\n%s%s", rounds, status, want, p.Stdout(), p.Stderr())
		}
	}
}

func TestStressLeavesNoHogBehind(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL} {
		// The round lasts until the test removes this file.
		lease := testbed.WriteFile(t, "lease", "")
		p := startStress(t, "1", "2", "echo $$; while [ -e "+lease+" ]; do sleep 0.1; done")
		p.Await("a round", func() bool { return strings.HasSuffix(p.Stdout(), "\n") })
		round, children := strings.TrimSpace(p.Stdout()), childrenOf(t, p.Pid())
		if len(children) != 3 {
			t.Fatalf("the children are %v, want two hogs and a round", children)
		}
		p.Signal(signal)
		if p.Wait() == 0 {
			t.Errorf("%v: the exit status is 0", signal)
		}
		for _, child := range children {
			if signal != syscall.SIGKILL || child != round {
				testbed.Eventually(t, fmt.Sprint("process ", child, " to end after ", signal), func() bool {
					return testbed.ReadFile("/proc/"+child+"/cmdline") == ""
				})
			}
		}
	}
}

func childrenOf(t *testing.T, pid int) (children []string) {
	files, err := filepath.Glob("/proc/[0-9]*/status")
	testbed.Check(t, err)
	for _, file := range files {
		if strings.Contains(testbed.ReadFile(file), fmt.Sprintf("\nPPid:\t%d\n", pid)) {
			children = append(children, filepath.Base(filepath.Dir(file)))
		}
	}
	return children
}
