package placement

import (
	"crypto/md5"
	"encoding/binary"
	"math"
	"slices"
	"strings"
)

// A Hash is one of nutcracker's hash functions. Several differ from the
// published function of the same name, so libraries cannot stand in for them.
type Hash uint8

// The hashes. FNV1a64 is the default.
const (
	FNV1a64 Hash = iota
	FNV164
	FNV1a32
	FNV132
	MD5
	CRC16
	CRC32
	CRC32a
	OneAtATime
	Hsieh
	Murmur
	Jenkins
)

var hashNames = []string{
	FNV1a64:    "fnv1a_64",
	FNV164:     "fnv1_64",
	FNV1a32:    "fnv1a_32",
	FNV132:     "fnv1_32",
	MD5:        "md5",
	CRC16:      "crc16",
	CRC32:      "crc32",
	CRC32a:     "crc32a",
	OneAtATime: "one_at_a_time",
	Hsieh:      "hsieh",
	Murmur:     "murmur",
	Jenkins:    "jenkins",
}

// String returns the name that a configuration file uses.
func (h Hash) String() string { return hashNames[h] }

// HashNames lists every hash, the default first.
func HashNames() []string { return slices.Clone(hashNames) }

// ParseHash finds a hash by its name, in any letter case.
func ParseHash(name string) (Hash, bool) { return parseName[Hash](hashNames, name) }

func parseName[T ~uint8](names []string, name string) (T, bool) {
	i := slices.Index(names, strings.ToLower(name))
	return T(max(i, 0)), i >= 0
}

// A charType widens a byte as C widens a char, whose sign depends on the
// platform. It is a mask so that the loops need no branch.
type charType uint32

const (
	signedChar   charType = math.MaxUint32
	unsignedChar charType = math.MaxUint8
)

func (c charType) widen(b byte) uint32 { return uint32(int8(b)) & uint32(c) }

// sum hashes key. It is a switch and not a table of functions because a call
// through a pointer would move the caller's key to the heap.
func (h Hash) sum(key []byte, unsignedBytes bool) uint32 {
	if len(key) == 0 {
		return 0
	}
	char := signedChar
	if unsignedBytes {
		char = unsignedChar
	}
	switch h {
	case FNV1a64:
		return fnv1a(key, char, fnv64Basis, fnv64Prime)
	case FNV164:
		return fnv1(key, char, fnv64Basis, fnv64Prime)
	case FNV1a32:
		return fnv1a(key, char, fnv32Basis, fnv32Prime)
	case FNV132:
		return fnv1(key, char, fnv32Basis, fnv32Prime)
	case MD5:
		digest := md5.Sum(key)
		return binary.LittleEndian.Uint32(digest[:])
	case CRC16:
		return crc16(key)
	case CRC32:
		return crc32a(key) >> 16 & 0x7FFF
	case CRC32a:
		return crc32a(key)
	case OneAtATime:
		return oneAtATime(key, char)
	case Hsieh:
		return hsieh(key, char)
	case Murmur:
		return murmur(key)
	default:
		return jenkins(key)
	}
}
