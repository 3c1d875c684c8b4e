package memcache

import "bytes"

const (
	// maxMetaWords is how many words memcached allows in a meta line.
	maxMetaWords = 19

	// del is the first byte that memcached calls a duplicate flag, not an invalid one.
	del = 0x7f
)

// memcached's own replies.
const (
	replyUnknownFlag   = "CLIENT_ERROR invalid flag\r\n"
	replyDuplicateFlag = "CLIENT_ERROR duplicate flag\r\n"
	replyBadFlag       = "CLIENT_ERROR invalid or duplicate flag\r\n"
	replyManyFlags     = "CLIENT_ERROR options flags too long\r\n"
	replyManyGetFlags  = "CLIENT_ERROR options flags are too long\r\n"
)

const replyUnprintableKey = "CLIENT_ERROR me does not take a key that contains a line feed\r\n"

var flagBase64 = []byte("b")

// Meta is what the proxy needs to know of a meta command's flags. The server
// judges the rest, so flags that later versions add pass through: whatever it
// thinks of a letter, it replies once and consumes the data block.
type Meta struct {
	Quiet bool
	// HidesKey says that the k flag of an mg is not forwarded, and that the
	// reply needs [KeyFlag.Insert]. memcached prints a key as it is unless ms
	// stored it from base64, so a line feed or space in it could pass for
	// another reply or flag.
	HidesKey bool
	// Mark is what [MetaReply.Answers] checks the reply against.
	Mark Mark

	base64 bool
	flags  []byte // with one or more spaces between them
}

// A Mark sums up in 31 bits the opaque token of a request or reply, and whether
// it has a value.
type Mark uint32

const (
	markValue Mark = 1 << iota
	markOpaque
	markCompares // a request has the C flag, with which an mg gets no value if the CAS value matches
)

func opaqueMark(token []byte) Mark {
	var hash Mark
	for _, b := range token {
		hash = hash*131 + Mark(b)
	}
	return hash<<4>>1 | markOpaque
}

// parseMeta leaves blockBytes 0 on the errors after which memcached reads the
// data block as commands.
func (r *Request) parseMeta(rest []byte) string {
	if len(rest) == 0 {
		return replyError
	}
	if r.Key, rest = NextKey(rest); len(r.Key) > MaxKeyBytes {
		return replyBadFormat
	}
	words := 2
	var length []byte
	if r.Op == OpMetaSet {
		length, rest = nextWord(rest)
		words++
	}
	flags := r.Meta.parseFlags(rest)
	if words+flags.count > maxMetaWords {
		if r.Op == OpMetaGet {
			return replyManyGetFlags
		}
		return replyManyFlags
	}
	if r.Op == OpMetaSet {
		var ok bool
		if r.blockBytes, ok = parseBlockBytes(length); !ok {
			return replyBadFormat
		}
		// From 1.6.40 on, memcached would run the data block as commands.
		if flags.stray >= del {
			return replyDuplicateFlag
		} else if flags.stray != 0 {
			return replyUnknownFlag
		}
	}
	r.Meta.HidesKey = flags.keys > 0 && r.Op == OpMetaGet && r.encodes(" \n")
	switch {
	case flags.quiets < 2 && (flags.keys < 2 || !r.Meta.HidesKey): // the server cannot object to two of a flag that it never sees
		return ""
	case r.Op == OpMetaGet || r.Op == OpMetaSet:
		return replyDuplicateFlag
	default:
		return replyBadFlag
	}
}

// A flagSummary is what only the parser needs to know of a line's flags.
type flagSummary struct {
	count, quiets, keys int  // of all flags, of q and of k
	stray               byte // the first that is not a letter, or 0
}

// parseFlags reads a flag as memcached does, by its first byte alone.
func (m *Meta) parseFlags(text []byte) (flags flagSummary) {
	m.flags = text
	for ; len(text) > 0; flags.count++ {
		var flag []byte
		switch flag, text = nextWord(text); flag[0] {
		case 'q':
			m.Quiet = true
			flags.quiets++
		case 'b':
			m.base64 = true
		case 'k':
			flags.keys++
		case 'v':
			m.Mark |= markValue
		case 'C':
			m.Mark |= markCompares
		case 'O':
			m.Mark = m.Mark&(markValue|markCompares) | opaqueMark(flag)
		default:
			if letter := flag[0]-'A' < 26 || flag[0]-'a' < 26; !letter && flags.stray == 0 {
				flags.stray = flag[0]
			}
		}
	}
	return flags
}

func (r *Request) parseMetaDebug(args *words) string {
	if r.Key = args.at[0]; args.count == 0 || len(r.Key) > MaxKeyBytes {
		return replyBadFormat
	}
	if bytes.Equal(args.at[1], flagBase64) {
		r.Meta = Meta{base64: true, flags: flagBase64}
	}
	if r.encodes("\n") { // see Meta.HidesKey
		return replyUnprintableKey
	}
	return ""
}

func (m *Meta) appendFlags(dst []byte) []byte {
	if !m.Quiet && !m.HidesKey && len(m.flags) > 0 {
		return append(append(dst, ' '), m.flags...)
	}
	for flag, rest := nextWord(m.flags); len(flag) > 0; flag, rest = nextWord(rest) {
		if flag[0] != 'q' && (flag[0] != 'k' || !m.HidesKey) {
			dst = append(append(dst, ' '), flag...)
		}
	}
	return dst
}
