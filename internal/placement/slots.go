package placement

import "slices"

// Slots is the number of hash slots in a Redis Cluster.
const Slots = 16384

// Slot returns key's slot in a Redis Cluster. It borrows key for the call.
func Slot(key []byte) int {
	key = tagged(key, '{', '}')
	// Four bytes a step, because each step of crc16 waits for the one before.
	var crc uint16
	for t := &xmodemAhead; len(key) >= 4; key = key[4:] {
		crc = t[3][byte(crc>>8)^key[0]] ^ t[2][byte(crc)^key[1]] ^ t[1][key[2]] ^ t[0][key[3]]
	}
	for _, b := range key {
		crc = crc<<8 ^ xmodemTable[byte(crc>>8)^b]
	}
	return int(crc % Slots)
}

// xmodemAhead[n][b] is the CRC of byte b followed by n zeros.
var xmodemAhead = func() (tables [4][256]uint16) {
	for b := range 256 {
		message := [4]byte{byte(b)}
		for n := range tables {
			tables[n][b] = uint16(crc16(message[:n+1]))
		}
	}
	return tables
}()

// Slots come in long runs. A table of the blocks that have one owner stays in the
// CPU's cache, where that of all slots does not.
const (
	blockSlots = 64
	mixedBlock = -2
)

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
	m.blocks = new([Slots / blockSlots]int32)
	for i := range m.blocks {
		block := owners[i*blockSlots:][:blockSlots]
		if m.blocks[i] = block[0]; slices.Min(block) != slices.Max(block) {
			m.blocks[i] = mixedBlock
		}
	}
	return m
}

// Owner returns the node that owns slot. It returns -1 if none does, if there
// is no such slot, or if the Map is not from NewSlots.
func (m *Map) Owner(slot int) int {
	if m.slots == nil || uint(slot) >= Slots {
		return -1
	}
	if owner := m.blocks[slot/blockSlots]; owner != mixedBlock {
		return int(owner)
	}
	return int(m.slots[slot])
}
