// Package logging provides the process's log: slog lines as text or JSON,
// nutcracker's verbosity levels, a limit on repeated lines, a file that can be
// reopened, and a queue so that a slow disk or a full pipe never stops a worker.
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"time"
)

// Verbosity runs from 0 to MaxVerbosity, as nutcracker's does.
const (
	DefaultVerbosity = 5
	MaxVerbosity     = 11
)

// A Log's Logger may be used from any goroutine. Its other methods belong to
// the goroutine that made it.
type Log struct {
	*slog.Logger
	queue     *queue
	limiter   limiter
	unlimited slog.Handler
	path      string // empty unless the log is a file of its own
	verbosity int
	level     slog.LevelVar
}

// New returns a log that writes to out, and never closes it.
func (f Format) New(out io.Writer, verbosity int) *Log {
	return f.newLog(borrowed{out}, verbosity)
}

// Open returns a log that appends to the file at path. The runtime's report of
// a crash goes there too, since a daemon has no standard error.
func (f Format) Open(path string, verbosity int) (*Log, error) {
	file, err := openFile(path)
	if err != nil {
		return nil, err
	}
	log := f.newLog(file, verbosity)
	log.path = path
	return log, nil
}

func (f Format) newLog(out io.WriteCloser, verbosity int) *Log {
	l := &Log{queue: startQueue(out, f)}
	l.setVerbosity(verbosity)
	l.unlimited = f.handler(l.queue, &l.level)
	l.Logger = slog.New(limited{Handler: l.unlimited, limiter: &l.limiter})
	return l
}

func openFile(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		return nil, fmt.Errorf("log file: %w", err)
	}
	if err := debug.SetCrashOutput(file, debug.CrashOptions{}); err != nil {
		file.Close()
		return nil, fmt.Errorf("log file %s: %w", path, err)
	}
	return file, nil
}

// Reopen opens the log's path again, after the file was rotated away. If that
// fails, lines go on to the old file.
func (l *Log) Reopen() error {
	if l.path == "" {
		return nil
	}
	file, err := openFile(l.path)
	if err != nil {
		return err
	}
	l.queue.redirect(file)
	return nil
}

// AdjustVerbosity moves the verbosity by steps, within its range. The change
// is logged at any verbosity, so that whoever asked can see where it stands.
func (l *Log) AdjustVerbosity(steps int) {
	l.setVerbosity(l.verbosity + steps)
	record := slog.NewRecord(time.Now(), slog.LevelInfo, "log level changed", 0)
	record.Add("verbosity", l.verbosity)
	_ = l.unlimited.Handle(context.Background(), record) // the queue returns no errors
}

func (l *Log) setVerbosity(verbosity int) {
	l.verbosity = min(max(verbosity, 0), MaxVerbosity)
	switch {
	case l.verbosity > DefaultVerbosity:
		l.level.Set(slog.LevelDebug)
	case l.verbosity == DefaultVerbosity:
		l.level.Set(slog.LevelInfo)
	case l.verbosity == DefaultVerbosity-1:
		l.level.Set(slog.LevelWarn)
	default:
		l.level.Set(slog.LevelError)
	}
}

// Close writes out the queued lines. It gives up on a destination that is
// stuck, which must not keep the process from exiting.
func (l *Log) Close() {
	l.limiter.endWindow()
	l.queue.close()
}

// borrowed is a destination that its owner closes.
type borrowed struct{ io.Writer }

func (borrowed) Close() error { return nil }
