package proxy

import "iter"

// A Scatter sorts the keys of one request into one group per slot. A Protocol
// keeps one as scratch space for all its sessions.
type Scatter struct {
	// Groups are in the order of their first key.
	Groups []Group
	// KeyGroups holds the index in Groups of each key that was added.
	KeyGroups []uint32

	nextKey []uint32 // by key: the next of the same group
	bySlot  []uint32 // one more than the index in Groups, by slot-NoServer
}

// A Group is the keys of a request that are in one slot.
type Group struct {
	Place
	Keys int
	// Fragment is for the caller's use.
	Fragment *Request

	firstKey, lastKey uint32
}

// keptKeys is the most keys that a Scatter keeps room for between uses.
const keptKeys = 4096

// Begin makes room for that many keys. The Scatter must be new or Reset.
func (s *Scatter) Begin(keys int) {
	if keys > cap(s.KeyGroups) {
		s.KeyGroups = make([]uint32, 0, max(keys, keptKeys))
		s.nextKey = make([]uint32, 0, max(keys, keptKeys))
	}
}

// Add puts the next key of c's request in the group of its slot.
func (s *Scatter) Add(c *Client, key []byte) {
	if len(s.Groups) > 0 && !c.Sharded() {
		s.AddAt(s.Groups[0].Place)
	} else {
		s.AddAt(c.Locate(key))
	}
}

// AddAt puts the next key in the group of place.
func (s *Scatter) AddAt(place Place) {
	at, key := place.Slot-NoServer, uint32(len(s.KeyGroups))
	if at >= len(s.bySlot) {
		s.bySlot = append(s.bySlot, make([]uint32, at+1-len(s.bySlot))...)
	}
	s.nextKey = append(s.nextKey, 0)
	if s.bySlot[at] == 0 {
		s.Groups = append(s.Groups, Group{Place: place, firstKey: key, lastKey: key})
		s.bySlot[at] = uint32(len(s.Groups))
	}
	s.KeyGroups = append(s.KeyGroups, s.bySlot[at]-1)
	g := &s.Groups[s.bySlot[at]-1]
	s.nextKey[g.lastKey], g.lastKey = key, key
	g.Keys++
}

// KeysOf yields the numbers of g's keys, in order.
func (s *Scatter) KeysOf(g *Group) iter.Seq[int] {
	return func(yield func(int) bool) {
		key := g.firstKey
		for left := g.Keys; left > 0 && yield(int(key)); left-- {
			key = s.nextKey[key]
		}
	}
}

// Reset empties s.
func (s *Scatter) Reset() {
	for _, g := range s.Groups {
		s.bySlot[g.Slot-NoServer] = 0
	}
	clear(s.Groups)
	s.Groups, s.KeyGroups, s.nextKey = s.Groups[:0], s.KeyGroups[:0], s.nextKey[:0]
	if cap(s.KeyGroups) > keptKeys {
		s.KeyGroups, s.nextKey = nil, nil
	}
}
