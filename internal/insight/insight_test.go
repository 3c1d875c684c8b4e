package insight

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// play uses keys at a steady rate for that long, and returns the time at the end.
func play(s *Sampler, from, length time.Duration, perSecond int, next func() string) time.Duration {
	for now := from; now < from+length; now += time.Second / time.Duration(perSecond) {
		if key := next(); s.Due() {
			s.Sample([]byte(key), false, len(key), now)
		}
	}
	return from + length
}

func TestHotKeysAreFoundWithTheirRates(t *testing.T) {
	for _, perSecond := range []int{200, 50_000} {
		random := rand.New(rand.NewPCG(1, 2))
		var s Sampler
		now := play(&s, 0, 15*time.Second, perSecond, func() string {
			switch n := random.IntN(100); {
			case n < 30:
				return "first"
			case n < 40:
				return "second"
			default:
				return fmt.Sprint("cold:", random.IntN(1e6))
			}
		})
		var keys Keys
		keys.Add(&s, now)
		hot := keys.Hot(3)
		for i, want := range []struct {
			name  string
			share float64
		}{{"first", 0.3}, {"second", 0.1}} {
			rate := want.share * float64(perSecond)
			if got := hot[i]; got.Key.Text() != want.name || got.Server != len(want.name) || math.Abs(got.PerSecond-rate) > rate/4 {
				t.Errorf("at %d/s: key %d is %q at %.1f/s, want %q at %.1f/s", perSecond, i, got.Key.Text(), got.PerSecond, want.name, rate)
			}
		}
		if len(hot) > 2 && hot[2].PerSecond > float64(perSecond)/100 {
			t.Errorf("at %d/s: cold key %q has %.1f/s", perSecond, hot[2].Key.Text(), hot[2].PerSecond)
		}

		var later Keys
		if later.Add(&s, now+time.Minute); len(later.Hot(1)) != 0 {
			t.Errorf("at %d/s: %q is still hot after an idle minute", perSecond, later.Hot(1)[0].Key.Text())
		}
	}
}

func TestSamplingThinsOutUnderLoad(t *testing.T) {
	var s Sampler
	samples := 0
	for now := time.Duration(0); now < time.Second; now += time.Microsecond {
		if s.Due() {
			samples++
			s.Sample([]byte("k"), false, 0, now)
		}
	}
	if samples < 500 || samples > 5000 {
		t.Errorf("%d samples of a million keys in a second, want between 500 and 5000", samples)
	}
}

func TestWorkersAddUp(t *testing.T) {
	var a, b Sampler
	play(&a, 0, 20*time.Second, 100, func() string { return "k" })
	now := play(&b, 0, 20*time.Second, 300, func() string { return "k" })
	var keys Keys
	keys.Add(&a, now)
	keys.Add(&b, now)
	if hot := keys.Hot(5); len(hot) != 1 || math.Abs(hot[0].PerSecond-400) > 40 {
		t.Errorf("got %d keys, the first at %.0f/s; want one at 400/s", len(hot), hot[0].PerSecond)
	}
}

func TestTheBiggestKeysStayForAWhile(t *testing.T) {
	var s Sampler
	weigh := func(name string, bytes int, at time.Duration) {
		seen := BigKey{Bytes: bytes, At: at}
		seen.Key.Set([]byte(name), false)
		s.Weigh(&seen)
	}
	biggest := func(now time.Duration) (names []string) {
		var keys Keys
		keys.Add(&s, now)
		for _, big := range keys.Big(3) {
			names = append(names, fmt.Sprint(big.Key.Text(), "=", big.Bytes))
		}
		return names
	}
	weigh("huge", 1e6, 0)
	for i := range 100 {
		weigh(fmt.Sprint("k", i), 5000+i, time.Minute)
	}
	weigh("huge", 6000, time.Minute)
	if got, want := fmt.Sprint(biggest(time.Minute)), "[huge=1000000 k99=5099 k98=5098]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, want := fmt.Sprint(biggest(bigLife+time.Second)), "[k99=5099 k98=5098 k97=5097]"; got != want {
		t.Errorf("later: got %s, want %s", got, want)
	}
}

func TestKeysAreCutOrHidden(t *testing.T) {
	var long, hidden, other Key
	long.Set([]byte(strings.Repeat("x", 500)), false)
	if long.Text() != strings.Repeat("x", MaxKeyBytes) || long.Len() != 500 {
		t.Errorf("got %q of %d bytes", long.Text(), long.Len())
	}
	hidden.Set([]byte("user:alice"), true)
	other.Set([]byte("user:carol"), true)
	if text := hidden.Text(); len(text) != 17 || text[0] != '#' || text == other.Text() || strings.Contains(fmt.Sprintf("%s", hidden.bytes), "alice") {
		t.Errorf("the hidden names are %q and %q", text, other.Text())
	}
}

func TestSlowLogKeepsTheNewest(t *testing.T) {
	var log SlowLog
	for i := range 200 {
		log.Add(&SlowEntry{Took: time.Duration(i)})
	}
	if got := log.Entries(); len(got) != slowEntries || got[0].ID != 199 || got[0].Took != 199 || got[slowEntries-1].ID != 72 {
		t.Errorf("got %d entries from %d to %d", len(got), got[0].ID, got[len(got)-1].ID)
	}
	log.Reset()
	log.Add(&SlowEntry{})
	if got := log.Entries(); len(got) != 1 || got[0].ID != 200 {
		t.Errorf("after Reset: got %d entries", len(got))
	}
}
