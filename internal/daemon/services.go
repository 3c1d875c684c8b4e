package daemon

import (
	"fmt"
	"log/slog"
	"net"
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/stats"
)

// A service is a TCP port that belongs to no pool. An upgrade passes its
// listener on like a pool's.
type service struct {
	name    string // for errors, with the flags that set it
	address string // host:port; empty turns the service off
	// serve takes the listener and returns at once. After an upgrade that
	// failed half-way it is called again, with a new one.
	serve func(net.Listener) (stop func())
	// outlastsDrain keeps the port open until Stop.
	outlastsDrain bool

	listener *listener
	stop     func() // nil unless it is being served
}

// wantedServices lists every service there is.
func (p *Proxy) wantedServices() []*service {
	return []*service{
		{name: "stats port (set by -a and -s)", address: p.opts.StatsAddress, serve: p.serveStats},
		{name: adminPort, address: p.opts.Admin.Address, serve: p.serveAdmin, outlastsDrain: true},
	}
}

// bindServices avoids net.Listen, which would take 0.0.0.0 to include IPv6.
func (p *Proxy) bindServices(inherited []*listener) (err error) {
	for _, s := range p.wantedServices() {
		if s.address == "" {
			continue
		}
		where := config.Listen{Network: "tcp", Address: s.address}
		if s.listener = findListener(inherited, where); s.listener == nil {
			if s.listener, err = listen(where, socketOptions{backlog: 2 * stats.MaxReaders}); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
		p.services = append(p.services, s)
	}
	return nil
}

// start serves a duplicate of the listener, so that pause leaves the port bound.
func (s *service) start(log *slog.Logger) {
	if s.stop != nil {
		return
	}
	duplicate, err := net.FileListener(s.listener.polled())
	if err != nil {
		log.Error("cannot serve", "port", s.name, "error", err.Error())
		return
	}
	s.stop = s.serve(duplicate)
}

func (s *service) pause() {
	if s.stop != nil {
		s.stop()
		s.stop = nil
	}
}

func everyService(*service) bool { return true }

func (p *Proxy) closeServices(which func(*service) bool) {
	p.services = slices.DeleteFunc(p.services, func(s *service) bool {
		if !which(s) {
			return false
		}
		s.pause()
		s.listener.close()
		return true
	})
}
