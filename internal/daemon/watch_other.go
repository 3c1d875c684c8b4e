//go:build !linux

package daemon

// beingWritten cannot be known here.
func beingWritten(string) bool { return false }
