package memcache

import (
	"bytes"
	"errors"
	"strings"
)

var (
	errMetaLine = errors.New("malformed VA line")
	errNoMeta   = errors.New("server does not know ms, and read its value as commands")
)

type metaCode uint8

const (
	codeError metaCode = iota
	codeDone           // HD or VA
	codeMiss           // EN
	codeOther          // NS, EX or NF
)

// A MetaReply sums up a reply to mg, ms, md or ma.
type MetaReply struct {
	code metaCode
	mark Mark
}

// Meta describes the reply to a meta command that Scan has just found the end of.
func (s *ReplyScanner) Meta() MetaReply { return s.meta }

// Answers reports whether the reply can be to a request with that op and mark.
func (m MetaReply) Answers(op Op, mark Mark) bool {
	unchanged := op == OpMetaGet && mark&markCompares != 0 && m.mark&markValue == 0
	if m.code != codeDone || op == OpMetaSet || op == OpMetaDelete || unchanged {
		mark &^= markValue
	}
	mark &^= markCompares
	// Errors echo no token, nor do the misses of some versions.
	return m.mark == mark || m.code != codeDone && m.mark == 0
}

// Suppressed reports whether the q flag silences this reply to op.
func (m MetaReply) Suppressed(op Op) bool {
	if op == OpMetaGet {
		return m.code == codeMiss
	}
	return m.code == codeDone
}

func (s *ReplyScanner) scanMetaLine(line []byte, op Op) (done bool, err error) {
	text, ok := bytes.CutSuffix(line, []byte(crlf))
	if !ok {
		return false, errLineEnd
	}
	word, flags := nextWord(text)
	if s.meta = (MetaReply{code: metaCodeOf(word, op)}); s.meta.code == codeError {
		if op == OpMetaSet && string(line) == replyError {
			return false, errNoMeta
		}
		err = s.scanLastLine(line, op)
		return err == nil, err
	}
	s.outcome = outcomeOf(op == OpMetaGet, s.meta.code == codeDone)
	if word[0] == 'V' {
		word, flags = nextWord(flags)
		size, rest, ok := cutDigits(word)
		if !ok || len(rest) > 0 || size > maxValueBytes {
			return false, errMetaLine
		}
		s.left, s.meta.mark = int(size)+len(crlf), markValue
	}
	for len(flags) > 0 {
		if word, flags = nextWord(flags); word[0] == 'O' {
			s.meta.mark |= opaqueMark(word)
			break
		}
	}
	return s.left == 0, nil
}

// metaCodeOf returns codeError for a word that is not one of op's codes.
func metaCodeOf(word []byte, op Op) metaCode {
	switch string(word) {
	case "HD":
		return codeDone
	case "VA":
		if op == OpMetaGet || op == OpMetaArithmetic {
			return codeDone
		}
	case "EN":
		if op == OpMetaGet {
			return codeMiss
		}
	case "NS", "EX", "NF":
		if op != OpMetaGet {
			return codeOther
		}
	}
	return codeError
}

// A KeyFlag is the k flag that an mg with Meta.HidesKey is owed: how many flags
// precede it in a hit, how many in a miss, and then its text.
type KeyFlag []byte

// AppendKeyFlag appends r's KeyFlag.
func (r *Request) AppendKeyFlag(dst []byte) KeyFlag {
	var inHit, inMiss byte
	for flag, rest := nextWord(r.Meta.flags); flag[0] != 'k'; flag, rest = nextWord(rest) {
		if strings.IndexByte("stcflhO", flag[0]) >= 0 {
			inHit++
		}
		if flag[0] == 'O' {
			inMiss++
		}
	}
	return append(append(append(dst, inHit, inMiss, ' ', 'k'), r.Key...), " b"...)
}

// Insert appends the first line of reply, with the flag in its place unless it
// is an error. used is the length of that line in reply.
func (k KeyFlag) Insert(dst, reply []byte) (line []byte, used int) {
	used, _ = lineLength(reply)
	text := bytes.TrimSuffix(reply[:used], []byte(crlf))
	var before byte
	switch word, _ := nextWord(text); string(word) {
	case "VA":
		before = 2 + k[0]
	case "HD":
		before = 1 + k[0]
	case "EN":
		before = 1 + k[1]
	default:
		return append(dst, reply[:used]...), used
	}
	at := 0
	for ; at < len(text); at++ {
		if text[at] == ' ' {
			if before--; before == 0 {
				break
			}
		}
	}
	return append(append(append(dst, reply[:at]...), k[2:]...), reply[at:used]...), used
}
