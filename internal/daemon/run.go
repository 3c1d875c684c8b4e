package daemon

import (
	"os"
	"time"

	"nuthatch/internal/logging"
)

// Process describes a proxy that is a process of its own. Workers and
// MaxMemoryBytes may be zero, which fits them to the machine.
type Process struct {
	Options
	ConfigFile     string
	LogFile        string // empty for standard error
	PIDFile        string // empty for none
	Verbosity      int
	LogFormat      logging.Format
	DrainTimeout   time.Duration
	UpgradeTimeout time.Duration // how long clients that cannot move yet stay with the old process
	Watch          bool          // reload when a file of the configuration changes
	Detach         bool          // run in the background
	Warning        string        // about the command line, for the log; empty for none
}

// Run serves until a signal ends the proxy or, with Detach, returns as soon as
// a background process serves. An error means that the start failed.
func Run(p Process) error {
	previous, program, err := meetPredecessor()
	if err != nil {
		return err
	}
	if previous != nil { // which is in the background already, if it should be
		if err = p.run(program, previous, func() {}); err != nil {
			previous.failed(err)
		}
		return err
	}
	// The path is found now, while it still leads to this program. Without it only upgrades fail.
	program, _ = ownPath()
	if !p.Detach {
		return p.run(program, nil, func() {})
	}
	parent := waitingParent()
	if parent == nil {
		return detach()
	}
	if err = p.run(program, nil, parent.started); err != nil {
		parent.failed(err)
	}
	return err
}

func (p Process) run(program string, previous *predecessor, started func()) error {
	// Signals are caught from the outset, so that an early one cannot skip the clean-up.
	signals := catchSignals()
	log, err := p.openLog()
	if err != nil {
		return err
	}
	defer log.Close()
	if p.Warning != "" {
		log.Warn("command line", "warning", p.Warning)
	}

	s := &supervisor{
		Process: p, log: log, signals: signals, systemd: notifier{log.Logger},
		watcher: newWatcher(p.ConfigFile), program: program, previous: previous,
	}
	if err := s.start(); err != nil {
		if p.LogFile != "" { // the caller tells standard error
			log.Error("start failed", "error", err.Error())
		}
		return err
	}
	started()
	s.serve()
	if p.PIDFile != "" {
		removePIDFile(p.PIDFile)
	}
	log.Info("stopped")
	return nil
}

func (p Process) openLog() (*logging.Log, error) {
	if p.LogFile == "" {
		return p.LogFormat.New(os.Stderr, p.Verbosity), nil
	}
	return p.LogFormat.Open(p.LogFile, p.Verbosity)
}
