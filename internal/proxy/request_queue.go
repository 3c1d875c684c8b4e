package proxy

// A requestQueue holds a backend's requests, oldest first.
type requestQueue struct {
	first, last *Request
	count       int
	bytes       int
}

func (q *requestQueue) push(r *Request) {
	q.take(&requestQueue{first: r, last: r, count: 1, bytes: r.bytes})
}

// take moves all of from, which is not empty, to the end of q.
func (q *requestQueue) take(from *requestQueue) {
	if q.last == nil {
		q.first = from.first
	} else {
		q.last.behind = from.first
	}
	q.last = from.last
	q.count += from.count
	q.bytes += from.bytes
	*from = requestQueue{}
}

func (q *requestQueue) pop() *Request {
	r := q.first
	if q.first = r.behind; q.first == nil {
		q.last = nil
	}
	q.count--
	q.bytes -= r.bytes
	r.backend, r.behind = nil, nil
	if r.client != nil {
		r.client.land()
	}
	return r
}
