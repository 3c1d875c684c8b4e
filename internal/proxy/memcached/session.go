package memcached

import (
	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
	"nuthatch/internal/stats"
)

// A wire is the framing that a client chose with its first byte.
type wire uint8

const (
	wireUnknown wire = iota
	wireText         // and meta
	wireBinary
)

// A session is the state of one client. Between requests that is only wire.
type session struct {
	*protocol
	client *proxy.Client
	wire   wire
	text   memcache.RequestScanner
	binary memcache.BinaryScanner
}

func (s *session) setWire(w wire) {
	if s.wire = w; w == wireBinary {
		s.client.SetDialect(binaryDialect)
	}
}

func (s *session) Scan(data []byte) (int, proxy.Frame) {
	if s.wire == wireUnknown {
		if data[0] == memcache.RequestMagic {
			s.setWire(wireBinary)
		} else {
			s.setWire(wireText)
		}
	}
	var n int
	var status memcache.Status
	if s.wire == wireBinary {
		n, status = s.binary.Scan(data, &s.limits, &s.packet)
	} else {
		n, status = s.text.Scan(data, &s.limits, &s.request)
	}
	switch status {
	case memcache.Partial:
		return n, proxy.Partial
	case memcache.Whole:
		return n, proxy.Whole
	case memcache.Refused:
		s.client.Serving(s.refuse)
	case memcache.Broken:
		s.client.CountError(stats.Protocol)
		s.sayWhyBroken()
		s.client.Abandon()
	}
	return n, proxy.Dropped
}

func (s *session) Missing() int { return s.text.Missing() + s.binary.Missing() }

func (s *session) refuse() {
	if s.wire == wireBinary {
		s.serveBinary(&s.packet)
	} else {
		s.serveText(&s.request)
	}
}

func (s *session) sayWhyBroken() {
	switch {
	case s.wire == wireBinary:
		if refusal := s.packet.Refusal; refusal != nil {
			s.respond(s.packet.Echo, refusal.Result, refusal.Text)
		}
	case !s.request.HTTP:
		s.client.Reply(append(s.line[:0], s.request.Error...))
	case !s.warnedOfHTTP:
		// A web page may have sent the request, so as in memcached it gets no answer.
		s.warnedOfHTTP = true
		s.log.Warn("closing a client that speaks HTTP", "client", s.client.Peer().String())
	}
}

// countRefusal counts an error of the session's own, even one that noreply hides.
func (s *session) countRefusal(overLimit bool) {
	if overLimit {
		s.client.CountError(stats.Limit)
	} else {
		s.client.CountError(stats.Rejected)
	}
}

func (s *session) Serve(request []byte) {
	if s.wire == wireBinary {
		s.packet.Parse(request)
		s.serveBinary(&s.packet)
		s.packet = memcache.BinaryRequest{} // ends the borrow
		return
	}
	s.text.Parse(request, &s.request)
	s.serveText(&s.request)
	s.request = memcache.Request{}
}

// AppendError appends the last words to a client that the proxy gives up on, in
// the client's protocol if that is known.
func (s *session) AppendError(dst []byte, text string) []byte {
	if s.wire == wireBinary {
		return appendBinaryFailure(dst, s.binary.Unfinished(), text)
	}
	return s.protocol.AppendError(dst, text)
}

func (*session) Answered() {}

func (*session) Close() {}
