package clusterbus

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// SlotCount is the number of slots in every cluster.
const SlotCount = 16384

// Slots is a set of slots, in the bitmap form that frames carry.
type Slots [SlotCount / 8]byte

// Add puts the slots from first to last, inclusive, in the set.
func (s *Slots) Add(first, last int) {
	for slot := first; slot <= last; slot++ {
		s[slot>>3] |= 1 << (slot & 7)
	}
}

// Empty reports whether the set has no slot.
func (s Slots) Empty() bool { return s == Slots{} }

// Union returns the slots that are in either set.
func (s Slots) Union(other Slots) Slots {
	for i := range s {
		s[i] |= other[i]
	}
	return s
}

// Intersect returns the slots that are in both sets.
func (s Slots) Intersect(other Slots) Slots {
	for i := range s {
		s[i] &= other[i]
	}
	return s
}

// Without returns the slots of s that other lacks.
func (s Slots) Without(other Slots) Slots {
	for i := range s {
		s[i] &^= other[i]
	}
	return s
}

// Ranges returns the set as ascending, inclusive ranges.
func (s Slots) Ranges() [][2]int {
	ranges := [][2]int{}
	for slot := range SlotCount {
		switch last := len(ranges) - 1; {
		case s[slot>>3]&(1<<(slot&7)) == 0:
		case last >= 0 && ranges[last][1] == slot-1:
			ranges[last][1] = slot
		default:
			ranges = append(ranges, [2]int{slot, slot})
		}
	}
	return ranges
}

// Brief spells out at most limit ranges, and counts the others.
func (s Slots) Brief(limit int) string {
	ranges := s.Ranges()
	if len(ranges) == 0 {
		return "none"
	}
	var words []string
	for _, r := range ranges[:min(limit, len(ranges))] {
		word := strconv.Itoa(r[0])
		if r[1] > r[0] {
			word += "-" + strconv.Itoa(r[1])
		}
		words = append(words, word)
	}
	if len(ranges) > limit {
		words = append(words, fmt.Sprintf("(%d more)", len(ranges)-limit))
	}
	return strings.Join(words, ",")
}

func (s Slots) String() string { return s.Brief(SlotCount) }

// MarshalJSON writes the ranges.
func (s Slots) MarshalJSON() ([]byte, error) { return json.Marshal(s.Ranges()) }
