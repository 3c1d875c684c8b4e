package placement

// Slots is the number of hash slots in a Redis Cluster.
const Slots = 16384

// Slot returns key's slot in a Redis Cluster. It borrows key for the call.
func Slot(key []byte) int { return int(crc16(tagged(key, '{', '}')) % Slots) }

// NewSlots builds the Map of a Redis Cluster. It takes owners, which gives the
// node of each slot, or -1. The nodes that own a slot are the live ones.
func NewSlots(owners *[Slots]int32) *Map {
	m := &Map{rule: Rule{Tag: "{}"}, slots: owners}
	seen := map[int32]bool{-1: true}
	previous := int32(-1)
	for _, owner := range owners {
		if owner != previous && !seen[owner] {
			seen[owner] = true
			m.live = append(m.live, int(owner))
		}
		previous = owner
	}
	return m
}

// Owner returns the node that owns slot. It returns -1 if none does, if there
// is no such slot, or if the Map is not from NewSlots.
func (m *Map) Owner(slot int) int {
	if m.slots == nil || uint(slot) >= Slots {
		return -1
	}
	return int(m.slots[slot])
}
