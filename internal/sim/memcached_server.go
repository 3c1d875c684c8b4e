package sim

import (
	"bytes"
	"strconv"
)

var memcachedCommands = map[string]command{
	"get":  memcachedFetch(""),
	"gets": memcachedFetch(" 77"),
	"set":  memcachedLine(memcachedSet),
	"mg":   metaGet,
	"ms":   memcachedLine(metaSet),
	"md":   memcachedLine(metaDelete),
	"add": memcachedLine(func(s *server, p *part) string {
		if s.exists(p.slot) == 1 {
			return "NOT_STORED"
		}
		return memcachedSet(s, p)
	}),
	"incr":   memcachedLine(func(s *server, p *part) string { return strconv.Itoa(s.increment(p.slot)) }),
	"delete": memcachedLine(func(s *server, p *part) string { return ifFound(s.remove(p.slot), "DELETED") }),
	"touch":  memcachedLine(func(s *server, p *part) string { return ifFound(s.exists(p.slot), "TOUCHED") }),
}

func memcachedFetch(unique string) command {
	return func(dst []byte, s *server, parts []*part) []byte {
		for _, p := range parts {
			if p.found = s.values[p.slot]; p.found.hit() {
				dst = append(dst, "VALUE "+p.key+" 0 "+strconv.Itoa(p.found.len())+unique+crlf...)
				dst = append(p.found.appendTo(dst), crlf...)
			}
		}
		return append(dst, "END\r\n"...)
	}
}

// memcachedLine is a command on one key whose reply is one line.
func memcachedLine(run func(*server, *part) string) command {
	return func(dst []byte, s *server, parts []*part) []byte {
		parts[0].line = run(s, parts[0])
		return append(append(dst, parts[0].line...), crlf...)
	}
}

func memcachedSet(s *server, p *part) string {
	s.values[p.slot] = p.stores
	return "STORED"
}

func ifFound(count int, line string) string {
	if count == 0 {
		return "NOT_FOUND"
	}
	return line
}

// memcachedWords is the length of each line but a retrieval's. It leaves no room
// for noreply or q, which must not reach a shared connection.
var memcachedWords = map[string]int{"set": 5, "add": 5, "incr": 3, "touch": 3, "delete": 2, "mg": 4, "ms": 4, "md": 3}

// parseMemcachedCall returns as much of an incomplete call as has arrived.
func parseMemcachedCall(data []byte) (got call, n parsed) {
	c := cursor{data: data}
	words := bytes.Split(c.line(), []byte(" "))
	got.verb = string(words[0])
	switch {
	case c.stopped:
	case got.verb == "get" || got.verb == "gets":
		got.keys = words[1:]
	case len(words) != memcachedWords[got.verb]:
		c.reject()
	case got.verb == "set" || got.verb == "add":
		got.keys, got.values = words[1:2], [][]byte{c.block(c.count(words[4]))}
	case got.verb == "ms":
		got.keys, got.values = words[1:2], [][]byte{c.block(c.count(words[2]))}
	default:
		got.keys = words[1:2]
	}
	return got, c.result()
}
