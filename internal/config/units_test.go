package config

import (
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "010": 10 * ms, "250ms": 250 * ms, "1.5 S": 1500 * ms, "1m30s": 90 * time.Second, "2147483647": maxDuration,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "-1s", "1.5", "1 000ms", "1,5s", "2147483648", "600h", "soon"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q: got %v, want an error", text, got)
		}
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "010": 10, "512B": 512, "64k": 64 << 10, "64MB": 64 << 20, "64Mi": 64 << 20, "64 MiB": 64 << 20,
		"1.5GiB": 3 << 29, "0.1k": 102, "2t": 2 << 40, "9223372036854775807": 1<<63 - 1,
	} {
		if got, err := ParseSize(text); err != nil || got != want {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "1.5", "1e3", "MiB", "1x", "1,5g", "9223372036854775808", "8388608t"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q: got %d, want an error", text, got)
		}
	}
}

func TestFormatSize(t *testing.T) {
	for size, want := range map[int64]string{0: "0B", 1025: "1025B", 64 << 20: "64MiB", 3 << 29: "1536MiB", 1 << 50: "1024TiB"} {
		got := FormatSize(size)
		if back, err := ParseSize(got); got != want || err != nil || back != size {
			t.Errorf("%d: got %s, read back as %d, %v; want %s", size, got, back, err, want)
		}
	}
}
