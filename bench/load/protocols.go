package load

import (
	"encoding/binary"
	"fmt"

	"nuthatch/internal/testbed"
)

// An exchange is a request, or a part of one, and the reply that it must get.
type exchange struct {
	request, reply string
	hasCAS         bool // the reply is a binary response, whose CAS may be anything
}

// A framing surrounds the keys of a get of several.
type framing struct{ before, after exchange }

// A protocol encodes requests as its usual clients do.
type protocol struct {
	get, set, getAmong func(key, value string) exchange
	frame              func(keys int) framing
}

// A Protocol is what clients speak.
type Protocol int

// Redis's protocol, and memcached's three.
const (
	RESP Protocol = iota
	Text
	Meta
	Binary
)

var protocols = [...]protocol{
	RESP: {
		get: func(key, value string) exchange {
			return exchange{request: testbed.Request("GET", key), reply: testbed.Bulk(value)}
		},
		set: func(key, value string) exchange {
			return exchange{request: testbed.Request("SET", key, value), reply: testbed.OK}
		},
		getAmong: func(key, value string) exchange {
			return exchange{request: testbed.Bulk(key), reply: testbed.Bulk(value)}
		},
		frame: func(keys int) framing {
			return framing{before: exchange{request: fmt.Sprintf("*%d\r\n$4\r\nMGET\r\n", keys+1), reply: fmt.Sprintf("*%d\r\n", keys)}}
		},
	},
	Text: {
		get: func(key, value string) exchange {
			return exchange{request: "get " + key + "\r\n", reply: testbed.Hit(key, value) + "END\r\n"}
		},
		set: func(key, value string) exchange {
			return exchange{request: testbed.Set(key, value), reply: testbed.Stored}
		},
		getAmong: func(key, value string) exchange { return exchange{request: " " + key, reply: testbed.Hit(key, value)} },
		frame: func(int) framing {
			return framing{exchange{request: "get"}, exchange{request: "\r\n", reply: "END\r\n"}}
		},
	},
	Meta: {
		get: func(key, value string) exchange {
			return exchange{request: "mg " + key + " v f\r\n", reply: fmt.Sprintf("VA %d f0\r\n%s\r\n", len(value), value)}
		},
		set: func(key, value string) exchange {
			return exchange{request: fmt.Sprintf("ms %s %d F0 T0\r\n%s\r\n", key, len(value), value), reply: "HD\r\n"}
		},
		getAmong: func(key, value string) exchange {
			return exchange{request: "mg " + key + " v f k q\r\n", reply: fmt.Sprintf("VA %d f0 k%s\r\n%s\r\n", len(value), key, value)}
		},
		frame: func(int) framing { return framing{after: exchange{request: "mn\r\n", reply: "MN\r\n"}} },
	},
	Binary: {
		get: func(key, value string) exchange {
			return packets(opGet, body{key: key}, body{extras: 4, value: value})
		},
		set: func(key, value string) exchange { return packets(opSet, body{8, key, value}, body{}) },
		getAmong: func(key, value string) exchange {
			return packets(opGetKQ, body{key: key}, body{4, key, value})
		},
		frame: func(int) framing { return framing{after: packets(opNoop, body{}, body{})} },
	},
}

const (
	opGet, opSet, opNoop, opGetKQ = 0x00, 0x01, 0x0a, 0x0d

	casOffset, casBytes = 16, 8
)

// A body is that of a binary packet whose extras are all zero.
type body struct {
	extras     int
	key, value string
}

func packets(opcode byte, request, reply body) exchange {
	return exchange{request: request.packet(0x80, opcode), reply: reply.packet(0x81, opcode), hasCAS: true}
}

func (b body) packet(magic, opcode byte) string {
	p := make([]byte, casOffset+casBytes+b.extras)
	p[0], p[1], p[4] = magic, opcode, byte(b.extras)
	binary.BigEndian.PutUint16(p[2:], uint16(len(b.key)))
	binary.BigEndian.PutUint32(p[8:], uint32(b.extras+len(b.key)+len(b.value)))
	return string(p) + b.key + b.value
}
