package placement

import (
	"hash"
	"hash/crc32"
	"hash/fnv"
	"strings"
	"testing"
)

func TestUnsignedBytesChangeOnlyTheHashesThatReadChars(t *testing.T) {
	key := []byte("€") // three bytes, all negative as signed chars
	low32 := func(h hash.Hash) uint32 {
		h.Write(key)
		if wide, ok := h.(hash.Hash64); ok {
			return uint32(wide.Sum64())
		}
		return h.(hash.Hash32).Sum32()
	}
	// With unsigned bytes these are the published functions.
	affected := map[Hash]uint32{
		FNV1a64:    low32(fnv.New64a()),
		FNV164:     low32(fnv.New64()),
		FNV1a32:    low32(fnv.New32a()),
		FNV132:     low32(fnv.New32()),
		OneAtATime: 0x27e5714e,
		Hsieh:      0xda1695b0,
	}
	for _, h := range allHashes() {
		signed, unsigned := h.sum(key, false), h.sum(key, true)
		want, differs := affected[h]
		if !differs {
			want = signed
		}
		if unsigned != want || differs == (signed == unsigned) {
			t.Errorf("%v: signed %#x, unsigned %#x; want unsigned %#x, differing: %v", h, signed, unsigned, want, differs)
		}
		if ascii := []byte("user:42"); h.sum(ascii, false) != h.sum(ascii, true) {
			t.Errorf("%v: the sign of bytes moved an ASCII key", h)
		}
	}
}

func TestCRC32aIsTheStandardChecksum(t *testing.T) {
	key := []byte("\x00\xffsession:1")
	if got, want := crc32a(key), crc32.ChecksumIEEE(key); got != want {
		t.Errorf("got %#x, want %#x", got, want)
	}
}

func TestNamesParseInAnyCase(t *testing.T) {
	for _, name := range HashNames() {
		if h, ok := ParseHash(strings.ToUpper(name)); !ok || h.String() != name {
			t.Errorf("hash %s parsed as %v, %v", name, h, ok)
		}
	}
	for _, name := range DistributionNames() {
		if d, ok := ParseDistribution(strings.ToUpper(name)); !ok || d.String() != name {
			t.Errorf("distribution %s parsed as %v, %v", name, d, ok)
		}
	}
	if h, ok := ParseHash("murmur3"); ok {
		t.Errorf("murmur3 parsed as %v", h)
	}
}

func allHashes() (hashes []Hash) {
	for i := range hashNames {
		hashes = append(hashes, Hash(i))
	}
	return hashes
}
