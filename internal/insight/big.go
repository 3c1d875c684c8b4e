package insight

import "time"

const (
	// MinBigBytes is the least size of a request or reply worth reporting.
	MinBigBytes = 4 << 10

	bigKeys = 16
	bigLife = 10 * time.Minute
)

// A BigKey is a key with the largest request or reply that it had lately.
type BigKey struct {
	Key     Key
	Server  int
	Bytes   int
	Command string
	At      time.Duration
}

func (b *BigKey) bytesAt(now time.Duration) int {
	if now-b.At > bigLife {
		return 0
	}
	return b.Bytes
}

// Weigh records a request or reply of at least MinBigBytes, which happened at seen.At.
func (s *Sampler) Weigh(seen *BigKey) {
	smallest := &s.big[0]
	for i := range s.big {
		entry := &s.big[i]
		if entry.Key.equal(&seen.Key) {
			smallest = entry
			break
		}
		if entry.bytesAt(seen.At) < smallest.bytesAt(seen.At) {
			smallest = entry
		}
	}
	if seen.Bytes >= smallest.bytesAt(seen.At) {
		*smallest = *seen
	}
}
