package placement

// A Trace is the steps by which Locate places a key.
type Trace struct {
	Pin    string // the pinned prefix that the key starts with, if any
	Tagged bool   // Hashed is a tag, of the key or of Pin
	Hashed []byte // borrowed from the key
	Hash   uint32
	// Modulus is the total weight under Modula, or 0 if that exceeds every hash.
	Modulus uint32
	// Point is the first point of a Ketama ring at or after Hash. Past the last
	// one, it is the first of all.
	Point uint32
	Node  int
}

// Trace explains Locate. For a Map from NewSlots, Hash is the slot.
func (m *Map) Trace(key []byte) Trace {
	t := Trace{Hashed: m.Hashed(key), Modulus: m.modulus, Node: m.Locate(key)}
	pinned := m.rule.pinned(key)
	if t.Tagged = len(t.Hashed) < len(key); pinned != nil {
		t.Pin, t.Tagged = string(pinned), len(t.Hashed) < len(pinned)
	}
	if m.slots != nil {
		t.Hash = uint32(Slot(key))
		return t
	}
	t.Hash = m.rule.Hash.sum(t.Hashed, m.rule.UnsignedBytes)
	if m.rule.Distribution == Ketama && m.ring.points != nil {
		t.Point = m.ring.points[m.ring.search(t.Hash)%(len(m.ring.points)-1)].value
	}
	return t
}
