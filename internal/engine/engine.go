// Package engine gives the core its sockets and its clock. Each worker runs in a
// loop of its own over one of three drivers: io_uring, epoll, or Go's net package.
package engine

import (
	"fmt"
	"strings"

	"nuthatch/internal/proxy"
)

// A Kind names an engine.
type Kind string

// The engines, and Auto for the fastest that works here.
const (
	Auto     Kind = "auto"
	Uring    Kind = "uring"
	Epoll    Kind = "epoll"
	Portable Kind = "portable"
)

// ParseKind reads an engine's name.
func ParseKind(name string) (Kind, error) {
	switch kind := Kind(strings.ToLower(name)); kind {
	case Auto, Uring, Epoll, Portable:
		return kind, nil
	}
	return "", fmt.Errorf("unknown engine %q, want auto, uring, epoll or portable", name)
}

// Choose checks that the engine want works on this system. For Auto it returns
// the first that does, and why those before it do not.
func Choose(want Kind) (kind Kind, why string, err error) {
	if want != Auto {
		if err := probe(want); err != nil {
			return "", "", fmt.Errorf("engine %s is not available: %w; --engine auto picks one that is", want, err)
		}
		return want, "", nil
	}
	var reasons []string
	for _, kind := range []Kind{Uring, Epoll} {
		err := probe(kind)
		if err == nil {
			return kind, strings.Join(reasons, "; "), nil
		}
		reasons = append(reasons, fmt.Sprintf("%s: %v", kind, err))
	}
	return Portable, strings.Join(reasons, "; "), nil
}

func probe(kind Kind) error {
	if kind == Portable {
		return nil
	}
	return probeNative(kind)
}

func newDriver(kind Kind, w *proxy.Worker) (driver, error) {
	if kind == Portable {
		return newPortable(w), nil
	}
	return newNative(kind, w)
}
