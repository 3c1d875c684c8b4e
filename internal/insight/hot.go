package insight

import (
	"hash/maphash"
	"math"
	"time"
)

const (
	hotKeys = 64

	// Counts fade by half in halfLife, in steps of fadeTime.
	halfLife = 3 * time.Second
	fadeTime = 250 * time.Millisecond

	// stepSamples is about how many keys are looked at in one step, whatever the load.
	stepSamples = 250
	maxGap      = 1 << 14
)

// A Sampler watches one pool's keys on one worker. It finds the hot ones among a
// sample with the space-saving algorithm: a key that is not in the table takes
// the place and the count of the coldest.
type Sampler struct {
	untilSample int
	gap         int // between samples, on average
	samples     int // in this step
	random      uint64
	fadedAt     time.Duration

	hashes [hotKeys]uint64
	counts [hotKeys]float64
	hot    [hotKeys]hotEntry

	big [bigKeys]BigKey
}

type hotEntry struct {
	key       Key
	server    int
	inherited float64 // the part of its count that other keys earned
}

// Due counts one use of a key, and reports whether to pass it to Sample.
func (s *Sampler) Due() bool {
	s.untilSample--
	return s.untilSample <= 0
}

// Sample borrows name.
func (s *Sampler) Sample(name []byte, hide bool, server int, now time.Duration) {
	weight := float64(max(s.gap, 1))
	s.fade(now)
	if s.samples++; s.samples > 2*stepSamples {
		s.gap, s.samples = min(2*max(s.gap, 1), maxGap), stepSamples
	}
	// A gap that varies cannot fall in step with a pattern in the traffic.
	s.random = s.random*6364136223846793005 + 1442695040888963407
	s.untilSample = 1 + int(s.random>>33)%(2*max(s.gap, 1)-1)

	hash, coldest := maphash.Bytes(seed, name), 0
	for i := range s.hashes {
		if s.hashes[i] == hash {
			s.counts[i] += weight
			s.hot[i].server = server
			return
		}
		if s.counts[i] < s.counts[coldest] {
			coldest = i
		}
	}
	entry := &s.hot[coldest]
	entry.key.Set(name, hide)
	entry.server, entry.inherited = server, s.counts[coldest]
	s.hashes[coldest] = hash
	s.counts[coldest] += weight
}

// fade ages the counts, and fits the gap to the traffic of the last step.
func (s *Sampler) fade(now time.Duration) {
	elapsed := now - s.fadedAt
	if elapsed < fadeTime {
		return
	}
	left := math.Exp2(-float64(elapsed) / float64(halfLife))
	for i := range s.counts {
		s.counts[i] *= left
		s.hot[i].inherited *= left
	}
	usesPerStep := float64(s.samples*max(s.gap, 1)) * float64(fadeTime) / float64(elapsed)
	s.gap = min(max(int(usesPerStep/stepSamples), 1), maxGap)
	s.untilSample = min(s.untilSample, 2*s.gap)
	s.samples, s.fadedAt = 0, now
}

// perSecond is the rate that would keep entry i's own count where it is.
func (s *Sampler) perSecond(i int, now time.Duration) float64 {
	memory := halfLife.Seconds()/math.Ln2 + (now - s.fadedAt - fadeTime/2).Seconds()
	return (s.counts[i] - s.hot[i].inherited) / memory
}
