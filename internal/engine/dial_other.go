//go:build !linux && !darwin

package engine

import "time"

// setAckTimeout leaves the limit on retransmissions to the system's settings.
func setAckTimeout(int, time.Duration) error { return nil }
