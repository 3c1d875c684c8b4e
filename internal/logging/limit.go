package logging

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"
)

const (
	// Of the lines on one topic, linesPerWindow are written in each window and
	// the others are counted.
	linesPerWindow = 10
	window         = 30 * time.Second

	// Past maxTopics in a window, a new subject shares the allowance of its message.
	maxTopics = 4096
)

// subjectKeys name the attributes that say what a line is about. Each subject
// has its own allowance, so a server that flaps cannot hide another's failure.
var subjectKeys = [...]string{"pool", "server", "sentinel", "warning"}

type topic struct {
	message string
	subject [len(subjectKeys)]string
}

func (t *topic) note(attr slog.Attr) bool {
	if i := slices.Index(subjectKeys[:], attr.Key); i >= 0 {
		t.subject[i] = attr.Value.String()
	}
	return true
}

// A tally is one topic's lines in the current window.
type tally struct {
	lines   int
	last    slog.Record  // the latest that was held back
	handler slog.Handler // which would have written it
}

// A limiter bounds the lines on each topic. A window begins with the first line
// after the last one ended, so a quiet log keeps no timer.
type limiter struct {
	mu      sync.Mutex
	tallies map[topic]*tally // nil between windows
	timer   *time.Timer
}

// admit reports whether to write record, and otherwise copies it.
func (l *limiter) admit(about topic, record slog.Record, handler slog.Handler) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.tallies == nil {
		l.tallies, l.timer = map[topic]*tally{}, time.AfterFunc(window, l.endWindow)
	}
	if l.tallies[about] == nil && len(l.tallies) >= maxTopics {
		about = topic{message: about.message}
	}
	t := l.tallies[about]
	if t == nil {
		t = new(tally)
		l.tallies[about] = t
	}
	if t.lines++; t.lines <= linesPerWindow {
		return true
	}
	t.last, t.handler = record.Clone(), handler
	return false
}

// endWindow reports what was held back, the latest last, so that a server's
// final notice shows the state it was left in. The lock keeps newer lines behind.
func (l *limiter) endWindow() {
	l.mu.Lock()
	defer l.mu.Unlock()
	var over []*tally
	for _, t := range l.tallies {
		if t.lines > linesPerWindow {
			over = append(over, t)
		}
	}
	slices.SortFunc(over, func(a, b *tally) int { return a.last.Time.Compare(b.last.Time) })
	for _, t := range over {
		t.report()
	}
	if l.timer != nil {
		l.timer.Stop()
	}
	l.tallies, l.timer = nil, nil
}

func (t *tally) report() {
	notice := slog.NewRecord(time.Now(), t.last.Level, "log lines suppressed", 0)
	notice.Add("message", t.last.Message, "suppressed", t.lines-linesPerWindow, "last_at", t.last.Time)
	t.last.Attrs(func(attr slog.Attr) bool {
		notice.AddAttrs(attr)
		return true
	})
	_ = t.handler.Handle(context.Background(), notice) // the queue returns no errors
}

// A limited handler passes on the lines that its limiter admits, and every
// debug line: whoever turns those on wants them all.
type limited struct {
	slog.Handler
	limiter *limiter
	about   topic // the subject so far, from WithAttrs
}

func (h limited) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelInfo {
		h.about.message = record.Message
		record.Attrs(h.about.note)
		if !h.limiter.admit(h.about, record, h.Handler) {
			return nil
		}
	}
	return h.Handler.Handle(ctx, record)
}

func (h limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.about.note(attr)
	}
	h.Handler = h.Handler.WithAttrs(attrs)
	return h
}

func (h limited) WithGroup(name string) slog.Handler {
	h.Handler = h.Handler.WithGroup(name)
	return h
}
