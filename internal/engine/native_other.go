//go:build !linux

package engine

import (
	"errors"

	"nuthatch/internal/proxy"
)

var errNotLinux = errors.New("it needs Linux")

func probeNative(Kind) error { return errNotLinux }

func newNative(Kind, *proxy.Worker) (driver, error) { return nil, errNotLinux }
