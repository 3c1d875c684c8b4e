package placement

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"math"
	"slices"
	"strconv"
)

// A Distribution is a way to share hashes out among nodes.
type Distribution uint8

// The distributions. Ketama is the default.
const (
	Ketama Distribution = iota
	Modula
	Random
)

var distributionNames = []string{Ketama: "ketama", Modula: "modula", Random: "random"}

// String returns the name that a configuration file uses.
func (d Distribution) String() string { return distributionNames[d] }

// DistributionNames lists every distribution, the default first.
func DistributionNames() []string { return slices.Clone(distributionNames) }

// ParseDistribution finds a distribution by its name, in any letter case.
func ParseDistribution(name string) (Distribution, bool) {
	return parseName[Distribution](distributionNames, name)
}

const (
	pointsPerNode   = 160 // for a node of average weight
	pointsPerDigest = md5.Size / 4
	// nutcracker cuts the text of a point here, so all the digests of a node
	// with a longer name are the same.
	maxPointTextBytes = 272
)

// ketamaPoints returns the sorted points of the live nodes. Of two points with
// one value, that of the node earlier in server order comes first and wins.
func ketamaPoints(nodes []Node, live []int) []point {
	total := totalWeight(nodes, live)
	points := make([]point, 0, len(live)*pointsPerNode+1)
	var text []byte
	for _, node := range live {
		for i := range ketamaDigests(nodes[node].Weight, total, len(live)) {
			text = append(append(text[:0], nodes[node].Name...), '-')
			text = strconv.AppendInt(text, int64(i), 10)
			digest := md5.Sum(text[:min(len(text), maxPointTextBytes)])
			for word := range pointsPerDigest {
				points = append(points, point{binary.LittleEndian.Uint32(digest[4*word:]), int32(node)})
			}
		}
	}
	slices.SortFunc(points, func(a, b point) int {
		if a.value != b.value {
			return cmp.Compare(a.value, b.value)
		}
		return CompareNames(nodes[a.node].Name, nodes[b.node].Name)
	})
	return points
}

// ketamaDigests returns how many digests a node contributes to the ring.
//
// The rounding errors of float32 are part of the result: each of 25 equal nodes
// gets 39 digests, not 40. Every conversion below forces a rounding that the
// compiler could otherwise skip by fusing two operations.
func ketamaDigests(weight uint32, total uint64, liveCount int) int {
	share := float32(float32(weight) / float32(total))
	points := float32(share * pointsPerNode)
	digests := float32(points / pointsPerDigest)
	return int(float32(digests * float32(liveCount)))
}

// modulaPoints gives each live node a run of remainders as long as its weight.
// A point marks the end of a run, so memory does not grow with the weights.
// The modulus is 0 when the total weight exceeds every hash.
func modulaPoints(nodes []Node, live []int) (points []point, modulus uint32) {
	var end uint64
	for _, node := range live {
		end += uint64(nodes[node].Weight)
		if end > math.MaxUint32 {
			return append(points, point{math.MaxUint32, int32(node)}), 0
		}
		points = append(points, point{uint32(end - 1), int32(node)})
	}
	return points, uint32(end)
}

func totalWeight(nodes []Node, live []int) (total uint64) {
	for _, node := range live {
		total += uint64(nodes[node].Weight)
	}
	return total
}
