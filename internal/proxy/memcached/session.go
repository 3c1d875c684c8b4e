package memcached

import (
	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

var (
	crlf     = []byte("\r\n")
	replyOK  = []byte("OK\r\n")
	replyEnd = []byte("END\r\n")
)

// A session is the state of one client.
type session struct {
	*protocol
	client  *proxy.Client
	scanner memcache.RequestScanner
}

func (s *session) Scan(data []byte) (int, proxy.Frame) {
	req := &s.request
	n, status := s.scanner.Scan(data, &s.limits, req)
	switch status {
	case memcache.Partial:
		return n, proxy.Partial
	case memcache.Whole:
		return n, proxy.Whole
	case memcache.Refused:
		s.refuse(req)
	case memcache.Broken:
		s.client.Reply([]byte(req.Error))
		s.client.Abandon()
	}
	return n, proxy.Dropped
}

func (s *session) Serve(request []byte) {
	req := &s.request
	s.scanner.Parse(request, req)
	switch {
	case req.Error != "":
		s.refuse(req)
	case req.Op.Retrieval():
		s.retrieve(req)
	case req.Op == memcache.OpQuit:
		s.client.Quit()
	case req.Op == memcache.OpVerbosity:
		// The servers are shared, so no client sets their log level.
		if !req.NoReply {
			s.client.Reply(replyOK)
		}
	case req.Op == memcache.OpVersion:
		s.forward(s.client.Anywhere(), req)
	default:
		s.forward(s.client.Locate(req.Key), req)
	}
	*req = memcache.Request{} // ends the borrow
}

func (*session) Answered() {}

func (*session) Close() {}

// forward sends req without its noreply, so that even a failure has exactly one
// reply, and drops that reply on the way back.
func (s *session) forward(place proxy.Place, req *memcache.Request) {
	r := s.client.Send(proxy.Dest{Place: place, Expect: proxy.Expect(req.Op)})
	r.Append(req.AppendLine(s.line[:0]))
	r.Append(req.Data)
	if req.NoReply {
		r.Quiet()
	}
}

func (s *session) refuse(req *memcache.Request) {
	if req.StaleKey != nil {
		s.forward(s.client.Locate(req.StaleKey), &memcache.Request{Op: memcache.OpDelete, Key: req.StaleKey, NoReply: true})
	}
	if !req.NoReply {
		s.client.Reply(append(s.line[:0], req.Error...))
	}
}
