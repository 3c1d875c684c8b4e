package sim

import "slices"

// harmless are the commands that may run twice.
var harmless = map[string]bool{"GET": true, "MGET": true, "HGET": true, "EXISTS": true, "SINTERCARD": true, "WATCH": true}

// changing are the commands that outdate a key's value.
var changing = map[string]bool{"SET": true, "MSET": true, "INCR": true, "DEL": true, "EVAL": true}

var redisCommands = map[string]command{
	"GET":        redisFetch,
	"HGET":       redisFetch,
	"SINTERCARD": redisCounting((*server).exists),
	"EVAL":       redisCounting((*server).increment),
	"WATCH":      redisWatch,
	"RPUSH":      redisPush,
	"BLPOP":      redisPop,
	"PUBLISH":    redisPublish,
	"MGET": func(dst []byte, s *server, parts []*part) []byte {
		return redisFetch(appendHeader(dst, '*', len(parts)), s, parts)
	},
	"SET":    redisSet,
	"MSET":   redisSet,
	"INCR":   redisCounting((*server).increment),
	"DEL":    redisCounting((*server).remove),
	"EXISTS": redisCounting((*server).exists),
}

func redisFetch(dst []byte, s *server, parts []*part) []byte {
	for _, p := range parts {
		if p.found = s.values[p.slot]; p.found.hit() {
			dst = appendBulkValue(dst, p.found)
		} else {
			dst = append(dst, nullBulk(p.link.resp3)+crlf...)
		}
		p.link.track(p)
	}
	return dst
}

func redisSet(dst []byte, s *server, parts []*part) []byte {
	for _, p := range parts {
		s.values[p.slot] = p.stores
	}
	return append(dst, "+OK\r\n"...)
}

func redisCounting(count func(s *server, slot int) int) command {
	return func(dst []byte, s *server, parts []*part) []byte {
		sum := 0
		for _, p := range parts {
			p.count = count(s, p.slot)
			sum += p.count
		}
		return appendHeader(dst, ':', sum)
	}
}

// parseRedisCall returns as much of an incomplete call as has arrived.
func parseRedisCall(data []byte) (got call, n parsed) {
	c := cursor{data: data}
	count := c.header(c.line(), '*')
	got.verb = string(c.bulk(c.line()))
	for i := 1; i < count; i++ {
		arg := c.bulk(c.line())
		if c.stopped {
			break
		}
		got.args = append(got.args, arg)
	}
	got.sortArguments(!c.stopped)
	return got, c.result()
}

func (c *call) sortArguments(whole bool) {
	switch args := c.args; c.verb {
	case "GET", "MGET", "INCR", "DEL", "EXISTS", "WATCH":
		c.keys = args
	case "SET", "MSET", "RPUSH", "PUBLISH":
		for pair := range slices.Chunk(args, 2) {
			c.keys, c.values = append(c.keys, pair[0]), append(c.values, pair[1:]...)
		}
		if len(c.values) > 0 {
			c.label = c.values[0]
		}
	case "HGET", "BLPOP":
		if whole {
			c.keys, c.label = args[:1], args[1]
		}
	case "SINTERCARD":
		if whole {
			c.keys, c.label = args[1:3], args[4]
		}
	case "EVAL", "EVALSHA":
		if whole {
			c.keys, c.label = args[2:3], args[3]
		}
	}
}
