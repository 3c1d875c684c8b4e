// Package placement decides which server owns a key.
//
// It agrees with nutcracker on every key, oddities included, because a key
// that moves is a key that is lost. The result does not depend on the
// architecture. Everything here is a pure function or an immutable value.
package placement

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
)

// A Rule is everything but the servers that decides where a key goes. The zero
// value is nutcracker's default.
type Rule struct {
	Hash         Hash
	Distribution Distribution
	// Tag is empty, or the two bytes that enclose the part of a key to hash.
	Tag string
	// UnsignedBytes reads key bytes as 0 to 255, as nutcracker does on ARM,
	// POWER and s390x. On x86 it reads them as -128 to 127.
	UnsignedBytes bool
	// Pins are prefixes, none empty. A key that starts with one goes where the
	// longest such prefix would go if it were a key itself.
	Pins []string
}

// A Node is a server as placement sees it. One that is ejected or has no
// weight is not live: keys are placed as if it were not listed.
type Node struct {
	Name    string
	Weight  uint32
	Ejected bool
}

// CompareNames is nutcracker's order of servers and of pools: the shorter name
// first, and names of one length by their bytes.
func CompareNames(a, b string) int {
	return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
}

// A Map places keys on a fixed set of nodes. It is immutable, so any number of
// goroutines may share one.
type Map struct {
	rule Rule
	live []int // indexes into the nodes given to New, in server order
	ring ring
	// A hash is reduced by modulus before it is looked up in the ring. Zero
	// leaves it as it is.
	modulus uint32
	slots   *[Slots]int32 // set in a Map from NewSlots, which has no ring
	blocks  *[Slots / blockSlots]int32
}

// New builds the Map for nodes, which may come in any order. It borrows nodes
// for the call.
func New(rule Rule, nodes []Node) *Map {
	rule.Pins = longestFirst(rule.Pins)
	m := &Map{rule: rule, live: liveNodes(nodes)}
	if len(m.live) == 0 {
		return m
	}
	switch rule.Distribution {
	case Ketama:
		m.ring = newRing(ketamaPoints(nodes, m.live))
	case Modula:
		var points []point
		points, m.modulus = modulaPoints(nodes, m.live)
		m.ring = newRing(points)
	}
	return m
}

func longestFirst(pins []string) []string {
	return slices.SortedFunc(slices.Values(pins), func(a, b string) int { return CompareNames(b, a) })
}

func liveNodes(nodes []Node) []int {
	live := make([]int, 0, len(nodes))
	for i, node := range nodes {
		if !node.Ejected && node.Weight > 0 {
			live = append(live, i)
		}
	}
	slices.SortStableFunc(live, func(a, b int) int { return CompareNames(nodes[a].Name, nodes[b].Name) })
	return live
}

// Locate returns the index of the node that owns key, or -1 if no node is
// live. It borrows key for the call and allocates nothing.
//
// Under Random no node owns a key, and Locate returns some live one. Use Pick
// to spread requests.
func (m *Map) Locate(key []byte) int {
	if m.slots != nil {
		return m.Owner(Slot(key))
	}
	if len(m.live) == 1 {
		return m.live[0]
	}
	hash := m.rule.Hash.sum(m.Hashed(key), m.rule.UnsignedBytes)
	if m.ring.points == nil {
		return m.Pick(uint64(hash))
	}
	if m.modulus != 0 {
		hash %= m.modulus
	}
	return m.ring.owner(hash)
}

// Pick turns a random number into the index of a live node, each as likely as
// the others whatever its weight. It returns -1 if no node is live.
func (m *Map) Pick(random uint64) int {
	if len(m.live) == 0 {
		return -1
	}
	return m.live[random%uint64(len(m.live))]
}

// Hashed returns the part of key that decides its place, borrowed from key: its
// pinned prefix, its tag or all of it. Keys with equal parts stay together
// however the nodes change.
func (m *Map) Hashed(key []byte) []byte {
	if len(m.rule.Pins) == 0 && m.rule.Tag == "" {
		return key
	}
	return m.rule.hashed(key)
}

// pinned returns key's pinned prefix, or nil. It needs r.Pins sorted longest first.
func (r *Rule) pinned(key []byte) []byte {
	for _, pin := range r.Pins {
		if len(key) >= len(pin) && string(key[:len(pin)]) == pin {
			return key[:len(pin)]
		}
	}
	return nil
}

func (r *Rule) hashed(key []byte) []byte {
	if prefix := r.pinned(key); prefix != nil {
		key = prefix
	}
	if len(r.Tag) != 2 {
		return key
	}
	return tagged(key, r.Tag[0], r.Tag[1])
}

// tagged returns key's tag, or key if it has none. Only the first opening byte
// counts, even if the tag that it opens is empty.
func tagged(key []byte, opening, closing byte) []byte {
	open := bytes.IndexByte(key, opening)
	if open < 0 {
		return key
	}
	rest := key[open+1:]
	if length := bytes.IndexByte(rest, closing); length > 0 {
		return rest[:length]
	}
	return key
}
