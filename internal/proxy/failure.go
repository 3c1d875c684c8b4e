package proxy

import (
	"errors"
	"syscall"

	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// The reasons for which a backend fails, as the log names them.
const (
	reasonSocket     = "socket"
	reasonEOF        = "eof"
	reasonTimeout    = "timeout"
	reasonGarbled    = "garbled"
	reasonGreeting   = "greeting"
	reasonNotReady   = "not_ready" // the server answers, and says that it cannot serve
	reasonUnresolved = "unresolved"
	reasonRefused    = "refused"
	reasonRoute      = "route" // the server has moved or left
	reasonLocal      = "local" // this host ran out of something; the server is not to blame
)

// InvalidReply is the error for a request whose reply made no sense.
const InvalidReply = "Invalid reply from server"

const (
	closedByProxy = "Connection closed by proxy"
	unblocked     = "unblocked because the key has moved to another server"
)

// A failure is why a backend connection ended.
type failure struct {
	reason string
	text   string // for clients; nutcracker's wording where that says something
	cause  error  // for the log, if there is more to say
}

var (
	timedOut   = failure{reason: reasonTimeout, text: "Connection timed out"}
	unresolved = failure{reason: reasonUnresolved, text: "Host is down"}
	replaced   = failure{reason: reasonRoute, text: "Server was replaced"}

	errUnasked = errors.New("a reply that no request is waiting for")
)

func garbled(cause error) failure {
	return failure{reason: reasonGarbled, text: InvalidReply, cause: cause}
}

// linkFailure is the failure for an error from Link.Scan.
func linkFailure(err error) failure {
	if _, ok := errors.AsType[NotReady](err); ok {
		return failure{reason: reasonNotReady, text: err.Error()}
	}
	return garbled(err)
}

// socketFailure words err as the C library does.
func socketFailure(err error) failure {
	f := failure{reason: reasonSocket, text: err.Error()}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		f.text = topology.FailureText(errno)
		if errno == syscall.EMFILE || errno == syscall.ENFILE || errno == syscall.ENOMEM || errno == syscall.ENOBUFS || errno == syscall.ENOSPC {
			f.reason = reasonLocal
		}
	}
	return f
}

// blames reports whether the failure counts against the server's health.
func (f failure) blames() bool {
	return f.reason != reasonLocal && f.reason != reasonRefused && f.reason != reasonRoute
}

// forClients is the reason under which the clients' errors are counted.
func (f failure) forClients() stats.Reason {
	switch f.reason {
	case reasonTimeout:
		return stats.Timeout
	case reasonGarbled:
		return stats.InvalidReply
	case reasonUnresolved, reasonNotReady:
		return stats.Unavailable
	case reasonLocal:
		return stats.Limit
	default:
		return stats.Connection
	}
}

func (f failure) describe() string {
	if f.cause != nil {
		return f.cause.Error()
	}
	return f.text
}

func (f failure) count(s *stats.Server) {
	switch f.reason {
	case reasonEOF:
		s.EOF++
	case reasonTimeout:
		s.TimedOut++
	case reasonRoute:
	default:
		s.Err++
	}
}
