package logging

import (
	"fmt"
	"io"
	"log/slog"
)

// A Format says how lines are written.
type Format uint8

// The formats.
const (
	Text Format = iota // key=value
	JSON               // one object a line
)

// ParseFormat reads "text" or "json".
func ParseFormat(name string) (Format, error) {
	switch name {
	case "text":
		return Text, nil
	case "json":
		return JSON, nil
	}
	return Text, fmt.Errorf("found %q, want text or json", name)
}

func (f Format) handler(out io.Writer, level slog.Leveler) slog.Handler {
	if f == JSON {
		return slog.NewJSONHandler(out, &slog.HandlerOptions{Level: level, ReplaceAttr: spellOut})
	}
	return slog.NewTextHandler(out, &slog.HandlerOptions{Level: level})
}

// spellOut gives a duration its unit, where slog's JSON has bare nanoseconds.
func spellOut(_ []string, attr slog.Attr) slog.Attr {
	if attr.Value.Kind() == slog.KindDuration {
		return slog.String(attr.Key, attr.Value.String())
	}
	return attr
}
