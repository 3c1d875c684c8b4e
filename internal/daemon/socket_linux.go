package daemon

import "golang.org/x/sys/unix"

// retriedAcceptErrors say nothing of the next client in the backlog. Linux
// reports a network error of the new connection as that of accept.
var retriedAcceptErrors = []error{
	unix.EINTR, unix.ECONNABORTED, unix.ETIMEDOUT, unix.EPROTO, unix.ENOPROTOOPT, unix.EOPNOTSUPP,
	unix.ENETDOWN, unix.ENETUNREACH, unix.ENONET, unix.EHOSTDOWN, unix.EHOSTUNREACH,
}

// unsentBytes is how much the kernel takes for a client beyond what it can send.
// By default that is megabytes, and a client that reads slowly would seem for
// seconds at a time not to read at all.
const unsentBytes = 256 << 10

// limitUnsent sets that on a TCP listener, whose clients inherit it.
func limitUnsent(fd int) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentBytes) // it works without, too
}
