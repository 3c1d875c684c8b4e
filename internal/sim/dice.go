package sim

import (
	"math/bits"
	"math/rand/v2"
	"time"
)

// dice are a run's only source of chance.
type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0))} }

func (d dice) percent(chance int) bool { return d.IntN(100) < chance }

// between includes both ends.
func (d dice) between(least, most int) int { return least + d.IntN(most-least+1) }

// skewed returns 1 to most, with each order of magnitude about as likely as the next.
func (d dice) skewed(most int) int {
	return 1 + d.IntN(min(most, 2<<d.IntN(bits.Len(uint(most)))))
}

// delay returns a skewed time of up to longest.
func (d dice) delay(longest time.Duration) time.Duration {
	return longest / 1024 * time.Duration(d.skewed(1024))
}

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }
