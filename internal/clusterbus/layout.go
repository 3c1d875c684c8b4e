package clusterbus

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

var be = binary.BigEndian

const (
	signature = "RCmb"
	lightBit  = 0x8000 // of the type

	prefixBytes        = 8 // signature and length
	lightHeaderBytes   = 16
	idBytes            = 40
	ipBytes            = 46
	gossipBytes        = 104
	extensionHeadBytes = 8
	publishHeadBytes   = 8
	moduleHeadBytes    = 13
	updateBytes        = 8 + idBytes + SlotCount/8
)

// Offsets that all three headers share.
const (
	lengthAt  = 4
	versionAt = 8
	typeAt    = 12
)

// headerBytes is indexed by protocol version.
var headerBytes = [...]int{2208, 2256}

// A mover copies fields between a struct and their offsets in a frame. Each
// layout is written once, as calls to a mover, and serves both directions.
type mover interface {
	bytes(at int, field []byte)
	number(at int, field any) // a pointer to an unsigned integer
	id(at int, field *string)
	ip(at int, field *string)
}

func (h *Header) move(m mover, version uint16) {
	m.number(14, &h.GossipCount)
	m.number(16, &h.CurrentEpoch)
	m.number(24, &h.ConfigEpoch)
	m.number(32, &h.Offset)
	m.id(40, &h.Sender)
	m.bytes(80, h.Slots[:])
	m.id(2128, &h.ReplicaOf)
	if version == 0 {
		m.number(2200, &h.Port)
	} else {
		m.number(10, &h.Port)
		m.ip(2168, &h.IP)
		m.number(2214, &h.ExtensionCount)
		m.number(2246, &h.OtherPort)
		m.number(2248, &h.BusPort)
	}
	end := headerBytes[version]
	m.number(end-6, (*uint16)(&h.Flags))
	m.number(end-4, (*uint8)(&h.State))
	m.bytes(end-3, h.MessageFlags[:])
}

func (g *Gossip) move(m mover, version uint16) {
	m.id(0, &g.ID)
	m.number(40, &g.PingSent)
	m.number(44, &g.PongReceived)
	m.ip(48, &g.IP)
	m.number(94, &g.Port)
	if version == 0 {
		m.number(96, (*uint16)(&g.Flags))
		return
	}
	m.number(96, &g.BusPort)
	m.number(98, (*uint16)(&g.Flags))
	m.number(100, &g.OtherPort)
}

func (u *Update) move(m mover) {
	m.number(0, &u.ConfigEpoch)
	m.id(8, &u.ID)
	m.bytes(48, u.Slots[:])
}

// A source fills fields from bytes whose length has been checked.
type source []byte

func (s source) bytes(at int, field []byte) { copy(field, s[at:]) }
func (s source) id(at int, field *string)   { *field = idOf(s[at:]) }
func (s source) ip(at int, field *string)   { *field = textOf(s[at : at+ipBytes]) }

func (s source) number(at int, field any) {
	if _, err := binary.Decode(s[at:], be, field); err != nil {
		panic(fmt.Sprintf("clusterbus: reading %T at %d of %d: %v", field, at, len(s), err))
	}
}

func idOf(b []byte) string { return string(bytes.TrimRight(b[:idBytes], "\x00")) }

func textOf(b []byte) string {
	text, _, _ := bytes.Cut(b, []byte{0})
	return string(text)
}

// A sink writes fields over zeros, and remembers a text that did not fit.
type sink struct {
	to  []byte
	err error
}

func (s *sink) bytes(at int, field []byte) { copy(s.to[at:], field) }
func (s *sink) id(at int, field *string)   { s.text(at, idBytes, *field) }
func (s *sink) ip(at int, field *string)   { s.text(at, ipBytes, *field) }

func (s *sink) number(at int, field any) {
	if _, err := binary.Encode(s.to[at:], be, field); err != nil {
		panic(fmt.Sprintf("clusterbus: writing %T at %d of %d: %v", field, at, len(s.to), err))
	}
}

func (s *sink) text(at, size int, text string) {
	if len(text) > size {
		s.err = fmt.Errorf("%q does not fit a field of %d bytes", text, size)
	}
	copy(s.to[at:at+size], text)
}
