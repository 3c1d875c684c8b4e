package memcache

import (
	"bytes"
	"math"
)

const (
	crlf = "\r\n"

	// MaxKeyBytes is the length of memcached's longest key.
	MaxKeyBytes = 250

	// maxValueBytes is the most that memcached's item size limit can be set to.
	maxValueBytes = 1 << 30
)

// memcached's own replies.
const (
	replyError     = "ERROR\r\n"
	replyEnd       = "END\r\n"
	replyBadFormat = "CLIENT_ERROR bad command line format\r\n"
	replyBadDelete = "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n"
	replyBadExpiry = "CLIENT_ERROR invalid exptime argument\r\n"
	replyBadDelta  = "CLIENT_ERROR invalid numeric delta argument\r\n"
	replyBadChunk  = "CLIENT_ERROR bad data chunk\r\n"
	replyTooLarge  = "SERVER_ERROR object too large for cache\r\n"
)

// Replies for where memcached has no limit, or closes without a word.
const (
	replyTooManyKeys = "CLIENT_ERROR too many keys in one request\r\n"
	replyLongLine    = "CLIENT_ERROR line too long\r\n"
	replyLongGat     = "CLIENT_ERROR line too long: gat and gats take at most 2048 bytes\r\n"
)

// parseLine fills r from a command line that ends in LF. The order of the checks
// is memcached's, since it decides which error a line with two faults gets.
func (r *Request) parseLine(line []byte, maxKeys int) {
	*r = Request{}
	name, rest := NextKey(lineText(line))
	r.Op = lookupOp(name)
	if r.Op.Retrieval() {
		r.Error = r.parseRetrieval(rest, maxKeys)
		return
	}
	if r.Op.Meta() {
		r.Error = r.parseMeta(rest)
		return
	}
	var args words
	args.split(rest)
	switch r.Op {
	case OpNone:
		r.Error = r.parseUnsupported(name, &args)
		r.HTTP = endsAsHTTP(lineText(line))
	case OpSet, OpAdd, OpReplace, OpAppend, OpPrepend:
		r.Error = r.parseStorage(&args, 4)
	case OpCas:
		r.Error = r.parseStorage(&args, 5)
	case OpIncr, OpDecr, OpTouch:
		r.Error = r.parseKeyAndNumber(&args)
	case OpDelete:
		r.Error = r.parseDelete(&args)
	case OpVerbosity:
		r.Error = r.parseVerbosity(&args)
	case OpFlushAll:
		r.Error = r.parseFlush(&args)
	case OpStats:
		r.Error = r.parseStats(args.at[0])
	case OpMetaDebug:
		r.Error = r.parseMetaDebug(&args)
	default: // version, quit and mn ignore their arguments
	}
}

// lineText drops the line's end, and all from the first NUL on: memcached reads it as a C string.
func lineText(line []byte) []byte {
	line = line[:len(line)-1]
	if n := len(line); n > 0 && line[n-1] == '\r' {
		line = line[:n-1]
	}
	if end := bytes.IndexByte(line, 0); end >= 0 {
		return line[:end]
	}
	return line
}

func (r *Request) parseRetrieval(rest []byte, maxKeys int) string {
	if len(rest) == 0 {
		return replyError
	}
	if r.Op.touches() {
		var word []byte
		var ok bool
		word, rest = NextKey(rest)
		if r.expiry, ok = parseInt32(word); !ok {
			return replyBadExpiry
		}
		if len(rest) == 0 {
			return replyEnd
		}
	}
	end := len(rest)
	for rest[end-1] == ' ' { // rest starts with a key, which stops this
		end--
	}
	r.Keys = rest[:end:end]
	for rest = r.Keys; len(rest) > 0; r.KeyCount++ {
		var key []byte
		if key, rest = NextKey(rest); len(key) > MaxKeyBytes {
			return replyBadFormat
		}
		if r.KeyCount == 0 {
			r.Key = key
		}
	}
	if maxKeys > 0 && r.KeyCount > maxKeys {
		return replyTooManyKeys
	}
	return ""
}

