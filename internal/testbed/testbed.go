// Package testbed runs what the end-to-end tests and the benchmark need: real
// servers, proxy binaries and scripted mocks, all on loopback, and raw
// conversations with any of them.
//
// Whatever a function starts is stopped by its T's cleanup. Functions that take
// a T report failure through it, so they belong to the goroutine that owns it;
// other goroutines use the ones that return an error.
package testbed

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

// Patience bounds every wait for something that must happen. It is long
// because only a failing run pays it.
const Patience = 30 * time.Second

// T is the part of testing.TB that this package needs. Run supplies one
// outside tests.
type T interface {
	Helper()
	Cleanup(func())
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
	Failed() bool
}

// Run calls f with a T of its own, runs the cleanups and returns what failed.
func Run(f func(T)) error {
	var s scope
	s.call(func() { f(&s) })
	for _, cleanup := range slices.Backward(s.cleanups) {
		s.call(cleanup)
	}
	return errors.Join(s.reports...)
}

type scope struct {
	cleanups []func()
	reports  []error
}

// abandoned unwinds the stack from Fatalf to call.
type abandoned struct{}

func (s *scope) call(f func()) {
	defer func() {
		if r := recover(); r != nil && r != (abandoned{}) {
			panic(r)
		}
	}()
	f()
}

func (s *scope) Helper()          {}
func (s *scope) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }
func (s *scope) Failed() bool     { return len(s.reports) > 0 }

func (s *scope) Errorf(format string, args ...any) {
	s.reports = append(s.reports, fmt.Errorf(format, args...))
}

func (s *scope) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	panic(abandoned{})
}

// Logf keeps only what explains a failure.
func (s *scope) Logf(format string, args ...any) {
	if s.Failed() {
		s.Errorf(format, args...)
	}
}

// Eventually polls until done reports true, and fails after Patience.
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
		time.Sleep(pause)
	}
}

// Dir returns a scratch directory. Unlike testing's, its path is short enough
// to hold a unix socket.
func Dir(t T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "testbed")
	Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Check fails t at once if err is not nil.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Brief quotes s for a failure message, leaving out the middle of a long one.
func Brief(s string) string {
	const kept = 200
	if len(s) <= 2*kept {
		return fmt.Sprintf("%q", s)
	}
	return fmt.Sprintf("%q...%q (%d bytes)", s[:kept], s[len(s)-kept:], len(s))
}
