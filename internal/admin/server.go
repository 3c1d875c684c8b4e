package admin

import (
	"context"
	"embed"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"sync"
	"time"

	"nuthatch/internal/config"
)

const (
	readTimeout    = 5 * time.Second
	writeTimeout   = 30 * time.Second // a profile adds its own length
	idleTimeout    = 2 * time.Minute  // longer than most scrape intervals
	closeTimeout   = time.Second
	maxHeaderBytes = 16 << 10
)

//go:embed web/*.html web/*.css web/*.js web/*.svg
var web embed.FS

// Settings are what a Server needs besides its Source.
type Settings struct {
	Token    config.Secret // from Options.Token
	Profiles bool
	Version  string
	Engine   string
	Workers  int
	Started  time.Time
	Log      *slog.Logger
}

// A Server is a running admin port.
type Server struct {
	settings         Settings
	source           Source
	snapshots, pings gate
	history          history

	http    *http.Server
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Serve takes listener and serves until Close.
func Serve(listener net.Listener, source Source, settings Settings) *Server {
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{settings: settings, source: source, snapshots: newGate(), pings: newGate(), stop: stop}
	s.http = &http.Server{
		Handler:        s.routes(isLoopback(hostOf(listener.Addr().String()))),
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ConnState:      new(connections).track,
		ErrorLog:       slog.NewLogLogger(settings.Log.Handler(), slog.LevelDebug),
	}
	s.running.Go(func() { s.record(ctx) })
	s.running.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			settings.Log.Error("the admin port failed", "error", err.Error())
		}
	})
	return s
}

func (s *Server) routes(onLoopback bool) http.Handler {
	private := http.NewServeMux()
	private.Handle("/metrics", s.metricsHandler())
	private.HandleFunc("/api/status", s.serveStatus)
	private.HandleFunc("/api/where", s.serveWhere)
	private.HandleFunc("/{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, web, "web/index.html") })
	private.Handle("/web/{file}", http.FileServerFS(web))
	if s.settings.Profiles {
		// There is no cmdline: arguments are not ours to publish.
		private.HandleFunc("/debug/pprof/", pprof.Index)
		private.HandleFunc("/debug/pprof/profile", pprof.Profile)
		private.HandleFunc("/debug/pprof/trace", pprof.Trace)
	}

	all := http.NewServeMux()
	all.HandleFunc("/healthz", s.serveHealth)
	all.HandleFunc("/readyz", s.serveReadiness)
	all.Handle("/", guard(s.settings.Token, onLoopback, private))
	return readOnly(all)
}

// Close closes the listener, gives requests under way a moment to finish and
// closes the connections. It is safe to repeat.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
	s.stop()
	s.running.Wait()
}
