package test

import (
	wire "encoding/binary"
	"io"
	"strings"

	"nuthatch/internal/testbed"
)

const (
	opNoop  = 0x0a
	opGetKQ = 0x0d
	opSetQ  = 0x11
)

// A packet is a request or response of memcached's binary protocol.
type packet struct {
	opcode             byte
	status             uint16
	opaque             uint32
	cas                uint64
	extras, key, value string
}

var noop = packet{opcode: opNoop, opaque: 0xfeedface}

func zeros(n int) string { return strings.Repeat("\x00", n) }

func (p packet) request() string  { return p.encode(0x80) }
func (p packet) response() string { return p.encode(0x81) }

func (p packet) encode(magic byte) string {
	body := p.extras + p.key + p.value
	h := wire.BigEndian.AppendUint16([]byte{magic, p.opcode}, uint16(len(p.key)))
	h = wire.BigEndian.AppendUint16(append(h, byte(len(p.extras)), 0), p.status)
	h = wire.BigEndian.AppendUint32(wire.BigEndian.AppendUint32(h, uint32(len(body))), p.opaque)
	return string(wire.BigEndian.AppendUint64(h, p.cas)) + body
}

func readExactly(t variant, c *testbed.Conn, n int) []byte {
	t.Helper()
	data := make([]byte, n)
	_, err := io.ReadFull(c.Within(testbed.Patience), data)
	testbed.Check(t, err)
	return data
}

func readPacket(t variant, c *testbed.Conn) packet {
	t.Helper()
	h := readExactly(t, c, 24)
	if h[0] != 0x81 {
		t.Fatalf("%q is not the header of a response", h)
	}
	body := string(readExactly(t, c, int(wire.BigEndian.Uint32(h[8:]))))
	keyAt := int(h[4])
	valueAt := keyAt + int(wire.BigEndian.Uint16(h[2:]))
	return packet{
		opcode: h[1], status: wire.BigEndian.Uint16(h[6:]), opaque: wire.BigEndian.Uint32(h[12:]), cas: wire.BigEndian.Uint64(h[16:]),
		extras: body[:keyAt], key: body[keyAt:valueAt], value: body[valueAt:],
	}
}
