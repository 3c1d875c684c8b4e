//go:build !linux

package daemon

// limitUnsent does nothing on systems whose send buffers start small.
func limitUnsent(int) {}
