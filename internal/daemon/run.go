package daemon

import (
	"context"
	"os"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/logging"
)

// Process describes a proxy that is a process of its own. Workers and
// MaxMemoryBytes may be zero, which fits them to the machine.
type Process struct {
	Options
	ConfigFile   string
	LogFile      string // empty for standard error
	PIDFile      string // empty for none
	Verbosity    int
	DrainTimeout time.Duration
	Detach       bool // run in the background
}

// Run serves until a signal ends the proxy or, with Detach, returns as soon as
// a background process serves. An error means that the start failed.
func Run(p Process) error {
	if !p.Detach {
		return p.run(func() {})
	}
	parent := waitingParent()
	if parent == nil {
		return detach()
	}
	err := p.run(parent.started)
	if err != nil {
		parent.failed(err)
	}
	return err
}

func (p Process) run(started func()) error {
	// Signals are caught from the outset, so that an early one cannot skip the clean-up.
	signals := catchSignals()
	log, err := p.openLog()
	if err != nil {
		return err
	}
	defer log.Close()

	proxy, err := p.start(log)
	if err != nil {
		if p.LogFile != "" { // the caller tells standard error
			log.Error("start failed", "error", err.Error())
		}
		return err
	}
	started()
	p.serve(proxy, signals, log)
	if p.PIDFile != "" {
		removePIDFile(p.PIDFile)
	}
	log.Info("stopped")
	return nil
}

func (p Process) openLog() (*logging.Log, error) {
	if p.LogFile == "" {
		return logging.New(os.Stderr, p.Verbosity), nil
	}
	return logging.Open(p.LogFile, p.Verbosity)
}

func (p Process) start(log *logging.Log) (*Proxy, error) {
	cfg, err := config.Load(p.ConfigFile)
	if err != nil {
		return nil, err
	}
	for _, warning := range cfg.Warnings {
		log.Warn("configuration", "warning", warning)
	}
	opts := PrepareRuntime(p.Options)
	proxy, err := Start(cfg, opts, log.Logger)
	if err != nil {
		return nil, err
	}
	// The pid file comes last, so that a failed start never overwrites that of a running proxy.
	if p.PIDFile != "" {
		if err := writePIDFile(p.PIDFile); err != nil {
			proxy.Stop()
			return nil, err
		}
	}
	for i, pool := range cfg.Pools {
		log.Info("listening", "pool", pool.Name, "address", proxy.Address(i), "servers", len(pool.Servers))
	}
	log.Info("started", "engine", string(proxy.engine), "workers", opts.Workers,
		"max_memory", config.FormatSize(opts.MaxMemoryBytes), "stats", opts.StatsAddress, "pid", os.Getpid())
	return proxy, nil
}

// serve returns once a signal has stopped the proxy.
func (p Process) serve(proxy *Proxy, signals <-chan os.Signal, log *logging.Log) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go releaseMemory(ctx, proxy.budget.Used)

	received := awaitStop(ctx, signals, log)
	log.Info("draining", "signal", signalName(received), "timeout", p.DrainTimeout)

	secondSignal := make(chan os.Signal, 1)
	go func() {
		secondSignal <- awaitStop(ctx, signals, log)
		cancel()
	}()
	drained := proxy.Drain(ctx, p.DrainTimeout)
	cancel()
	if received = <-secondSignal; received != nil {
		log.Warn("drain cut short", "signal", signalName(received))
	} else if !drained {
		log.Warn("drain timed out", "timeout", p.DrainTimeout)
	}
	proxy.Stop()
}
