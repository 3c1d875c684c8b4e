package daemon

import (
	"context"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
	"nuthatch/internal/logging"
)

// A supervisor acts on what a process is told, one thing at a time.
type supervisor struct {
	Process
	proxy   *Proxy
	log     *logging.Log
	signals <-chan os.Signal
	systemd notifier
	watcher *watcher

	program   string       // the path that it was started from
	previous  *predecessor // nil unless that is still handing over
	lastError string       // of the last reload
}

// A stopReason says why the proxy stops.
type stopReason string

const replaced stopReason = "upgraded"

func (s *supervisor) start() error {
	s.watcher.loading()
	cfg, err := config.Load(s.ConfigFile)
	if err != nil {
		return err
	}
	s.watcher.follow(cfg)
	s.logWarnings(cfg)
	opts := PrepareRuntime(s.Options)
	if s.previous != nil {
		s.proxy, err = s.previous.takeOver(cfg, opts, s.log.Logger)
	} else {
		err = s.startAfresh(cfg, opts)
	}
	if err != nil {
		return err
	}
	for i, pool := range cfg.Pools {
		s.log.Info("listening", "pool", pool.Name, "address", s.proxy.Address(i), "servers", len(pool.Servers))
	}
	s.log.Info("started", "engine", string(s.proxy.engine), "workers", opts.Workers,
		"max_memory", config.FormatSize(opts.MaxMemoryBytes), "stats", opts.StatsAddress, "admin", s.proxy.AdminAddress(), "pid", os.Getpid())
	return nil
}

// startAfresh also does what, in an upgrade, the old process sees to.
func (s *supervisor) startAfresh(cfg *config.Config, opts Options) (err error) {
	if s.proxy, err = Start(cfg, opts, s.log.Logger); err != nil {
		return err
	}
	// The pid file comes last, so that a failed start never overwrites that of a running proxy.
	if s.PIDFile != "" {
		if err := writePIDFile(s.PIDFile, os.Getpid()); err != nil {
			s.proxy.Stop()
			return err
		}
	}
	s.systemd.ready()
	return nil
}

// serve returns once the proxy has stopped.
func (s *supervisor) serve() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go releaseMemory(ctx, s.proxy.budget.Used)

	reason := s.awaitStop()
	if reason != replaced {
		s.systemd.stopping()
	}
	if s.previous != nil {
		s.previous.stopping()
		select { // the clients that it has released are still to be answered
		case <-s.previous.gone:
		case <-time.After(exitPatience):
		}
	}
	s.drain(reason)
}

func (s *supervisor) awaitStop() (reason stopReason) {
	var ticks <-chan time.Time
	if s.Watch {
		ticker := time.NewTicker(watchTick)
		defer ticker.Stop()
		ticks = ticker.C
	}
	for upgradeWanted := false; reason == ""; {
		var previousGone <-chan struct{}
		if s.previous != nil {
			previousGone = s.previous.gone
		} else if upgradeWanted {
			upgradeWanted, reason = false, s.upgrade()
			continue
		}
		select {
		case <-previousGone:
			s.previous = nil
		case <-ticks:
			if due, retry := s.watcher.tick(); due {
				s.reload("watch", retry)
			}
		case received := <-s.signals:
			switch {
			case stops(received):
				reason = stopReason(signalName(received))
			case received == unix.SIGUSR1:
				s.reload("SIGUSR1", false)
			case received == unix.SIGUSR2:
				if upgradeWanted = true; s.previous != nil {
					s.log.Info("the upgrade waits until the last one is over", "signal", "SIGUSR2")
				}
			default:
				adjustLog(s.log, received)
			}
		}
	}
	return reason
}

// reload keeps quiet about a retry that fails as the attempt before it did.
func (s *supervisor) reload(cause string, retry bool) {
	if !retry {
		s.systemd.reloading()
		defer s.systemd.ready()
	}
	before := s.proxy.cfg
	s.watcher.loading()
	cfg, err := config.Load(s.ConfigFile)
	if err == nil {
		err = s.proxy.Reload(cfg)
	}
	if err != nil && retry && err.Error() == s.lastError {
		return
	}
	s.proxy.attempts.countReload(err)
	if err != nil {
		s.lastError = err.Error()
		for problem := range strings.SplitSeq(s.lastError, "\n") {
			s.log.Error("reload failed", "cause", cause, "error", problem)
		}
		return
	}
	s.watcher.follow(cfg)
	s.logWarnings(cfg)
	logMoves(s.log.Logger, before, cfg)
	s.log.Info("reloaded", "cause", cause, "pools", len(cfg.Pools))
}

func (s *supervisor) logWarnings(cfg *config.Config) {
	for _, warning := range cfg.Warnings {
		s.log.Warn("configuration", "warning", warning)
	}
}

func (s *supervisor) pointPIDFile(pid int) {
	if s.PIDFile == "" {
		return
	}
	if err := writePIDFile(s.PIDFile, pid); err != nil {
		s.log.Error("cannot follow the upgrade", "error", err.Error())
	}
}

func (s *supervisor) drain(reason stopReason) {
	s.log.Info("draining", "reason", string(reason), "timeout", s.DrainTimeout)
	ctx, cancel := context.WithCancel(context.Background())
	secondSignal := make(chan os.Signal, 1)
	go func() {
		secondSignal <- awaitStopSignal(ctx, s.signals, s.log)
		cancel()
	}()
	drained := s.proxy.Drain(ctx, s.DrainTimeout)
	cancel()
	if received := <-secondSignal; received != nil {
		s.log.Warn("drain cut short", "signal", signalName(received))
	} else if !drained {
		s.log.Warn("drain timed out", "timeout", s.DrainTimeout)
	}
	s.proxy.Stop()
}
