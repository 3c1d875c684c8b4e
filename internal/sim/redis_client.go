package sim

import (
	"strconv"

	"nuthatch/internal/proxy/redis"
)

var redisDialect = &dialect{
	protocol:    redis.New,
	errorPrefix: "-ERR ",
	workload: []action{
		{8, fetches, redisGet},
		{5, fetches, redisMultiGet},
		{8, stores, redisStore("SET", false)},
		{3, stores, redisStore("MSET", true)},
		{3, light, redisIncr},
		{3, fetches, redisLabelledGet},
		{1, light, redisTogether},
		{2, light, redisCount("DEL")},
		{1, light, redisCount("EXISTS")},
		{2, light, redisEcho},
		{1, light, literal("PING\r\n", "+PONG")},
		{1, light, literal("*1\r\n$3\r\nGET\r\n", "-ERR wrong number of arguments for 'get' command")},
		{1, light, literal("NOPE a\r\n", "-ERR unknown command 'NOPE', with args beginning with: 'a' ")},
		{1, light, literal("\r\n", "")},
	},
	script: (*client).nextScript,
	login:  literal("AUTH "+password+"\r\n", "+OK"),
	quit:   literal("*1\r\n$4\r\nQUIT\r\n", "+OK"),
	badFraming: anyOf(
		literal("*2\r\n$3\r\nGET\r\n:1\r\n", "-ERR Protocol error: expected '$', got ':'"),
		literal("*2\r\n$3\r\nGET\r\n$1\r\nabc\r\n", "-ERR Protocol error: expected CRLF after bulk data"),
		literal("*x\r\n", "-ERR Protocol error: invalid multibulk length"),
		literal("GET \"a\r\n", "-ERR Protocol error: unbalanced quotes in request"),
	),
	parseReply: parseRedisReply,
	takePush:   takeRedisPush,

	parseCall: parseRedisCall,
	commands:  redisCommands,
	intercept: redisIntercept,
	garbage:   []string{"\x00\x01\x02\r\n", "$3\r\nabcdef\r\n", "*2\r\n$1\r\na\r\n?\r\n", ":12x\r\n", "+OK\n", "$-7\r\n"},
	unasked:   "$5\r\nstray\r\n",
}

func redisGet(dst []byte, r *request) []byte {
	r.verb, r.values, r.line = "GET", true, always("$")
	r.addKeys(1)
	return appendRedisRequest(dst, r)
}

// redisLabelledGet reads a key that other requests name too, so it says in an
// argument which request it is.
func redisLabelledGet(dst []byte, r *request) []byte {
	r.verb, r.values, r.line, r.stable = "HGET", true, always("$"), true
	r.addKeys(1)
	return appendCommand(dst, r.verb, r.parts[0].key, strconv.Itoa(r.id))
}

// redisTogether reads two keys of one hash tag with a command that cannot be split.
func redisTogether(dst []byte, r *request) []byte {
	r.verb, r.line, r.stable = "SINTERCARD", redisSum, true
	r.addKeys(1)
	r.addKey(r.client.world.beside(r.parts[0].slot))
	return appendCommand(dst, r.verb, "2", r.parts[0].key, r.parts[1].key, "LIMIT", strconv.Itoa(r.id))
}

func redisMultiGet(dst []byte, r *request) []byte {
	r.verb, r.values, r.line = "MGET", true, always("*")
	r.lenient = r.client.world.pool.PartialReads
	r.addKeys(r.someKeys())
	return appendRedisRequest(dst, r)
}

func redisStore(verb string, many bool) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.line, r.stable = verb, always("+OK"), r.client.world.layout != static
		if many {
			r.addValues(r.someKeys())
		} else {
			r.addValues(1)
		}
		return appendRedisRequest(dst, r)
	}
}

func redisIncr(dst []byte, r *request) []byte {
	r.verb, r.line = "INCR", redisSum
	r.addKeys(1)
	return appendRedisRequest(dst, r)
}

func redisCount(verb string) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.line = verb, redisSum
		r.addKeys(r.someKeys())
		return appendRedisRequest(dst, r)
	}
}

func redisSum(r *request) string {
	sum := 0
	for _, p := range r.parts {
		sum += p.count
	}
	return ":" + strconv.Itoa(sum)
}

func redisEcho(dst []byte, r *request) []byte {
	id := strconv.Itoa(r.id)
	r.verb, r.line = "ECHO", always("$"+id)
	return appendBulk(append(dst, "*2\r\n$4\r\nECHO\r\n"...), id)
}

// appendRedisRequest writes r as an array, or now and then inline.
func appendRedisRequest(dst []byte, r *request) []byte {
	args := len(r.parts)
	if r.parts[0].stores.hit() {
		args *= 2
	} else if r.client.world.percent(10) {
		return appendWords(dst, r.verb, r.parts)
	}
	dst = appendBulk(appendHeader(dst, '*', 1+args), r.verb)
	for _, p := range r.parts {
		if dst = appendBulk(dst, p.key); p.stores.hit() {
			dst = appendBulkValue(dst, p.stores)
		}
	}
	return dst
}

func parseRedisReply(data []byte, r *request) (reply, parsed) {
	c := cursor{data: data, resp3: r.session.resp3}
	got := c.redisReply(r)
	return got, c.result()
}

// redisReply gives a value or an array of them the line "$" or "*", and a null
// array the line "null". Any other reply is flattened into the line.
func (c *cursor) redisReply(r *request) (got reply) {
	switch line := c.line(); {
	case c.stopped:
	case line[0] == '-':
		got.line, got.failed = string(line), true
	case (r.verb == "EXEC" || r.verb == "BLPOP") && string(line) == nullArray(c.resp3):
		got.line = "null"
	case r.verb == "EXEC":
		if got.line = "*"; c.header(line, '*') != len(r.tx.commands) {
			c.reject()
		}
		for _, queued := range r.tx.commands {
			got.inner = append(got.inner, c.redisReply(queued))
		}
	case !r.values:
		got.line = c.flatten(line)
	case line[0] == '*':
		got.line = "*"
		for left := c.count(line[1:]); left > 0 && !c.stopped; left-- {
			got.values = append(got.values, c.bulk(c.line()))
		}
	default:
		got.line, got.values = "$", [][]byte{c.bulk(line)}
	}
	return got
}
