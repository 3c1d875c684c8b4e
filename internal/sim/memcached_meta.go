package sim

import (
	"bytes"
	"strconv"
)

// metaCommand composes mg, ms or md with the request's id as its opaque token.
func metaCommand(verb string, quiet bool) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.line, r.values = verb, serversLine, verb == "mg"
		flags := " O" + strconv.Itoa(r.id)
		if quiet {
			flags += " q"
			r.silentOn = func(p *part) bool { return p.line[:2] == "HD" || p.line[:2] == "EN" }
		}
		if verb != "ms" {
			if r.addKeys(1); r.values {
				flags = " v" + flags
			}
			return append(dst, verb+" "+r.parts[0].key+flags+crlf...)
		}
		r.addValues(1)
		v := r.parts[0].stores
		dst = append(dst, verb+" "+r.parts[0].key+" "+strconv.Itoa(v.len())+flags+crlf...)
		return append(v.appendTo(dst), crlf...)
	}
}

// metaScript has one quiet command before the mn: an error names no request, so
// among several the client could not tell whose it is.
func metaScript(c *client) []composer {
	return []composer{metaCommand(oneOf(c.world.dice, "mg", "ms", "md"), true), literal("mn\r\n", "MN")}
}

func metaSkipped(data []byte, _ *request) (skipped, known bool) {
	return bytes.HasPrefix(data, []byte("MN")), len(data) >= 2
}

// metaReply echoes the token, which is the id of the request.
func metaReply(code string, p *part) string { return code + " O" + strconv.Itoa(p.request.id) }

func metaGet(dst []byte, s *server, parts []*part) []byte {
	p := parts[0]
	if p.found = s.values[p.slot]; !p.found.hit() {
		p.line = metaReply("EN", p)
		return append(dst, p.line+crlf...)
	}
	p.line = metaReply("VA "+strconv.Itoa(p.found.len()), p)
	return append(p.found.appendTo(append(dst, p.line+crlf...)), crlf...)
}

func metaSet(s *server, p *part) string {
	s.values[p.slot] = p.stores
	return metaReply("HD", p)
}

func metaDelete(s *server, p *part) string {
	if s.remove(p.slot) == 0 {
		return metaReply("NF", p)
	}
	return metaReply("HD", p)
}
