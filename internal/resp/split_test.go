package resp

import (
	"iter"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// splits yields ways to cut input into reads: whole first, then byte by byte,
// at random by seed, and in two at each of the first places.
func splits(input string, seed uint64) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		random := rand.New(rand.NewPCG(seed, 0))
		sizes := []func(at int) int{
			func(int) int { return len(input) },
			func(int) int { return 1 },
			func(int) int { return 1 + random.IntN(4) },
			func(int) int { return 1 + random.IntN(40) },
		}
		for first := 1; first < min(len(input), 48); first++ {
			sizes = append(sizes, func(at int) int { return first + at*len(input) })
		}
		for _, size := range sizes {
			var reads [][]byte
			for at := 0; at < len(input); {
				end := min(at+size(at), len(input))
				reads, at = append(reads, slices.Clip([]byte(input[at:end]))), end
			}
			if !yield(reads) {
				return
			}
		}
	}
}

// anySplit returns what scan makes of input, and fails unless that is the same
// however the input is cut.
func anySplit[R any](t *testing.T, input string, seed uint64, scan func(reads [][]byte) R) R {
	t.Helper()
	var first *R
	for reads := range splits(input, seed) {
		result := scan(reads)
		if first == nil {
			first = &result
		} else if !reflect.DeepEqual(result, *first) {
			t.Fatalf("%.300q\nin one read gives %.300q\nas %.300q it gives %.300q", input, any(*first), reads, any(result))
		}
	}
	return *first
}
