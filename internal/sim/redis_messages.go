package sim

import (
	"strings"
	"time"
)

// messageTime is ample for a message to get from a server into a client's stream.
const messageTime = 500 * time.Millisecond

// A subscription lasts from a client's SUBSCRIBE to its UNSUBSCRIBE.
type subscription struct {
	slot int
	due  []publication // since the client read the confirmation
}

type publication struct {
	request *request
	at      time.Duration
}

func (c *client) messageScript() []composer {
	w := c.world
	if w.percent(60) {
		return []composer{redisMessage, redisMessage, resting(w.delay(100*time.Millisecond), redisMessage), redisMessage}
	}
	sub := &subscription{slot: w.IntN(fewSlots)}
	script := []composer{resting(oneOf(w.dice, 0, 2*messageTime), sub.composeSubscribe)}
	if c.session.resp3 {
		script = append(append(script, c.somePlain(3)...), resting(2*messageTime, redisMessage))
	}
	return append(script, sub.composeUnsubscribe)
}

// resting has the client write nothing for a while after compose's request.
func resting(rest time.Duration, compose composer) composer {
	return func(dst []byte, r *request) []byte {
		r.client.restUntil = r.client.world.now + rest
		return compose(dst, r)
	}
}

func redisMessage(dst []byte, r *request) []byte {
	r.verb, r.stable = "PUBLISH", true
	r.accepts = func(line string) bool { return line[0] == ':' }
	r.addKey(r.client.world.IntN(fewSlots))
	r.parts[0].stores = value{id: r.id}
	return appendRedisRequest(dst, r)
}

func (sub *subscription) compose(dst []byte, r *request, verb, count string) []byte {
	kind, channel := "*", r.client.world.keyOf(sub.slot)
	if r.session.resp3 {
		kind = ">"
	}
	r.verb, r.line = verb, always(kind+" $"+verb+" $"+channel+" :"+count)
	return appendCommand(dst, verb, channel)
}

func (sub *subscription) composeSubscribe(dst []byte, r *request) []byte {
	r.client.world.feeds = true
	r.then = func() { r.client.subscription = sub }
	return sub.compose(dst, r, "subscribe", "1")
}

func (sub *subscription) composeUnsubscribe(dst []byte, r *request) []byte {
	c, w := r.client, r.client.world
	r.then = func() {
		c.subscription = nil
		for _, p := range sub.due {
			if p.at > r.sentAt-messageTime || w.feedsDisturbed() || c.engine.draining {
				continue
			}
			if w.saw(messageDue, c.name); !c.heard[p.request] {
				w.fail("%s never heard %v", c.name, p.request)
			}
		}
	}
	return sub.compose(dst, r, "unsubscribe", "0")
}

// feedsDisturbed reports whether a worker may have been without a subscription on some server.
func (w *world) feedsDisturbed() bool {
	return w.disturbed() || w.reshaped || w.counts[addressChange] > 0
}

func redisPublish(dst []byte, s *server, parts []*part) []byte {
	p, w := parts[0], s.world
	for _, c := range w.visitors {
		if sub := c.subscription; sub != nil && sub.slot == p.slot {
			sub.due = append(sub.due, publication{p.request, w.now})
		}
	}
	message := appendCommand(nil, "message", p.key, p.stores.head())
	for _, other := range w.servers {
		if w.layout != cluster && !s.copiesTo(other) {
			continue
		}
		for _, l := range other.links {
			if l.live() && l.channels[p.slot] {
				l.write(message)
			}
		}
	}
	return append(dst, ":0\r\n"...)
}

func takeRedisPush(c *client, data []byte) (n parsed, is bool) {
	if data[0] != '>' && (data[0] != '*' || c.subscription == nil) {
		return 0, false
	}
	cur := cursor{data: data}
	words := strings.Split(cur.flatten(cur.line()), " ")
	switch {
	case cur.stopped:
		return incomplete, !cur.broken
	case len(words) == 4 && words[1] == "$message":
		c.hear(words[2][1:], c.world.numbered([]byte(strings.Trim(words[3], "$:"))))
	case len(words) > 2 && words[1] == "$invalidate":
		c.invalidate(words[len(words)-1])
	default:
		return 0, false
	}
	return cur.result(), true
}

func (c *client) hear(channel string, r *request) {
	w := c.world
	if r == nil || r.verb != "PUBLISH" || r.parts[0].key != channel || c.subscription == nil || c.subscription.slot != r.parts[0].slot {
		w.fail("%s heard %v on %s, which is not for it", c.name, r, channel)
	}
	if c.heard == nil {
		c.heard, c.lastHeard = map[*request]bool{}, map[[2]int]int{}
	}
	source := [2]int{r.client.index, r.parts[0].slot}
	switch last := c.lastHeard[source]; {
	case c.heard[r]:
		w.fail("%s heard %v twice", c.name, r)
	case last > r.id && !w.disturbed() && !w.reshaped:
		w.fail("%s heard %v after request %d", c.name, r, last)
	}
	c.heard[r], c.lastHeard[source] = true, r.id
	w.saw(messageHeard, c.name)
}
