package logging

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestVerbosityChoosesLevels(t *testing.T) {
	for verbosity, want := range map[int]int{0: 1, 3: 1, 4: 2, 5: 3, 6: 4, 11: 4, 99: 4} {
		var out strings.Builder
		log := Text.New(&out, verbosity)
		log.Error("x")
		log.Warn("x")
		log.Info("x")
		log.Debug("x")
		log.Close()
		if got := strings.Count(out.String(), "\n"); got != want {
			t.Errorf("verbosity %d: %d lines, want %d:\n%s", verbosity, got, want, &out)
		}
	}
}

func TestAdjustVerbosityStaysInRangeAndSaysSo(t *testing.T) {
	var out strings.Builder
	log := Text.New(&out, 99)
	log.AdjustVerbosity(-1)
	log.Debug("shown")
	log.AdjustVerbosity(-20)
	log.Warn("hidden")
	log.Close()
	for text, want := range map[string]bool{"verbosity=10\n": true, "shown": true, "verbosity=0\n": true, "hidden": false} {
		if strings.Contains(out.String(), text) != want {
			t.Errorf("%q in log: want %v:\n%s", text, want, &out)
		}
	}
}

// reportedLost sums the log's notices of dropped lines.
func reportedLost(t *testing.T, log string) (lost int) {
	for line := range strings.Lines(log) {
		if _, count, found := strings.Cut(line, `msg="log lines dropped" count=`); found {
			var n int
			if _, err := fmt.Sscan(count, &n); err != nil {
				t.Fatalf("%q: %v", line, err)
			}
			lost += n
		}
	}
	return lost
}

func TestStuckDestinationBlocksNobodyAndLossIsCounted(t *testing.T) {
	var out strings.Builder
	unstuck := make(chan struct{})
	log := Text.New(writerFunc(func(p []byte) (int, error) {
		<-unstuck
		return out.Write(p)
	}), MaxVerbosity)
	const lines = 3000
	for range lines {
		log.Debug("event", "padding", strings.Repeat("x", 1000))
	}
	close(unstuck)
	log.Close()
	written, lost := strings.Count(out.String(), "msg=event"), reportedLost(t, out.String())
	if lost == 0 || written+lost != lines {
		t.Errorf("%d lines written and %d reported lost, of %d", written, lost, lines)
	}
}

func TestFailedWriteIsReportedLater(t *testing.T) {
	var out strings.Builder
	failed, diskFull := make(chan struct{}), true
	log := Text.New(writerFunc(func(p []byte) (int, error) {
		if diskFull {
			diskFull = false
			close(failed)
			return 0, errors.New("no space")
		}
		return out.Write(p)
	}), DefaultVerbosity)
	log.Info("first")
	<-failed
	log.Info("second")
	log.Close()
	if reportedLost(t, out.String()) != 1 || !strings.Contains(out.String(), "second") {
		t.Errorf("got:\n%s", &out)
	}
}

func TestCloseGivesUpOnAStuckDestination(t *testing.T) {
	reader, writer := io.Pipe()
	defer reader.Close()
	log := Text.New(writer, DefaultVerbosity)
	log.Info("unread")
	log.Close()
	select {
	case <-log.queue.done:
		t.Error("the destination was not stuck")
	default:
	}
}

func TestReopen(t *testing.T) {
	for _, test := range []struct {
		name, rename, wantIn string
		fails                bool
	}{
		{name: "after rotation", rename: "dir/log", wantIn: "dir/log"},
		{name: "failure keeps the old file", rename: "dir", wantIn: "moved/log", fails: true},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			if err := os.Mkdir("dir", 0o700); err != nil {
				t.Fatal(err)
			}
			log, err := Text.Open("dir/log", DefaultVerbosity)
			if err != nil {
				t.Fatal(err)
			}
			if err := os.Rename(test.rename, "moved"); err != nil {
				t.Fatal(err)
			}
			if err := log.Reopen(); (err != nil) != test.fails {
				t.Errorf("Reopen: %v", err)
			}
			log.Info("afterwards")
			log.Close()
			if got, err := os.ReadFile(test.wantIn); !strings.Contains(string(got), "afterwards") {
				t.Errorf("%s holds %q (%v)", test.wantIn, got, err)
			}
		})
	}
}

func TestOpenAppends(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	for range 2 {
		log, err := Text.Open(path, DefaultVerbosity)
		if err != nil {
			t.Fatal(err)
		}
		log.Info("run")
		log.Close()
	}
	if got, err := os.ReadFile(path); strings.Count(string(got), "msg=run") != 2 {
		t.Errorf("got %q (%v)", got, err)
	}
}
