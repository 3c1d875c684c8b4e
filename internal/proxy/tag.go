package proxy

// This file is for protocols in which a reply must be matched against more of
// its request than an [Expect] holds, or an error must name its request.

// SetTag gives r a number for its [Link] to check the reply against.
func (r *Request) SetTag(tag uint32) { r.tag = tag }

// Awaited is for Link.Scan. It returns the request that the next reply answers,
// or nil if no client waits for it, and the tag that SetTag gave it.
func (b *Backend) Awaited() (r *Request, tag uint32) {
	switch r = b.sent.first; {
	case r == nil:
		return nil, 0
	case r.client == nil:
		return nil, r.tag
	default:
		return r, r.tag
	}
}

// Guard makes r, a result of [Client.Send], a split without fragments: it can
// have notes, and if it fails, merger may reword the error. The Link must call
// [Request.Unguard] when it finds the end of r's reply.
func (r *Request) Guard(merger Merger) { r.beginSplit(merger) }

// Guarded reports whether r, which a backend has, is under [Request.Guard].
func (r *Request) Guarded() bool { return r.split != nil }

// Unguard drops r's notes and lets its reply go to the client as it is.
func (r *Request) Unguard() { r.releaseSplit() }
