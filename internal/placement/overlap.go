package placement

import "math"

// A Pair is a node of one Map and a node of another.
type Pair struct{ From, To int }

// maxOverlapSteps keeps Overlap to some milliseconds.
const maxOverlapSteps = 1 << 20

// Overlap returns the share of all hash values that each pair of nodes has in
// common. It fails if the Maps hash differently or have no ring, and if they cut
// the values into too many runs to count, as Modula does against Ketama.
func Overlap(from, to *Map) (shares map[Pair]float64, ok bool) {
	hash := from.rule.Hash
	switch {
	case from.ring.points == nil || to.ring.points == nil:
		return nil, false
	case len(from.live) == 1:
		hash = to.rule.Hash
	case len(to.live) > 1 && hash != to.rule.Hash:
		return nil, false
	}
	values := hash.values()
	period := min(commonPeriod(from.period(), to.period()), values)
	shares = map[Pair]float64{}
	count := func(end, repeats uint64) bool {
		for at, steps := uint64(0), 0; at < end; steps++ {
			if steps == maxOverlapSteps {
				return false
			}
			fromNode, fromLength := from.run(uint32(at))
			toNode, toLength := to.run(uint32(at))
			length := min(fromLength, toLength, end-at)
			shares[Pair{fromNode, toNode}] += float64(length*repeats) / float64(values)
			at += length
		}
		return true
	}
	if !count(period, values/period) || !count(values%period, 1) {
		return nil, false
	}
	return shares, true
}

const hashValues = math.MaxUint32 + 1

// values returns how many results the hash has. They start from 0.
func (h Hash) values() uint64 {
	if h == CRC32 {
		return 1 << 15
	}
	return hashValues
}

// period returns the number of hashes after which the owners repeat.
func (m *Map) period() uint64 {
	switch {
	case len(m.live) == 1:
		return 1
	case m.modulus != 0:
		return uint64(m.modulus)
	}
	return hashValues
}

func commonPeriod(a, b uint64) uint64 {
	if a == hashValues || b == hashValues {
		return hashValues
	}
	divisor, rest := a, b
	for rest != 0 {
		divisor, rest = rest, divisor%rest
	}
	return a / divisor * b
}

// run returns the owner of hash, and a number of hashes from it on that it owns too.
func (m *Map) run(hash uint32) (node int, length uint64) {
	if len(m.live) == 1 {
		return m.live[0], hashValues
	}
	if m.modulus != 0 {
		hash %= m.modulus
	}
	end := m.ring.points[m.ring.search(hash)]
	return int(end.node), uint64(end.value-hash) + 1
}
