// Package load is the benchmark's load generator, for Redis and memcached. It
// checks every byte of every reply but CAS values, and fails at the first wrong one.
package load

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// A Spec says what requests look like.
type Spec struct {
	Protocol   Protocol
	Writes     bool // set in place of get
	PerRequest int  // keys in one request; more than 1 only for a get
	Pipeline   int  // requests in one write
	Keys       int
	ValueBytes int
}

// Key returns the name that redis-benchmark also gives to key number i.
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
}

// Prepare encodes the request and the reply of every key.
func Prepare(s Spec) *Workload {
	w, p := &Workload{spec: s}, protocols[s.Protocol]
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
	return parts
}

// replyBytes is enough to hold the replies to one pipeline.
func (w *Workload) replyBytes() int {
	return w.spec.Pipeline * (w.spec.PerRequest*len(w.byKey[0].reply) + 64)
}
