package sim

import (
	"context"
	"log/slog"
	"net/netip"
	"strings"
)

// A logWatcher reads the core's log as an operator would. A client may be closed
// for memory only if the log says so.
type logWatcher struct{ *world }

func (logWatcher) Enabled(context.Context, slog.Level) bool { return true }
func (l logWatcher) WithAttrs([]slog.Attr) slog.Handler     { return l }
func (l logWatcher) WithGroup(string) slog.Handler          { return l }

func (l logWatcher) Handle(_ context.Context, record slog.Record) error {
	// A reload logs its names in no fixed order, which a trace must not show.
	if l.trace != nil && record.Message != "name resolved" {
		line := record.Message
		record.Attrs(func(a slog.Attr) bool { line += " " + a.String(); return true })
		l.note("log", line, nil)
	}
	switch record.Message {
	case "closing client":
		l.clientShed(attribute(record, "client"), attribute(record, "reason"))
	case "failing queued requests":
		l.checkShedding()
		l.backendShed = true
		l.saw(backendShed, "log")
	case "server ejected":
		l.saw(serverEjected, "log")
	case "server down":
		l.saw(serverDown, "log")
	}
	// Every new table is logged, so none is missed, however short its life.
	l.monitor.review()
	return nil
}

func (l logWatcher) clientShed(peer, reason string) {
	l.checkShedding()
	c := l.visitors[netip.MustParseAddrPort(peer).Port()]
	c.shed = true
	switch {
	case strings.Contains(reason, "unfinished requests"):
		l.saw(shedForInput, c.name)
	case strings.Contains(reason, "unfinished replies"):
		l.saw(shedForHeld, c.name)
	default:
		l.saw(shedForOutput, c.name)
	}
}

func attribute(record slog.Record, key string) (value string) {
	record.Attrs(func(a slog.Attr) bool {
		if a.Key == key {
			value = a.Value.String()
		}
		return a.Key != key
	})
	return value
}
