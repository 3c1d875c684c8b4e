package sim

import (
	"encoding/binary"
	"strconv"
	"strings"
)

const (
	packetHeadBytes = 24
	requestMagic    = 0x80
	responseMagic   = 0x81

	opGet, opGetQuiet       = 0x00, 0x09
	opSet, opSetQuiet       = 0x01, 0x11
	opDelete, opDeleteQuiet = 0x04, 0x14
	opQuit, opNoop          = 0x07, 0x0a

	statusOK, statusMissing, statusFailure = 0x00, 0x01, 0x86
)

// binaryVerbs leaves out the quiet forms, which must not reach a shared connection.
var binaryVerbs = map[byte]string{opGet: "binary get", opSet: "binary set", opDelete: "binary delete"}

// binaryDialect is what some clients of a memcached pool speak instead.
var binaryDialect = &dialect{
	errorPrefix: "SERVER_ERROR ",
	workload: []action{
		{8, fetches, binaryCommand(opGet, opGet)},
		{6, stores, binaryCommand(opSet, opSet)},
		{2, light, binaryCommand(opDelete, opDelete)},
		{1, light, binaryBare(opNoop)},
	},
	script:     binaryScript,
	skipped:    binarySkipped,
	quit:       binaryBare(opQuit),
	badFraming: binaryBare(opQuit),
	parseReply: parseBinaryReply,

	parseCall: parseBinaryCall,
	commands: map[string]command{
		"binary get":    binaryGet,
		"binary set":    binaryOutcome(func(s *server, p *part) bool { s.values[p.slot] = p.stores; return true }),
		"binary delete": binaryOutcome(func(s *server, p *part) bool { return s.remove(p.slot) == 1 }),
	},
	intercept: func(l *link, c *call) []byte {
		l.asked = packet{opcode: c.packet.opcode, opaque: c.packet.opaque}
		return nil
	},
	refuse: func(l *link, line string) []byte {
		return l.respond(nil, statusFailure, nil, []byte(strings.TrimPrefix(line, "SERVER_ERROR ")))
	},
	garbage: []string{strings.Repeat("\x00", packetHeadBytes), "SERVER_ERROR in the wrong protocol\r\n",
		string(packet{magic: responseMagic, opcode: opNoop}.appendTo(nil))},
	unasked: string(packet{magic: responseMagic, opcode: opSet}.appendTo(nil)),
}

// A packet is a binary request or response. Its slices borrow.
type packet struct {
	magic, opcode      byte
	status             uint16
	opaque             uint32
	extras, key, value []byte
}

func (p packet) appendTo(dst []byte) []byte {
	order := binary.BigEndian
	dst = append(order.AppendUint16(append(dst, p.magic, p.opcode), uint16(len(p.key))), byte(len(p.extras)), 0)
	dst = order.AppendUint32(order.AppendUint16(dst, p.status), uint32(len(p.extras)+len(p.key)+len(p.value)))
	dst = order.AppendUint64(order.AppendUint32(dst, p.opaque), 0)
	return append(append(append(dst, p.extras...), p.key...), p.value...)
}

func parsePacket(data []byte, magic byte) (p packet, n parsed) {
	if len(data) < packetHeadBytes {
		return p, incomplete
	}
	order := binary.BigEndian
	keyAt := packetHeadBytes + int(data[4])
	valueAt, end := keyAt+int(order.Uint16(data[2:])), packetHeadBytes+int(order.Uint32(data[8:]))
	switch {
	case data[0] != magic || valueAt > end:
		return p, malformed
	case end > len(data):
		return p, incomplete
	}
	return packet{magic, data[1], order.Uint16(data[6:]), order.Uint32(data[12:]),
		data[packetHeadBytes:keyAt], data[keyAt:valueAt], data[valueAt:end]}, parsed(end)
}

func statusLine(status uint16) string { return "status " + strconv.Itoa(int(status)) }

// binaryCommand sends opcode, which is loud or its quiet form.
func binaryCommand(loud, opcode byte) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.opcode, r.line, r.values = binaryVerbs[loud], opcode, serversLine, loud == opGet
		if opcode != loud {
			r.silentOn = func(p *part) bool { return (p.line == statusLine(statusOK)) != r.values }
		}
		p := packet{magic: requestMagic, opcode: opcode, opaque: uint32(r.id)}
		if loud == opSet {
			r.addValues(1)
			p.extras, p.value = make([]byte, 8), r.parts[0].stores.appendTo(nil)
		} else {
			r.addKeys(1)
		}
		p.key = []byte(r.parts[0].key)
		return p.appendTo(dst)
	}
}

func binaryBare(opcode byte) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.opcode, r.line = "literal", opcode, always(statusLine(statusOK))
		return packet{magic: requestMagic, opcode: opcode, opaque: uint32(r.id)}.appendTo(dst)
	}
}

func binaryScript(c *client) (script []composer) {
	for range c.world.skewed(8) {
		script = append(script, oneOf(c.world.dice,
			binaryCommand(opGet, opGetQuiet), binaryCommand(opSet, opSetQuiet), binaryCommand(opDelete, opDeleteQuiet)))
	}
	return append(script, binaryBare(opNoop))
}

func binarySkipped(data []byte, r *request) (skipped, known bool) {
	p, n := parsePacket(data, responseMagic)
	return n > 0 && p.opaque != uint32(r.id), n != incomplete
}

func parseBinaryReply(data []byte, r *request) (got reply, n parsed) {
	p, n := parsePacket(data, responseMagic)
	got.line, got.values = statusLine(p.status), [][]byte{nil}
	switch {
	case n <= 0:
	case p.opaque != uint32(r.id) || p.opcode != r.opcode:
		n = malformed
	case p.status > statusMissing:
		got.line, got.failed = "SERVER_ERROR "+string(p.value), true
	case p.status == statusOK:
		got.values[0] = p.value
	}
	return got, n
}

func parseBinaryCall(data []byte) (call, parsed) {
	p, n := parsePacket(data, requestMagic)
	if n <= 0 {
		return call{}, n
	}
	if binaryVerbs[p.opcode] == "" {
		return call{}, malformed
	}
	return call{verb: binaryVerbs[p.opcode], keys: [][]byte{p.key}, values: [][]byte{p.value}, packet: p}, n
}

func (l *link) respond(dst []byte, status uint16, extras, value []byte) []byte {
	return packet{responseMagic, l.asked.opcode, status, l.asked.opaque, extras, nil, value}.appendTo(dst)
}

func binaryGet(dst []byte, s *server, parts []*part) []byte {
	p := parts[0]
	if p.found = s.values[p.slot]; !p.found.hit() {
		return p.missing(dst)
	}
	p.line = statusLine(statusOK)
	return p.link.respond(dst, statusOK, make([]byte, 4), p.found.appendTo(nil))
}

func (p *part) missing(dst []byte) []byte {
	p.line = statusLine(statusMissing)
	return p.link.respond(dst, statusMissing, nil, []byte("Not found"))
}

// binaryOutcome is a command whose response says only whether it worked.
func binaryOutcome(run func(*server, *part) bool) command {
	return func(dst []byte, s *server, parts []*part) []byte {
		p := parts[0]
		if !run(s, p) {
			return p.missing(dst)
		}
		p.line = statusLine(statusOK)
		return p.link.respond(dst, statusOK, nil, nil)
	}
}
