package sim

import (
	"crypto/sha1" //nolint:gosec // Redis names scripts by it
	"fmt"
	"strconv"
)

const (
	scriptBody = "return redis.call('incr', KEYS[1])"
	noScript   = "-NOSCRIPT No matching script. Please use EVAL."
)

var scriptName = fmt.Sprintf("%x", sha1.Sum([]byte(scriptBody))) //nolint:gosec // as above

func redisScript(dst []byte, r *request) []byte {
	c := r.client
	r.verb, r.line, r.stable, r.taught = "EVAL", redisSum, true, c.taught
	r.addKeys(1)
	verb, script := "EVALSHA", scriptName
	if !c.taught && (r.tx != nil || c.world.percent(70)) {
		verb, script, c.taught = "EVAL", scriptBody, true
	}
	return appendCommand(dst, verb, script, "1", r.parts[0].key, strconv.Itoa(r.id))
}

// findScript makes an EVAL of a call by name, or returns the error for it.
func (l *link) findScript(c *call) []byte {
	s, loaded := l.server, l.loaded
	l.loaded = false
	switch {
	case c.verb == "EVAL":
		s.hasScript = !l.world.strikes(scriptFlushed, l.name)
	case c.verb != "EVALSHA":
	case s.hasScript || loaded:
		c.verb = "EVAL"
	default:
		l.asking = false
		return []byte(noScript + crlf)
	}
	return nil
}
