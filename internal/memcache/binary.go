package memcache

import "encoding/binary"

const (
	// RequestMagic starts every binary request, and no text command.
	RequestMagic  = 0x80
	responseMagic = 0x81

	// HeaderBytes is the length of the header of a binary request or response.
	HeaderBytes = 24
)

// Where the fields of a header start.
const (
	opcodeAt      = 1
	keyLengthAt   = 2
	extraLengthAt = 4
	dataTypeAt    = 5
	statusAt      = 6
	bodyLengthAt  = 8
	opaqueAt      = 12
	casAt         = 16
)

type header [HeaderBytes]byte

func (h *header) keyBytes() int   { return int(binary.BigEndian.Uint16(h[keyLengthAt:])) }
func (h *header) extraBytes() int { return int(h[extraLengthAt]) }
func (h *header) bodyBytes() int  { return int(binary.BigEndian.Uint32(h[bodyLengthAt:])) }
func (h *header) opaque() uint32  { return binary.BigEndian.Uint32(h[opaqueAt:]) }
func (h *header) status() Result  { return Result(binary.BigEndian.Uint16(h[statusAt:])) }
func (h *header) echo() Echo {
	return Echo{h[opcodeAt], h[opaqueAt], h[opaqueAt+1], h[opaqueAt+2], h[opaqueAt+3]}
}

// A Result is the status of a binary response.
type Result uint16

// The results that the proxy gives or looks at.
const (
	ResultOK               Result = 0x00
	ResultNotFound         Result = 0x01
	ResultExists           Result = 0x02
	ResultTooLarge         Result = 0x03
	ResultInvalid          Result = 0x04
	ResultNotStored        Result = 0x05
	ResultUnknownCommand   Result = 0x81
	ResultOutOfMemory      Result = 0x82
	ResultNotSupported     Result = 0x83
	ResultTemporaryFailure Result = 0x86
)

// isError reports whether the text protocol has an error line for r.
func (r Result) isError() bool { return r > ResultExists && r != ResultNotStored }

// ResultOf returns the status of the response whose whole header data starts with.
func ResultOf(data []byte) Result { return (*header)(data).status() }

// An Opcode is a command of the binary protocol.
type Opcode uint8

const (
	opcodeDelete Opcode = 0x04
	opcodeNoop   Opcode = 0x0a
	opcodeStat   Opcode = 0x10

	opcodeFirstSASL, opcodeLastSASL Opcode = 0x20, 0x22
)

// An opcodeRule says what an opcode does, and what memcached demands of its body.
type opcodeRule struct {
	op     Op
	loud   Opcode // the form that is always answered
	extras uint8
}

var opcodeRules = func() (rules [256]opcodeRule) {
	for _, row := range []struct {
		op          Op
		loud, quiet Opcode // the same if there is no quiet form
		extras      uint8
	}{
		{OpGet, 0x00, 0x09, 0}, {OpGet, 0x0c, 0x0d, 0},
		{OpGat, 0x1d, 0x1e, 4}, {OpGat, 0x23, 0x24, 4}, {OpTouch, 0x1c, 0x1c, 4},
		{OpSet, 0x01, 0x11, 8}, {OpAdd, 0x02, 0x12, 8}, {OpReplace, 0x03, 0x13, 8},
		{OpAppend, 0x0e, 0x19, 0}, {OpPrepend, 0x0f, 0x1a, 0},
		{OpIncr, 0x05, 0x15, 20}, {OpDecr, 0x06, 0x16, 20},
		{OpDelete, opcodeDelete, 0x14, 0},
		{OpQuit, 0x07, 0x17, 0}, {OpFlushAll, 0x08, 0x18, 4},
		{OpMetaNoop, opcodeNoop, opcodeNoop, 0}, {OpVersion, 0x0b, 0x0b, 0}, {OpStats, opcodeStat, opcodeStat, 0},
	} {
		rules[row.loud] = opcodeRule{row.op, row.loud, row.extras}
		rules[row.quiet] = rules[row.loud]
	}
	return rules
}()

// Op returns the command, or OpNone if the proxy does not serve it.
func (o Opcode) Op() Op { return opcodeRules[o].op }

// Loud returns the form of a served opcode that is always answered.
func (o Opcode) Loud() Opcode { return opcodeRules[o].loud }

// Suppresses reports whether memcached keeps this result of o to itself.
func (o Opcode) Suppresses(result Result) bool {
	switch {
	case o.Op() == OpNone || o == o.Loud():
		return false
	case o.Op().Retrieval():
		return result == ResultNotFound
	default:
		return result == ResultOK
	}
}

// An Echo is what a response repeats of its request: the opcode and the opaque.
type Echo [5]byte

// Opcode returns the request's opcode.
func (e Echo) Opcode() Opcode { return Opcode(e[0]) }

// AppendResponse appends a response whose body is value.
func (e Echo) AppendResponse(dst []byte, result Result, value string) []byte {
	h := header{responseMagic, e[0]}
	binary.BigEndian.PutUint16(h[statusAt:], uint16(result))
	binary.BigEndian.PutUint32(h[bodyLengthAt:], uint32(len(value)))
	copy(h[opaqueAt:], e[1:])
	return append(append(dst, h[:]...), value...)
}

// Restore writes e into piece, which is a response from the given offset on.
func (e Echo) Restore(piece []byte, offset int) {
	if offset == 0 && len(piece) >= casAt {
		piece[opcodeAt] = e[0]
		*(*[4]byte)(piece[opaqueAt:]) = [4]byte(e[1:])
		return
	}
	for i, at := range [len(e)]int{opcodeAt, opaqueAt, opaqueAt + 1, opaqueAt + 2, opaqueAt + 3} {
		if at -= offset; 0 <= at && at < len(piece) {
			piece[at] = e[i]
		}
	}
}
