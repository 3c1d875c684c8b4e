// Package insight finds the hot keys, big keys and slow requests of a pool, in
// fixed memory and without ever seeing a value.
package insight

import (
	"encoding/binary"
	"encoding/hex"
	"hash/maphash"
)

// MaxKeyBytes is how much of a key's name is kept.
const MaxKeyBytes = 96

var seed = maphash.MakeSeed()

// A Key is the name of a key, or as much of it as may be kept. The zero value
// stands for no key.
type Key struct {
	length int32
	hidden bool
	bytes  [MaxKeyBytes]byte
}

// Set copies the start of name or, if hide, a digest that holds for this process only.
func (k *Key) Set(name []byte, hide bool) {
	k.length, k.hidden = int32(len(name)), hide
	if hide {
		binary.BigEndian.PutUint64(k.bytes[:], maphash.Bytes(seed, name))
	} else {
		copy(k.bytes[:], name)
	}
}

// Clear makes k stand for no key. It is cheaper than assigning the zero value.
func (k *Key) Clear() { k.length, k.hidden = 0, false }

// Len is the length of the whole name.
func (k *Key) Len() int { return int(k.length) }

// Hidden reports whether Text is a digest.
func (k *Key) Hidden() bool { return k.hidden }

// Text is the name's first bytes, which need not be UTF-8, or "#" and its digest.
func (k *Key) Text() string {
	if k.hidden {
		return "#" + hex.EncodeToString(k.kept())
	}
	return string(k.kept())
}

func (k *Key) kept() []byte {
	if k.hidden {
		return k.bytes[:8]
	}
	return k.bytes[:min(k.length, MaxKeyBytes)]
}

func (k *Key) equal(other *Key) bool {
	return k.length == other.length && k.hidden == other.hidden && string(k.kept()) == string(other.kept())
}
