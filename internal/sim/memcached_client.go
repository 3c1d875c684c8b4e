package sim

import (
	"bytes"
	"strconv"

	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/memcached"
)

var memcachedDialect = &dialect{
	protocol:    func() proxy.NewProtocol { return memcached.New },
	errorPrefix: "SERVER_ERROR ",
	workload: []action{
		{7, fetches, memcachedGet("get", false)},
		{4, fetches, memcachedGet("get", true)},
		{2, fetches, memcachedGet("gets", true)},
		{8, stores, memcachedStore("set")},
		{2, stores, memcachedStore("add")},
		{3, light, memcachedKeyed("incr", " 1")},
		{2, light, memcachedKeyed("delete", "")},
		{1, light, memcachedKeyed("touch", " 0")},
		{3, fetches, metaCommand("mg", false)},
		{3, stores, metaCommand("ms", false)},
		{1, light, metaCommand("md", false)},
		{1, light, literal("verbosity 1\r\n", "OK")},
		{1, light, literal("verbosity 1 noreply\r\n", "")},
		{1, light, literal("nope\r\n", "ERROR")},
		{1, light, literal("incr a b\r\n", "CLIENT_ERROR invalid numeric delta argument")},
		{1, light, literal("set a 0 0 1\r\nabc", "CLIENT_ERROR bad data chunk")},
	},
	script:     metaScript,
	skipped:    metaSkipped,
	quit:       literal("quit\r\n", ""),
	badFraming: literal(string(bytes.Repeat([]byte("x"), 2100)), "CLIENT_ERROR line too long"),
	parseReply: parseMemcachedReply,

	parseCall: parseMemcachedCall,
	commands:  memcachedCommands,
	intercept: func(*link, *call) []byte { return nil },
	garbage:   []string{"\x00\x01\x02\r\n", "VALUE a 0 1\r\nabcdef\r\n", "VALUE a\r\n", "END\n", "OK\r\n"},
	unasked:   "END\r\n",
}

func memcachedGet(verb string, many bool) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.values, r.line = verb, true, always("END")
		if r.addKeys(1); many {
			r.addKeys(r.someKeys())
			r.lenient = r.client.world.pool.PartialReads
		}
		return appendWords(dst, verb, r.parts)
	}
}

func memcachedStore(verb string) composer {
	return func(dst []byte, r *request) []byte {
		r.addValues(1)
		v := r.parts[0].stores
		dst = appendMemcachedLine(dst, r, verb, " 0 0 "+strconv.Itoa(v.len()))
		return append(v.appendTo(dst), crlf...)
	}
}

func memcachedKeyed(verb, arguments string) composer {
	return func(dst []byte, r *request) []byte {
		r.addKeys(1)
		return appendMemcachedLine(dst, r, verb, arguments)
	}
}

// appendMemcachedLine makes r a command on its one key, now and then with noreply.
func appendMemcachedLine(dst []byte, r *request, verb, arguments string) []byte {
	r.verb, r.line, r.quiet = verb, serversLine, r.client.world.percent(20)
	dst = append(dst, verb+" "+r.parts[0].key+arguments...)
	if r.quiet {
		dst = append(dst, " noreply"...)
	}
	return append(dst, crlf...)
}

// parseMemcachedReply rejects a value that is not for one of r's keys, in their order.
func parseMemcachedReply(data []byte, r *request) (got reply, n parsed) {
	c := cursor{data: data}
	line := c.line()
	got.values = make([][]byte, len(r.parts))
	if bytes.HasPrefix(line, []byte("VA ")) && r.verb == "mg" {
		got.values[0] = c.block(c.count(bytes.Fields(line)[1]))
	}
	for at := 0; bytes.HasPrefix(line, []byte("VALUE ")); line, at = c.line(), at+1 {
		words := bytes.Split(line, []byte(" "))
		for at < len(r.parts) && r.parts[at].key != string(words[1]) {
			at++
		}
		if !r.values || at == len(r.parts) || len(words) < 4 {
			return got, malformed
		}
		got.values[at] = c.block(c.count(words[3]))
	}
	got.line, got.failed = string(line), bytes.Contains(line, []byte("ERROR"))
	return got, c.result()
}
