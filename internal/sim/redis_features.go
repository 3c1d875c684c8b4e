package sim

import (
	"strconv"
	"strings"
)

// A session is the state that a client has asked for.
type session struct {
	resp3    bool
	database int // 0 is the pool's own
	tracking bool
}

// A redisClient is what a client keeps beyond its requests.
type redisClient struct {
	session session // as of the last request that it wrote
	pinned  *int    // its next keys have the hash tag of this slot
	taught  bool    // it has sent the script whole

	subscription *subscription // as of the last reply that it read
	heard        map[*request]bool
	lastHeard    map[[2]int]int // by publisher and slot

	cache [slots]*part
}

func (c *client) nextSlot() int {
	if c.pinned != nil {
		return c.world.beside(*c.pinned)
	}
	return c.world.IntN(slots)
}

// beside returns a slot with the same hash tag, which may be slot itself.
func (w *world) beside(slot int) int {
	if w.layout == cluster {
		return slot&^1 + w.IntN(2)
	}
	return slot
}

// fewSlots are those of lists and channels, so that clients meet on them.
const fewSlots = 2

// nextScript returns the requests with which c uses one of the run's features.
func (c *client) nextScript() []composer {
	w := c.world
	if w.features == 0 {
		return nil
	}
	chosen := feature(0)
	for chosen&w.features == 0 {
		chosen = 1 << w.IntN(featureCount)
	}
	switch chosen {
	case dialects:
		return []composer{oneOf(w.dice, redisHello(true), redisHello(false), redisSelect, redisConfig)}
	case transactions:
		return c.transactionScript()
	case blocking:
		return []composer{oneOf(w.dice, redisListPush, redisListPop)}
	case scripts:
		return []composer{redisScript}
	case messages:
		return c.messageScript()
	default:
		return c.cachingScript()
	}
}

// somePlain returns up to most requests that leave the session as it is.
func (c *client) somePlain(most int) (script []composer) {
	for range c.world.IntN(most + 1) {
		script = append(script, c.nextAction())
	}
	return script
}

func redisHello(resp3 bool) composer {
	return func(dst []byte, r *request) []byte {
		kind, version := "*", "2"
		if resp3 {
			kind, version = "%", "3"
		}
		r.verb, r.client.session.resp3 = "HELLO", resp3
		r.accepts = func(line string) bool {
			return strings.HasPrefix(line, kind+" $server $redis $version $7.0.") && strings.Contains(line, " $proto :"+version+" ")
		}
		return appendCommand(dst, r.verb, version)
	}
}

func redisSelect(dst []byte, r *request) []byte {
	w := r.client.world
	database := oneOf(w.dice, 0, 2, 3, 99)
	r.verb, r.line = "SELECT", always("+OK")
	switch {
	case w.layout == cluster && database != 0:
		r.line = always("-ERR SELECT is not allowed in cluster mode")
	case database == 99:
		r.line = always("-ERR DB index is out of range")
	default:
		r.client.session.database = database
	}
	return appendCommand(dst, r.verb, strconv.Itoa(database))
}

// redisConfig is answered from the facts, or with nothing if they are late.
func redisConfig(dst []byte, r *request) []byte {
	r.verb = "CONFIG"
	r.accepts = func(line string) bool {
		return line[1:] == " $databases $16" || (line[1:] == "" && r.client.world.counts[lateFacts] > 0)
	}
	return appendCommand(dst, r.verb, "GET", "databases")
}

// excusedFeature reports whether line is an error that only a feature's request,
// or a pool that fails over, may give.
func (w *world) excusedFeature(r *request, line string) bool {
	c := r.client
	switch {
	case len(r.parts) == 0:
		return false
	case line == noScript:
		// The script is not loaded behind a later command, which may have run.
		return r.verb == "EVAL" && !r.parts[0].ran && (!r.taught || c.sent[len(c.sent)-1] != r || w.disturbed())
	case strings.Contains(line, " exclusive connections to the server are in use"):
		w.saw(noExclusive, c.name)
		return w.lacksExclusive(r)
	case r.interrupted() && strings.HasPrefix(line, "-ERR "):
		w.checkNotPopped(r)
		return true
	case r.verb == "PUBLISH" || w.layout != static:
		return w.disturbed() && isFailure(line)
	default:
		return false
	}
}

// isFailure reports whether line tells of a server's fault. A redirect never does.
func isFailure(line string) bool {
	for _, text := range failureTexts {
		if strings.HasPrefix(line, "-ERR "+text) {
			return true
		}
	}
	return line == clusterIsDown || line == tryAgain || line == readOnly || line == demoted
}

func (w *world) lacksExclusive(r *request) bool {
	return w.pool.ExclusiveConnections < plentyExclusive && (r.session.tracking || r.verb == "BLPOP" || r.verb == "WATCH")
}
