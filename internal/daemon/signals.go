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

func stops(received os.Signal) bool { return received == unix.SIGTERM || received == unix.SIGINT }

// adjustLog reports whether the signal is one of those about the log.
func adjustLog(log *logging.Log, received os.Signal) bool {
	switch received {
	case unix.SIGHUP:
		reopenLog(log)
	case unix.SIGTTIN:
		log.AdjustVerbosity(+1)
	case unix.SIGTTOU:
		log.AdjustVerbosity(-1)
	default:
		return false
	}
	return true
}

// awaitStopSignal is for a proxy that is stopping already. It returns nil if ctx ends first.
func awaitStopSignal(ctx context.Context, signals <-chan os.Signal, log *logging.Log) os.Signal {
	for {
		select {
		case <-ctx.Done():
			return nil
		case received := <-signals:
			if stops(received) {
				return received
			}
			if !adjustLog(log, received) {
				log.Info("signal ignored", "signal", signalName(received), "reason", "this process is stopping")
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
