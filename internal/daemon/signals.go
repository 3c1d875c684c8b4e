package daemon

import (
	"context"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"nuthatch/internal/logging"
)

// maxPendingSignals is how many signals may wait to be handled; more are lost.
const maxPendingSignals = 32

func catchSignals() <-chan os.Signal {
	signal.Ignore(unix.SIGPIPE)
	signals := make(chan os.Signal, maxPendingSignals)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGTTIN, unix.SIGTTOU, unix.SIGUSR1, unix.SIGUSR2)
	return signals
}

// awaitStop acts on signals until one asks the proxy to stop, and returns that
// one. It returns nil if ctx ends first.
func awaitStop(ctx context.Context, signals <-chan os.Signal, log *logging.Log) os.Signal {
	for {
		select {
		case <-ctx.Done():
			return nil
		case received := <-signals:
			switch received {
			case unix.SIGTERM, unix.SIGINT:
				return received
			case unix.SIGHUP:
				reopenLog(log)
			case unix.SIGTTIN:
				log.AdjustVerbosity(+1)
			case unix.SIGTTOU:
				log.AdjustVerbosity(-1)
			default:
				log.Info("signal ignored", "signal", signalName(received))
			}
		}
	}
}

func reopenLog(log *logging.Log) {
	if err := log.Reopen(); err != nil {
		log.Error("cannot reopen the log", "error", err.Error())
		return
	}
	log.Info("log reopened", "signal", "SIGHUP")
}

func signalName(s os.Signal) string { return unix.SignalName(s.(unix.Signal)) }
