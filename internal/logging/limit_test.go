package logging

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// logged runs write on a fake clock, and returns the lines of its JSON log.
func logged(t *testing.T, write func(*Log)) (lines []map[string]any) {
	var out strings.Builder
	synctest.Test(t, func(*testing.T) {
		log := JSON.New(&out, MaxVerbosity)
		write(log)
		log.Close()
	})
	for text := range strings.Lines(out.String()) {
		var line map[string]any
		if err := json.Unmarshal([]byte(text), &line); err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestFlappingServerIsCountedAndHidesNoOther(t *testing.T) {
	const flaps, gap = 1000, 35 * time.Millisecond // a little over one window
	lines := logged(t, func(log *Log) {
		pool := log.With("pool", "a")
		for i := range flaps {
			pool.Warn("server down", "server", "s0")
			time.Sleep(gap / 2)
			pool.Info("server up", "server", "s0")
			time.Sleep(gap / 2)
			if i == 500 {
				pool.Warn("server down", "server", "s1")
				log.With("pool", "b").Warn("server down", "server", "s0")
			}
		}
	})
	seen := map[[3]any]float64{}
	for _, line := range lines {
		if count, isNotice := line["suppressed"].(float64); isNotice {
			seen[[3]any{line["message"], line["pool"], line["server"]}] += count
		} else {
			seen[[3]any{line["msg"], line["pool"], line["server"]}]++
		}
	}
	for topic, want := range map[[3]any]float64{
		{"server down", "a", "s0"}: flaps, {"server up", "a", "s0"}: flaps, {"server down", "a", "s1"}: 1, {"server down", "b", "s0"}: 1,
	} {
		if seen[topic] != want {
			t.Errorf("%v: %v lines written or counted, want %v", topic, seen[topic], want)
		}
	}
	if want := 2*2*(linesPerWindow+1) + 2; len(lines) != want {
		t.Errorf("%d lines, want %d", len(lines), want)
	}
	if last := lines[len(lines)-1]; last["message"] != "server up" {
		t.Errorf("the server was left up, but the log ends with %v", last)
	}
}

func TestSubjectsPastTheBoundShareAnAllowance(t *testing.T) {
	lines := logged(t, func(log *Log) {
		for i := range maxTopics + 100 {
			log.Warn("server down", "server", i)
		}
	})
	if want := maxTopics + linesPerWindow + 1; len(lines) != want {
		t.Errorf("%d lines, want %d", len(lines), want)
	}
}

func TestJSONKeepsTextAndUnits(t *testing.T) {
	line := logged(t, func(log *Log) {
		log.Warn("x", "name", "a\"\n\xff", "after", 1500*time.Millisecond, "error", errors.New("refused"))
	})[0]
	if line["name"] != "a\"\n\ufffd" || line["after"] != "1.5s" || line["error"] != "refused" {
		t.Errorf("got %v", line)
	}
	if notice := JSON.lossNotice(3); !json.Valid(notice) {
		t.Errorf("the notice of dropped lines is %q", notice)
	}
}
