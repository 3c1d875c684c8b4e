package sim

// nextAction chooses among the dialect's actions as the load prefers.
func (c *client) nextAction() composer {
	w, total := c.world, 0
	for _, a := range c.dialect.workload {
		total += w.weight(a)
	}
	at := w.IntN(total)
	for _, a := range c.dialect.workload {
		if at -= w.weight(a); at < 0 {
			return a.compose
		}
	}
	panic("sim: the workload's weights changed")
}

func (w *world) weight(a action) int {
	favoured, shunned := stores, fetches
	switch {
	case w.load == chatter || w.load == flood:
		return a.weight
	case w.calm && a.traffic == fetches:
		return 0 // the servers hold large values, and the second act is to shed nothing
	case w.calm:
		return a.weight
	case w.load == hoard:
		favoured, shunned = fetches, stores
	}
	switch a.traffic {
	case favoured:
		return 8 * a.weight
	case shunned:
		return 0
	default:
		return a.weight
	}
}

// newValue makes one of count values that travel in one request.
func (w *world) newValue(id, count int) value {
	most := w.valueBytes / count
	if w.load == chatter || w.calm {
		return value{id, w.skewed(min(most+1, 6000)) - 1}
	}
	return value{id, w.between(most/8, most)}
}

// addKeys gives r keys, of which some may be the same.
func (r *request) addKeys(count int) {
	for range count {
		r.addKey(r.client.nextSlot())
	}
}

// addValues gives r keys with a value to store under each.
func (r *request) addValues(count int) {
	r.addKeys(count)
	for i := range r.parts {
		r.parts[i].stores = r.client.world.newValue(r.id, count)
	}
}

// someKeys is the number of keys for a command that takes many.
func (r *request) someKeys() int { return r.client.world.skewed(12) }

// The ways in which a reply's line follows from the parts.

func always(line string) func(*request) string { return func(*request) string { return line } }

func serversLine(r *request) string { return r.parts[0].line }

// literal is a request that the proxy answers with line, or with nothing if that is empty.
func literal(text, line string) composer {
	return func(dst []byte, r *request) []byte {
		r.verb, r.line, r.quiet = "literal", always(line), line == ""
		return append(dst, text...)
	}
}

func anyOf(composers ...composer) composer {
	return func(dst []byte, r *request) []byte { return oneOf(r.client.world.dice, composers...)(dst, r) }
}

// appendWords appends a line of verb and the keys.
func appendWords(dst []byte, verb string, parts []part) []byte {
	dst = append(dst, verb...)
	for _, p := range parts {
		dst = append(append(dst, ' '), p.key...)
	}
	return append(dst, crlf...)
}
