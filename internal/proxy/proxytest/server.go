package proxytest

import (
	"slices"
	"syscall"
)

// A Server is where the proxy's dials to any address of one server arrive. A
// dial hangs until the test answers it.
type Server struct {
	proxy *Proxy
	name  string
	dials []*Conn
}

// Dialed returns the oldest dial that the proxy has not given up, for the test
// to Establish, Fail or leave hanging.
func (s *Server) Dialed() *Conn {
	s.proxy.t.Helper()
	s.dropAbandoned()
	if len(s.dials) == 0 {
		s.proxy.t.Fatalf("server %s: the proxy is not dialing", s.name)
	}
	c := s.dials[0]
	s.dials = s.dials[1:]
	return c
}

// Accept completes the oldest dial and returns the server's end of it.
func (s *Server) Accept() *Conn {
	s.proxy.t.Helper()
	c := s.Dialed()
	c.Establish()
	return c
}

// Refuse fails the oldest dial as a closed port does.
func (s *Server) Refuse() {
	s.proxy.t.Helper()
	s.Dialed().Fail(syscall.ECONNREFUSED)
}

// ExpectNoDial fails if a dial is waiting.
func (s *Server) ExpectNoDial() {
	s.proxy.t.Helper()
	if s.dropAbandoned(); len(s.dials) > 0 {
		s.proxy.t.Fatalf("server %s: unexpected dial to %s", s.name, s.dials[0].Addr)
	}
}

func (s *Server) dropAbandoned() { s.dials = slices.DeleteFunc(s.dials, (*Conn).Closed) }
