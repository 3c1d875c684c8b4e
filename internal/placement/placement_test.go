package placement

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func equalNodes(count int) []Node {
	nodes := make([]Node, count)
	for i := range nodes {
		nodes[i] = Node{Name: fmt.Sprint("s", i), Weight: 1}
	}
	return nodes
}

// naiveOwner is what ring.owner must equal.
func naiveOwner(points []point, value uint32) int {
	for _, p := range points {
		if p.value >= value {
			return int(p.node)
		}
	}
	return int(points[0].node)
}

func TestRingAgreesWithALinearSearch(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		// Narrow ranges make points collide and crowd into buckets, at both ends.
		spread, flip := random.IntN(32), random.Uint32N(2)*math.MaxUint32
		points := make([]point, 1+random.IntN(200))
		for i := range points {
			points[i] = point{random.Uint32()>>spread ^ flip, int32(i)}
		}
		slices.SortStableFunc(points, func(a, b point) int { return cmp.Compare(a.value, b.value) })
		r := newRing(slices.Clone(points))

		values := []uint32{0, math.MaxUint32}
		for _, p := range points {
			values = append(values, p.value-1, p.value, p.value+1, random.Uint32())
		}
		for _, value := range values {
			if got, want := r.owner(value), naiveOwner(points, value); got != want {
				t.Fatalf("seed %d: value %#x belongs to %d, want %d", seed, value, got, want)
			}
		}
	}
}

func TestModulaTakesAnyWeightInLittleMemory(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		nodes := equalNodes(2 + random.IntN(6))
		var total uint64
		for i := range nodes {
			nodes[i].Weight = max(uint32(math.MaxInt32)>>(random.IntN(3)*random.IntN(16)), 1)
			total += uint64(nodes[i].Weight)
		}
		m := New(Rule{Hash: MD5, Distribution: Modula}, nodes)
		if size := len(m.ring.points) + len(m.ring.buckets); size > 6*len(nodes) {
			t.Fatalf("seed %d: %d entries for %d nodes", seed, size, len(nodes))
		}
		for i := range 50 {
			key := fmt.Append(nil, seed, i)
			want, rest := 0, uint64(MD5.sum(key, false))%total
			for ; rest >= uint64(nodes[want].Weight); want++ {
				rest -= uint64(nodes[want].Weight)
			}
			if got := m.Locate(key); got != want {
				t.Fatalf("seed %d: key %q went to %d, want %d", seed, key, got, want)
			}
		}
	}
}

func TestKetamaRoundsAsFloat32(t *testing.T) {
	var short []int
	for n := 1; n <= 100; n++ {
		if ketamaDigests(1, uint64(n), n) != 40 {
			short = append(short, n)
		}
	}
	if want := []int{25, 47, 50, 55, 61, 71, 94, 100}; !slices.Equal(short, want) {
		t.Errorf("pool sizes without 40 digests a node: %v, want %v", short, want)
	}
}

func TestOnlyLiveNodesAreChosen(t *testing.T) {
	for _, distribution := range []Distribution{Ketama, Modula, Random} {
		rule := Rule{Hash: MD5, Distribution: distribution}
		nodes := []Node{{"a", 1, true}, {"b", 9, false}, {"c", 0, false}, {"d", 1, false}}
		m := New(rule, nodes)
		var picked, located [4]int
		for i := range 1000 {
			picked[m.Pick(uint64(i))]++
			located[m.Locate(fmt.Append(nil, i))]++
		}
		if picked != [4]int{0, 500, 0, 500} || located[0]+located[2] != 0 || located[1]*located[3] == 0 {
			t.Errorf("%v: picked %v, located %v; want only b and d, picked evenly", distribution, picked, located)
		}
		m = New(rule, nodes[:1])
		if located, picked := m.Locate([]byte("k")), m.Pick(7); located != -1 || picked != -1 {
			t.Errorf("%v with no live node: located %d, picked %d; want -1", distribution, located, picked)
		}
	}
}

func TestLocateAllocatesNothing(t *testing.T) {
	for _, h := range allHashes() {
		for _, distribution := range []Distribution{Ketama, Modula, Random} {
			m := New(Rule{Hash: h, Distribution: distribution, Tag: "{}"}, equalNodes(4))
			allocs := testing.AllocsPerRun(10, func() {
				key := [200]byte{'{', 150: '}'} // would count if it escaped
				m.Locate(key[:])
			})
			if allocs != 0 {
				t.Errorf("%v, %v: %v allocations", h, distribution, allocs)
			}
		}
	}
}

func BenchmarkLocate(b *testing.B) {
	keys := make([][]byte, 1<<12)
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "key:%012d", i*7919)
	}
	for _, count := range []int{4, 64} {
		b.Run(fmt.Sprint(count, "_servers"), func(b *testing.B) {
			m := New(Rule{}, equalNodes(count))
			for i := 0; b.Loop(); i++ {
				m.Locate(keys[i&(len(keys)-1)])
			}
		})
	}
}

// A worker pays this when it ejects a server.
func BenchmarkNew(b *testing.B) {
	nodes := equalNodes(64)
	for b.Loop() {
		New(Rule{}, nodes)
	}
}
