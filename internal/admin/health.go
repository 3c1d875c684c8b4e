package admin

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"nuthatch/internal/topology"
)

// discoveryPatience is how long after the start a pool that has found no server
// keeps the proxy unready.
const discoveryPatience = 10 * time.Second

// The health routes are open to all, so these name no pool or server.
var (
	errDraining    = errors.New("draining")
	errDiscovering = errors.New("looking for servers")
)

// serveHealth fails only for what a restart would mend.
func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) {
	answerCheck(w, s.pings.pass(r.Context(), s.source.Ping))
}

func (s *Server) serveReadiness(w http.ResponseWriter, r *http.Request) {
	if err := s.unready(); err != nil {
		answerCheck(w, err)
		return
	}
	s.serveHealth(w, r)
}

// unready ignores servers that are down. Every proxy sees the same ones, so all
// would turn unready together, and take the applications beside them along.
func (s *Server) unready() error {
	switch {
	case s.source.Draining():
		return errDraining
	case time.Since(s.settings.Started) < discoveryPatience && slices.ContainsFunc(s.source.Tables(), isUndiscovered):
		return errDiscovering
	}
	return nil
}

func isUndiscovered(table *topology.Table) bool {
	awaitsSentinels := table.Config.HasSentinels()
	return !slices.ContainsFunc(table.Routes, func(r topology.Route) bool {
		return len(r.Addrs) > 0 && (r.Down == "" || !awaitsSentinels)
	})
}

func answerCheck(w http.ResponseWriter, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
