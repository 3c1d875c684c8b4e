package memcache

import "encoding/binary"

// A Refusal is the proxy's own answer to a binary request.
type Refusal struct {
	Result Result
	Text   string
}

// The first four are memcached's own.
var (
	refuseUnknown   = &Refusal{ResultUnknownCommand, "Unknown command"}
	refuseInvalid   = &Refusal{ResultInvalid, "Invalid arguments"}
	refuseTooLarge  = &Refusal{ResultTooLarge, "Too large."}
	refuseNoReport  = &Refusal{ResultNotFound, "Not found"}
	refuseOneServer = &Refusal{ResultNotSupported, textOneServer}
	refuseSASL      = &Refusal{ResultNotSupported, "SASL authentication is not supported"}
)

// A BinaryRequest is one parsed request. It borrows from the bytes it was parsed from.
type BinaryRequest struct {
	Op      Op
	Echo    Echo
	Report  Report   // stat: which
	Refusal *Refusal // if not nil: the reply, and nothing is forwarded
	// Stale says that Key is that of a set refused for its size: see [Request.StaleKey].
	Stale bool
	Key   []byte
	Body  []byte // extras, key and value

	header *header
}

// Parse fills r from bytes that a BinaryScanner called Whole.
func (r *BinaryRequest) Parse(whole []byte) {
	h := (*header)(whole)
	r.header, r.Echo, r.Body = h, h.echo(), whole[HeaderBytes:]
	r.Op, r.Key = r.Echo.Opcode().Op(), r.Body[h.extraBytes():][:h.keyBytes()]
	r.Report, r.Refusal, r.Stale = ReportGeneral, nil, false
	switch {
	case len(r.Body) < h.bodyBytes():
		r.Refusal, r.Stale = refuseTooLarge, r.Op == OpSet
	case r.Op == OpStats:
		switch r.Report = lookupReport(r.Key); r.Report {
		case reportUnknown:
			r.Refusal = refuseNoReport
		case reportOfOneServer:
			r.Refusal = refuseOneServer
		default:
		}
	case r.Op.Storage() && h.extraBytes() > 0 && binary.BigEndian.Uint64(h[casAt:]) != 0:
		r.Op = OpCas
	}
}

// AppendHeader appends the header that forwards r in its loud form, with the
// given opaque. Body must follow it.
func (r *BinaryRequest) AppendHeader(dst []byte, opaque uint32) []byte {
	dst = append(dst, r.header[:]...)
	h := (*header)(dst[len(dst)-HeaderBytes:])
	h[opcodeAt] = byte(r.Echo.Opcode().Loud())
	h[dataTypeAt], h[statusAt], h[statusAt+1] = 0, 0, 0 // memcached gives these no meaning
	binary.BigEndian.PutUint32(h[opaqueAt:], opaque)
	return dst
}

// Removal returns the request that deletes r's key, which it borrows.
func (r *BinaryRequest) Removal() BinaryRequest { return newBinaryRequest(opcodeDelete, r.Key) }

// BareRequest returns a request with that opcode and no body.
func BareRequest(opcode Opcode) BinaryRequest { return newBinaryRequest(opcode, nil) }

func newBinaryRequest(opcode Opcode, key []byte) BinaryRequest {
	h := &header{RequestMagic, byte(opcode)}
	binary.BigEndian.PutUint16(h[keyLengthAt:], uint16(len(key)))
	binary.BigEndian.PutUint32(h[bodyLengthAt:], uint32(len(key)))
	return BinaryRequest{Op: opcode.Op(), Echo: h.echo(), Key: key, Body: key, header: h}
}

// A BinaryScanner finds the requests in one client's binary stream, however it is
// split into reads. The zero value is ready.
type BinaryScanner struct {
	header header // of a request that spans reads
	held   int    // how much of it has arrived
	left   int    // the bytes to keep after it
	skip   int    // and those to drop after them
}

// Scan borrows data and consumes n bytes of at most one request. For Refused and
// Broken it sets req's Echo and Refusal; the latter is nil where memcached closes
// without a word. A request that is too large is Whole once its key has arrived.
func (s *BinaryScanner) Scan(data []byte, limits *Limits, req *BinaryRequest) (n int, status Status) {
	if s.left == 0 {
		if s.skip > 0 {
			n = min(len(data), s.skip)
			s.skip -= n
			return n, Skipped
		}
		h := &s.header
		if s.held == 0 && len(data) >= HeaderBytes { // the usual case
			h, n = (*header)(data), HeaderBytes
		} else if n = copy(h[s.held:], data); s.held+n < HeaderBytes {
			s.held += n
			return n, Partial
		}
		s.held = 0
		if status = s.begin(h, limits, req); status != Whole {
			return n, status
		}
		if s.left > len(data)-n {
			s.header = *h
		}
	}
	more := min(len(data)-n, s.left)
	if s.left -= more; s.left > 0 {
		return n + more, Partial
	}
	return n + more, Whole
}

// Skipping is as for a RequestScanner.
func (s *BinaryScanner) Skipping() bool { return s.skip > 0 }

// Missing is as for a RequestScanner.
func (s *BinaryScanner) Missing() int { return s.left }

// Unfinished returns the echo of the request that has arrived in part, or that
// of a noop if there is none.
func (s *BinaryScanner) Unfinished() Echo {
	if s.left > 0 {
		return s.header.echo()
	}
	return Echo{byte(opcodeNoop)}
}

// begin judges a header, in memcached's order.
func (s *BinaryScanner) begin(h *header, limits *Limits, req *BinaryRequest) Status {
	opcode, front := Opcode(h[opcodeAt]), h.extraBytes()+h.keyBytes()
	status, refusal := Broken, refuseInvalid
	switch body := h.bodyBytes(); {
	case h[0] != RequestMagic:
		refusal = nil
	case front > body:
		refusal = refuseUnknown
	case h.keyBytes() > MaxKeyBytes:
	case opcode.Op() == OpNone:
		status, refusal, s.skip = Refused, refuseUnknown, body
		if opcodeFirstSASL <= opcode && opcode <= opcodeLastSASL {
			refusal = refuseSASL
		}
	case !opcodeRules[opcode].fits(h):
	case body > min(maxValueBytes, limits.requestBytes()-HeaderBytes):
		s.left, s.skip = front, body-front
		return Whole
	default:
		s.left = body
		return Whole
	}
	*req = BinaryRequest{Echo: h.echo(), Refusal: refusal}
	return status
}

// fits reports whether memcached takes a body of h's shape. It closes the
// connection on any other, or reads part of it as the next request.
func (r opcodeRule) fits(h *header) bool {
	extras, key := h.extraBytes(), h.keyBytes()
	if extras != int(r.extras) && (r.op != OpFlushAll || extras != 0) {
		return false
	}
	if h.bodyBytes() > extras+key && !r.op.Storage() {
		return false
	}
	switch r.op {
	case OpStats:
		return true
	case OpQuit, OpFlushAll, OpMetaNoop, OpVersion:
		return key == 0
	default:
		return key > 0
	}
}
