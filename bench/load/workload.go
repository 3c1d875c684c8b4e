// Package load is the benchmark's load generator, for Redis and memcached. It
// checks every byte of every reply but CAS values, and fails at the first wrong one.
package load

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"nuthatch/internal/testbed"
)

// A Spec says what requests look like.
type Spec struct {
	Protocol   Protocol
	Writes     bool // set in place of get
	PerRequest int  // keys in one request; more than 1 only for a get
	Pipeline   int  // requests in one write
	Keys       int
	ValueBytes int
	Reconnect  bool // in a closed loop, each pipeline has a new connection
	Pings      int  // PINGs after each pipeline, which do not count as requests
}

// Key returns the name of key number i.
func Key(i int) string { return fmt.Sprintf("key:%012d", i) }

// value is different for each key, so that a misdelivered reply shows.
func (s Spec) value(i int) string {
	key := Key(i)
	return strings.Repeat(key, s.ValueBytes/len(key)+1)[:s.ValueBytes]
}

// A Workload is a Spec encoded ahead of time. It is immutable.
type Workload struct {
	spec  Spec
	byKey []exchange
	frame framing
	pings exchange
}

// Prepare encodes the request and the reply of every key.
func Prepare(s Spec) *Workload {
	w, p := &Workload{spec: s}, protocols[s.Protocol]
	w.pings = exchange{request: strings.Repeat(testbed.Request("PING"), s.Pings), reply: strings.Repeat(testbed.Pong, s.Pings)}
	encode := p.get
	if s.Writes {
		encode = p.set
	} else if s.PerRequest > 1 {
		encode, w.frame = p.getAmong, p.frame(s.PerRequest)
	}
	for i := range s.Keys {
		w.byKey = append(w.byKey, encode(Key(i), s.value(i)))
	}
	return w
}

// appendPipeline appends the parts of one write, whose keys follow from seed alone.
func (w *Workload) appendPipeline(parts []exchange, seed uint64) []exchange {
	var random rand.PCG
	random.Seed(seed, 1)
	for range w.spec.Pipeline {
		parts = append(parts, w.frame.before)
		for range w.spec.PerRequest {
			parts = append(parts, w.byKey[random.Uint64()%uint64(len(w.byKey))])
		}
		parts = append(parts, w.frame.after)
	}
	return append(parts, w.pings)
}

// replyBytes is enough to hold the replies to one pipeline.
func (w *Workload) replyBytes() int {
	return w.spec.Pipeline*(w.spec.PerRequest*len(w.byKey[0].reply)+64) + len(w.pings.reply)
}
