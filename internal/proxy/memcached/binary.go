package memcached

import (
	"strings"

	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

func (s *session) serveBinary(req *memcache.BinaryRequest) {
	s.client.Count(int(req.Op))
	if req.Refusal != nil || s.barred[req.Op] != "" {
		s.refuseBinary(req)
		return
	}
	switch req.Op {
	case memcache.OpMetaNoop:
		s.respond(req.Echo, memcache.ResultOK, "")
	case memcache.OpQuit:
		s.respond(req.Echo, memcache.ResultOK, "")
		s.client.Quit()
	case memcache.OpVersion, memcache.OpStats, memcache.OpFlushAll:
		s.askPool(question{op: req.Op, report: req.Report, echo: req.Echo}, func(parent *proxy.Request, place proxy.Place) {
			s.writeBinary(parent.Fragment(binaryDest(place, req)), req)
		})
	default:
		r := s.sendBinary(req)
		r.Guard((*failureWorder)(s.protocol))
		*(*memcache.Echo)(r.NewNotes(len(req.Echo))) = req.Echo
	}
}

func binaryDest(place proxy.Place, req *memcache.BinaryRequest) proxy.Dest {
	return proxy.Dest{Place: place, Expect: proxy.Expect(req.Echo.Opcode().Loud())}
}

func (s *session) sendBinary(req *memcache.BinaryRequest) *proxy.Request {
	r := s.client.Send(binaryDest(s.client.Locate(req.Key), req))
	s.writeBinary(r, req)
	return r
}

// writeBinary sends req in its loud form, under an opaque of the proxy's own.
// Those of clients are often all zero, and could not show that a reply is missing.
func (p *protocol) writeBinary(r *proxy.Request, req *memcache.BinaryRequest) {
	p.serial++
	r.SetTag(p.serial)
	r.Append(req.AppendHeader(p.line[:0], p.serial))
	r.Append(req.Body)
}

func (s *session) respond(echo memcache.Echo, result memcache.Result, value string) {
	if !echo.Opcode().Suppresses(result) {
		s.client.Reply(echo.AppendResponse(s.line[:0], result, value))
	}
}

func (s *session) refuseBinary(req *memcache.BinaryRequest) {
	barred := s.barred[req.Op]
	s.countRefusal(barred == "" && req.Refusal.Result == memcache.ResultTooLarge)
	if barred != "" {
		s.respond(req.Echo, memcache.ResultNotSupported, barred)
		return
	}
	if req.Stale {
		removal := req.Removal()
		s.sendBinary(&removal).Quiet()
	}
	s.respond(req.Echo, req.Refusal.Result, req.Refusal.Text)
}

// failureWorder is the protocol under another name, for its scratch space.
type failureWorder protocol

// Merge is called only for a request that failed: see [proxy.Request.Guard].
func (w *failureWorder) Merge(r *proxy.Request) {
	(*protocol)(w).rewordFailure(r, memcache.Echo(r.Notes()))
}

// rewordFailure turns r's reply, a result of AppendError, into a binary response.
func (p *protocol) rewordFailure(r *proxy.Request, echo memcache.Echo) {
	line := r.PeekReply(p.peek[:])
	response := appendBinaryFailure(p.line[:0], echo, string(line[len(serverError):len(line)-len(crlf)]))
	r.DropReply()
	r.AppendReply(response)
}

func appendBinaryFailure(dst []byte, echo memcache.Echo, text string) []byte {
	if strings.HasPrefix(text, "out of memory") {
		return echo.AppendResponse(dst, memcache.ResultOutOfMemory, text)
	}
	return echo.AppendResponse(dst, memcache.ResultTemporaryFailure, text)
}
