package proxy

// This file is for protocols in which a reply must be matched against more of
// its request than an [Expect] holds, or an error must name its request.

// MaxTag is the greatest tag of a request.
const MaxTag = 1<<31 - 1

// SetTag gives r a number for its [Link] to check the reply against. It takes
// the place of the slot, which matters only to a session that uses [Keep].
func (r *Request) SetTag(tag uint32) { r.slot = int32(tag & MaxTag) }

// Awaited is for Link.Scan. It returns the request that the next reply answers,
// or nil if no client waits for it, and the tag that SetTag gave it. A request
// whose reply grew too large loses its tag.
func (b *Backend) Awaited() (r *Request, tag uint32, tagged bool) {
	if r = b.sent.first; r == nil {
		return nil, 0, false
	}
	tag, tagged = uint32(r.slot), r.slot != NoServer
	if r.client == nil {
		r = nil
	}
	return r, tag, tagged
}

// Guard makes r, a result of [Client.Send], a split without fragments: it can
// have notes, and if it fails, merger may reword the error. The Link must call
// [Request.Unguard] when it finds the end of r's reply.
func (r *Request) Guard(merger Merger) {
	w := r.client.conn.worker
	if r.split = w.spareSplits.Get(); r.split == nil {
		r.split = new(split)
	}
	w.requests.Charge(splitBytes)
	r.split.merger = merger
}

// Guarded reports whether r, which a backend has, is under [Request.Guard].
func (r *Request) Guarded() bool { return r.split != nil }

// Unguard drops r's notes and lets its reply go to the client as it is.
func (r *Request) Unguard() { r.releaseSplit() }
