package sim

import "strconv"

var redisCommands = map[string]command{
	"GET": redisFetch,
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
		p.found = s.values[p.slot]
		dst = appendBulkValue(dst, p.found)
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
	args := c.header(c.line(), '*')
	got.verb = string(c.bulk(c.line()))
	pairs := got.verb == "SET" || got.verb == "MSET"
	for i := 1; i < args; i++ {
		switch arg := c.bulk(c.line()); {
		case c.stopped:
			return got, c.result()
		case pairs && i%2 == 0:
			got.values = append(got.values, arg)
		default:
			got.keys = append(got.keys, arg)
		}
	}
	return got, c.result()
}

// redisGreet answers AUTH and SELECT, and sees that they came before anything else.
func redisGreet(l *link, c *call) []byte {
	switch w := l.world; {
	case c.verb != "AUTH" && c.verb != "SELECT":
		checkRedisGreeted(l)
		return nil
	case len(c.keys) != 1 || l.served > 0:
		w.fail("%s got %s %q after %d requests", l.name, c.verb, c.keys, l.served)
	case w.strikes(refusedGreeting, l.name):
		l.server.trouble()
		if l.lockedOut = c.verb == "AUTH" && !w.pool.RedisDBStrict && w.percent(50); l.lockedOut {
			return []byte("-WRONGPASS invalid username-password pair\r\n")
		}
		return []byte("-LOADING Redis is loading the dataset in memory\r\n")
	case c.verb == "AUTH":
		l.authenticated = string(c.keys[0]) == password
	case w.pool.RedisAuth != "" && !l.authenticated:
		return []byte("-NOAUTH Authentication required.\r\n")
	default:
		l.database, _ = strconv.Atoi(string(c.keys[0]))
	}
	return []byte("+OK\r\n")
}

func checkRedisGreeted(l *link) {
	pool := l.world.pool
	locked := pool.RedisAuth != ""
	database := pool.RedisDB
	if locked && !pool.RedisDBStrict {
		database = 0 // where nutcracker left the data
	}
	if !l.lockedOut && (l.authenticated != locked || l.database != database) {
		l.world.fail("%s got a request in database %d, want %d; authenticated: %t", l.name, l.database, database, l.authenticated)
	}
}
