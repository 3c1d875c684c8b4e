package placement

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"
)

// Only the low half of a 64-bit FNV is used, and it depends on nothing but the
// low halves of the constants.
const (
	fnv64Basis = 0x84222325
	fnv64Prime = 0x1B3
	fnv32Basis = 0x811C9DC5
	fnv32Prime = 0x01000193
)

func fnv1a(key []byte, char charType, h, prime uint32) uint32 {
	for _, b := range key {
		h = (h ^ char.widen(b)) * prime
	}
	return h
}

func fnv1(key []byte, char charType, h, prime uint32) uint32 {
	for _, b := range key {
		h = h*prime ^ char.widen(b)
	}
	return h
}

var xmodemTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ (crc>>15)*polynomial
		}
		table[i] = crc
	}
	return table
}()

// crc16 has CRC-16/XMODEM in its low half. nutcracker keeps the bits that are
// shifted out above it, and they take part in placement.
func crc16(key []byte) (h uint32) {
	for _, b := range key {
		h = h<<8 ^ uint32(xmodemTable[byte(h>>8)^b])
	}
	return h
}

// crc32a equals crc32.ChecksumIEEE, which makes its argument escape.
func crc32a(key []byte) uint32 {
	h := ^uint32(0)
	for _, b := range key {
		h = h>>8 ^ crc32.IEEETable[byte(h)^b]
	}
	return ^h
}

func oneAtATime(key []byte, char charType) (h uint32) {
	for _, b := range key {
		h += char.widen(b)
		h += h << 10
		h ^= h >> 6
	}
	h += h << 3
	h ^= h >> 11
	return h + h<<15
}

// hsieh is SuperFastHash started from 0 instead of from the key's length.
func hsieh(key []byte, char charType) (h uint32) {
	half := func(b []byte) uint32 { return uint32(binary.LittleEndian.Uint16(b)) }
	for ; len(key) >= 4; key = key[4:] {
		h += half(key)
		h ^= h<<16 ^ half(key[2:])<<11
		h += h >> 11
	}
	switch len(key) {
	case 3:
		h += half(key)
		h ^= h<<16 ^ char.widen(key[2])<<18
		h += h >> 11
	case 2:
		h += half(key)
		h ^= h << 11
		h += h >> 17
	case 1:
		h += uint32(key[0]) // unsigned on every platform, unlike the byte in case 3
		h ^= h << 10
		h += h >> 1
	}
	h ^= h << 3
	h += h >> 5
	h ^= h << 4
	h += h >> 17
	h ^= h << 25
	return h + h>>6
}

// murmur is MurmurHash2 with a seed derived from the key's length.
func murmur(key []byte) uint32 {
	const multiplier = 0x5BD1E995
	length := uint32(len(key))
	h := 0xDEADBEEF*length ^ length
	for ; len(key) >= 4; key = key[4:] {
		word := binary.LittleEndian.Uint32(key) * multiplier
		h = h*multiplier ^ (word^word>>24)*multiplier
	}
	if len(key) > 0 {
		var tail [4]byte
		copy(tail[:], key)
		h = (h ^ binary.LittleEndian.Uint32(tail[:])) * multiplier
	}
	h = (h ^ h>>13) * multiplier
	return h ^ h>>15
}

// jenkins is lookup3's hashlittle with an initial value of 13.
func jenkins(key []byte) uint32 {
	start := 0xDEADBEEF + uint32(len(key)) + 13
	s := lookup3{start, start, start}
	for ; len(key) > lookup3BlockBytes; key = key[lookup3BlockBytes:] {
		s = s.add(key).mix()
	}
	var last [lookup3BlockBytes]byte
	copy(last[:], key)
	return s.add(last[:]).final()
}

const lookup3BlockBytes = 12

type lookup3 struct{ a, b, c uint32 }

func (s lookup3) add(block []byte) lookup3 {
	le := binary.LittleEndian
	return lookup3{s.a + le.Uint32(block), s.b + le.Uint32(block[4:]), s.c + le.Uint32(block[8:])}
}

// In mix and final, every step is the same but for the rotation, and passes
// each register's role on to the next.
func (s lookup3) mix() lookup3 {
	for _, rotation := range [...]int{4, 6, 8, 16, 19, 4} {
		s = lookup3{s.b, s.c + s.b, (s.a - s.c) ^ bits.RotateLeft32(s.c, rotation)}
	}
	return s
}

func (s lookup3) final() uint32 {
	for _, rotation := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		s = lookup3{s.b, (s.c ^ s.b) - bits.RotateLeft32(s.b, rotation), s.a}
	}
	return s.b
}
