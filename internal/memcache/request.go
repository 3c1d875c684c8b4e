package memcache

import "strconv"

// A Request is one parsed command. Its slices borrow from the bytes it was parsed from.
type Request struct {
	Op      Op
	NoReply bool   // the client wants no reply, not even an error
	HTTP    bool   // the line begins an HTTP request, whose body must not run as commands
	Error   string // if not empty: the reply, with its CRLF, and nothing is forwarded

	Key      []byte // the first key; nil if the command has none
	Keys     []byte // retrievals: every key, with one or more spaces between them; see NextKey
	KeyCount int    // retrievals: 1 or more
	Data     []byte // storage: the data block with its CRLF

	Report Report // stats: which
	Meta   Meta   // meta commands

	// StaleKey is the key of a set or ms that was refused for its size. memcached
	// drops the old value then, lest it outlive its replacement, and the caller
	// should send Removal likewise. It is valid until the next Scan.
	StaleKey []byte

	flags      uint32
	expiry     int32  // every negative expiry means "already expired" and is held as -1
	number     uint64 // the cas unique, the delta or the verbosity level
	blockBytes int    // the length of the data block with its CRLF, if one follows the line
	source     *byte  // the request's first byte, if Scan saw it in one piece
}

// AppendLine appends the line that forwards a request other than a retrieval,
// with CRLF and without noreply or q. A storage command's Data must follow it.
func (r *Request) AppendLine(dst []byte) []byte {
	dst = append(dst, r.Op.String()...)
	if len(r.Key) > 0 {
		dst = append(append(dst, ' '), r.Key...)
	}
	if r.Op.Storage() {
		dst = appendUnsigned(dst, uint64(r.flags))
		dst = r.appendExpiry(dst)
		dst = appendUnsigned(dst, uint64(r.blockBytes-len(crlf)))
	}
	switch r.Op {
	case OpCas, OpIncr, OpDecr, OpVerbosity:
		dst = appendUnsigned(dst, r.number)
	case OpTouch:
		dst = r.appendExpiry(dst)
	case OpDelete:
		if string(r.Key) == "noreply" { // from 1.6.40 on, memcached does not answer a line that ends so
			dst = append(dst, " 0"...)
		}
	case OpFlushAll:
		if r.expiry > 0 {
			dst = r.appendExpiry(dst)
		}
	case OpStats:
		if r.Report != ReportGeneral {
			dst = append(append(dst, ' '), r.Report.String()...)
		}
	case OpMetaSet:
		dst = r.Meta.appendFlags(appendUnsigned(dst, uint64(r.blockBytes-len(crlf))))
	case OpMetaGet, OpMetaDelete, OpMetaArithmetic, OpMetaDebug:
		dst = r.Meta.appendFlags(dst)
	default:
	}
	return append(dst, crlf...)
}

// TooLarge reports whether the request was refused for its size.
func (r *Request) TooLarge() bool { return r.Error == replyTooLarge || r.Error == replyLongLine }

// Removal returns the silent request that deletes r's StaleKey.
func (r *Request) Removal() Request {
	if r.Meta.base64 {
		return Request{Op: OpMetaDelete, Key: r.StaleKey, NoReply: true, Meta: Meta{base64: true, flags: flagBase64}}
	}
	return Request{Op: OpDelete, Key: r.StaleKey, NoReply: true}
}

// AppendPrefix appends what precedes the keys of a retrieval, such as "get" or
// "gat 10". Any of the request's keys may follow, each after a space, then CRLF.
func (r *Request) AppendPrefix(dst []byte) []byte {
	dst = append(dst, r.Op.String()...)
	if r.Op.touches() {
		dst = r.appendExpiry(dst)
	}
	return dst
}

func (r *Request) appendExpiry(dst []byte) []byte {
	if r.expiry < 0 {
		return append(dst, " -1"...)
	}
	return appendUnsigned(dst, uint64(r.expiry))
}

func appendUnsigned(dst []byte, n uint64) []byte {
	if n < 10 {
		return append(dst, ' ', '0'+byte(n))
	}
	return strconv.AppendUint(append(dst, ' '), n, 10)
}
