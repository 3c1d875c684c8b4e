package buffer

// A Shared is a run of bytes that many queues hold at once, such as a message on
// its way to thousands of subscribers. It is charged once.
type Shared struct {
	data []byte
	refs int
}

// NewShared copies data. The caller calls Release when it has appended it to
// every queue.
func NewShared(p *Pool, data []byte) *Shared {
	p.Charge(len(data))
	return &Shared{data: append([]byte(nil), data...)[:len(data):len(data)], refs: 1}
}

// Len is the number of bytes.
func (s *Shared) Len() int { return len(s.data) }

// Release gives up one hold on s.
func (s *Shared) Release(p *Pool) {
	if s.refs--; s.refs == 0 {
		p.Charge(-len(s.data))
	}
}

// AppendShared adds s to the end of q without copying it.
func (q *Queue) AppendShared(p *Pool, s *Shared) {
	s.refs++
	p.Charge(chunkOverheadBytes)
	q.link(&chunk{buf: s.data, shared: s})
	q.size += len(s.data)
}
