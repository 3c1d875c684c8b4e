// Package resp is the framing of the Redis protocol: it finds where requests
// and replies end, in input that may be cut at any byte, and encodes the few
// values that the proxy writes itself. It knows no command.
package resp

// A Request is one command as an array of bulk strings, the form in which it is
// forwarded. It borrows the bytes it was parsed from. A worker reuses one
// Request for all its clients.
type Request struct {
	raw     []byte
	args    []span
	bodyAt  uint32 // where the first argument's header begins
	rewrite []byte // holds raw if the command came inline
}

type span struct{ start, end uint32 }

// keptArgs is the largest argument index that a Request keeps between uses.
const keptArgs = 4096

// Len is the number of arguments, the command's name included.
func (r *Request) Len() int { return len(r.args) }

// Arg returns argument i; 0 is the command's name.
func (r *Request) Arg(i int) []byte {
	a := r.args[i]
	return r.raw[a.start:a.end:a.end]
}

// Bytes returns the whole request.
func (r *Request) Bytes() []byte { return r.raw }

// Encoded returns the arguments from first up to but not including last, with
// their framing.
func (r *Request) Encoded(first, last int) []byte {
	start := r.bodyAt
	if first > 0 {
		start = r.args[first-1].end + 2
	}
	return r.raw[start : r.args[last-1].end+2]
}

// Next points r at the first of some requests that were valid when they arrived,
// and returns the others.
func (r *Request) Next(requests []byte) (rest []byte) {
	return requests[r.Index(requests, &unlimited):]
}

// Reset ends the borrow, and lets go of an index that an unusually long command grew.
func (r *Request) Reset() {
	r.raw = nil
	if cap(r.args) > keptArgs {
		r.args = nil
	}
}

// Index points r at the array of bulk strings at the start of data and returns
// its length, or 0 unless it is complete, not empty, and within limits.
func (r *Request) Index(data []byte, limits *Limits) int {
	data = data[:min(len(data), limits.RequestBytes)]
	count, at := header(data, '*')
	// The shortest argument takes six bytes, so a count that data cannot hold
	// never sizes the index.
	if count <= 0 || count > limits.Args || uint(count) > uint(len(data))/6 {
		return 0
	}
	if count > cap(r.args) {
		r.args = make([]span, max(count, min(2*count, keptArgs)))
	}
	r.args, r.bodyAt = r.args[:count], uint32(at)
	for i := range r.args {
		size, n := wholeBulk(data[at:])
		if n == 0 || size > limits.ArgBytes {
			return 0
		}
		at += n
		r.args[i] = span{uint32(at - 2 - size), uint32(at - 2)}
	}
	r.raw = data[:at:at]
	return at
}
