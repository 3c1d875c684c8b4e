//go:build !linux

package daemon

import "golang.org/x/sys/unix"

// retriedAcceptErrors say nothing of the next client in the backlog.
var retriedAcceptErrors = []error{unix.EINTR, unix.ECONNABORTED}

// limitUnsent does nothing on systems whose send buffers start small.
func limitUnsent(int) {}
