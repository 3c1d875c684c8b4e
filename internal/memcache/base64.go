package memcache

import "bytes"

// StoredKey returns Key as the server stores it, which is what decides its
// place. The result borrows from r or scratch.
func (r *Request) StoredKey(scratch []byte) []byte {
	if !r.Meta.base64 {
		return r.Key
	}
	return decodeKey(scratch[:0], r.Key)
}

// encodes reports whether Key is the base64 of a key with any of chars in it.
func (r *Request) encodes(chars string) bool {
	if !r.Meta.base64 {
		return false
	}
	var scratch [MaxKeyBytes]byte
	return bytes.ContainsAny(decodeKey(scratch[:0], r.Key), chars)
}

// decodeKey reads base64 as leniently as memcached: it skips foreign bytes, takes
// padding anywhere in a group, and stops after that group. What it makes of a key
// that memcached refuses does not matter.
func decodeKey(dst, key []byte) []byte {
	var group uint32
	digits, padding := 0, 0
	for _, b := range key {
		digit, ok := base64Digit(b)
		if b == '=' {
			padding++
		} else if !ok {
			continue
		}
		group = group<<6 | uint32(digit)
		if digits++; digits%4 == 0 {
			dst = append(dst, byte(group>>16), byte(group>>8), byte(group))
			if padding > 0 {
				return dst[:len(dst)-min(padding, 2)]
			}
		}
	}
	return dst
}

func base64Digit(b byte) (digit byte, ok bool) {
	switch {
	case b-'A' < 26:
		return b - 'A', true
	case b-'a' < 26:
		return b - 'a' + 26, true
	case b-'0' < 10:
		return b - '0' + 52, true
	case b == '+':
		return 62, true
	case b == '/':
		return 63, true
	}
	return 0, false
}