// parseKey checks what keyed commands share: they take want arguments and one
// more of any spelling, and a last argument of noreply counts wherever it stands.
func (r *Request) parseKey(args *words, want int) string {
	if args.count != want && args.count != want+1 {
		return replyError
	}
	r.NoReply = args.endInNoReply()
	if r.Key = args.at[0]; len(r.Key) > MaxKeyBytes {
		return replyBadFormat
	}
	return ""
}

// parseStorage leaves blockBytes 0 on an error: memcached then reads the data block as commands.
func (r *Request) parseStorage(args *words, want int) string {
	if reply := r.parseKey(args, want); reply != "" {
		return reply
	}
	flags, flagsOK := parseUint64(args.at[1])
	expiry, expiryOK := parseInt32(args.at[2])
	blockBytes, lengthOK := parseBlockBytes(args.at[3])
	uniqueOK := true
	if r.Op == OpCas {
		r.number, uniqueOK = parseUint64(args.at[4])
	}
	if !flagsOK || !expiryOK || !lengthOK || !uniqueOK {
		return replyBadFormat
	}
	r.flags, r.expiry, r.blockBytes = uint32(flags), expiry, blockBytes
	return ""
}

func parseBlockBytes(word []byte) (n int, ok bool) {
	length, ok := parseInt32(word)
	if !ok || length < 0 || int(length) > math.MaxInt32-len(crlf) {
		return 0, false
	}
	return int(length) + len(crlf), true
}

func (r *Request) parseKeyAndNumber(args *words) string {
	if reply := r.parseKey(args, 2); reply != "" {
		return reply
	}
	var ok bool
	if r.Op == OpTouch {
		if r.expiry, ok = parseInt32(args.at[1]); !ok {
			return replyBadExpiry
		}
	} else if r.number, ok = parseUint64(args.at[1]); !ok {
		return replyBadDelta
	}
	return ""
}

// parseDelete takes "KEY [0] [noreply]". A lone noreply is a key.
func (r *Request) parseDelete(args *words) string {
	if args.count < 1 || args.count > 3 {
		return replyError
	}
	r.NoReply = args.count > 1 && args.endInNoReply()
	want := 1
	if string(args.at[1]) == "0" {
		want++
	}
	if r.NoReply {
		want++
	}
	if args.count != want {
		return replyBadDelete
	}
	if r.Key = args.at[0]; len(r.Key) > MaxKeyBytes {
		return replyBadFormat
	}
	return ""
}

func (r *Request) parseVerbosity(args *words) string {
	if args.count < 1 || args.count > 2 {
		return replyError
	}
	r.NoReply = args.endInNoReply()
	level, ok := parseUint64(args.at[0])
	if !ok {
		return replyBadFormat
	}
	r.number = uint64(uint32(level))
	return ""
}

// parseFlush takes "[delay] [noreply]".
func (r *Request) parseFlush(args *words) string {
	if args.count > 2 {
		return replyError
	}
	r.NoReply = args.endInNoReply()
	if args.count == 0 || args.count == 1 && r.NoReply {
		return ""
	}
	delay, ok := parseInt32(args.at[0])
	if !ok {
		return replyBadExpiry
	}
	r.expiry = max(delay, 0)
	return ""
}

func (r *Request) parseStats(name []byte) string {
	switch r.Report = lookupReport(name); r.Report {
	case reportUnknown:
		return replyError
	case reportOfOneServer:
		return "CLIENT_ERROR " + textOneServer + crlf
	default:
		return ""
	}
}

// parseUnsupported reads just enough of any other line to keep the client's stream in step.
func (r *Request) parseUnsupported(name []byte, args *words) string {
	if string(name) == "cache_memlimit" {
		r.NoReply = args.count <= 2 && args.endInNoReply()
	}
	return replyError
}

// endsAsHTTP is memcached's test for the first line of an HTTP request, which it
// applies to any line that is no command: the last word is a protocol version.
func endsAsHTTP(text []byte) bool {
	text = bytes.TrimRight(text, " ")
	return bytes.HasPrefix(text[bytes.LastIndexByte(text, ' ')+1:], []byte("HTTP/"))
}

// setData takes the bytes after a storage command's line.
func (r *Request) setData(block []byte) {
	n := len(block)
	if n != r.blockBytes || string(block[n-len(crlf):]) != crlf {
		r.Error = replyBadChunk
		return
	}
	r.Data = block[:n:n]
}
