package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
	"nuthatch/internal/stats"
)

const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = 100 * time.Millisecond

	// Pauses closer together than this are one shortage, which is logged once.
	shortageGap = time.Minute

	// spareDescriptors covers DNS lookups and reopening the log.
	spareDescriptors = 16
)

// reservedDescriptors is how many descriptors the proxy may need for things
// other than clients: every backend, a probe of every server, one waiting
// client for each listener and the stats port's readers.
func reservedDescriptors(cfg *config.Config, workers int) int {
	reserved := spareDescriptors + stats.MaxReaders
	for _, pool := range cfg.Pools {
		reserved += 1 + len(pool.Servers)*(workers*pool.ServerConnections+1)
	}
	return reserved
}

// An acceptor hands one listener's new clients to the workers.
//
// It keeps the highest descriptor numbers free of clients, so that a flood of
// them cannot leave the others without backends. The kernel always gives out
// the lowest free number, so a client that gets a reserved one shows that all
// the others are taken. That client waits for a lower number, and those behind
// it wait in the listener's backlog.
type acceptor struct {
	listener *listener
	reserved int
	adopt    func(fd int) // takes fd
	log      *slog.Logger

	pause    time.Duration // the last one; zero once a client got in
	pausedAt time.Time
}

// run returns when the listener is closed.
func (a *acceptor) run() {
	for {
		fd, err := a.accept()
		if err == nil {
			a.admit(fd)
		} else if !a.wait(err) {
			return
		}
	}
}

// accept waits for a client.
func (a *acceptor) accept() (fd int, err error) {
	socket, err := a.listener.file.SyscallConn()
	if err != nil {
		return -1, err
	}
	waitErr := socket.Read(func(listener uintptr) (done bool) {
		for {
			fd, err = acceptSocket(int(listener))
			if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ECONNABORTED) {
				return !errors.Is(err, unix.EAGAIN)
			}
		}
	})
	if waitErr != nil {
		return -1, waitErr
	}
	return fd, err
}

// admit takes fd, and passes it on once it has a number that clients may use.
func (a *acceptor) admit(fd int) {
	for {
		// The limit is read each time because prlimit can change it under a running proxy.
		limit := openFilesLimit()
		if fd < limit-min(a.reserved, limit/2) {
			a.pause = 0
			a.adopt(fd)
			return
		}
		if !a.wait(fmt.Errorf("%w: what is left of the limit of %d is kept for backends; raise it with ulimit -n", unix.EMFILE, limit)) {
			unix.Close(fd)
			return
		}
		fd = renumber(fd)
	}
}

// wait pauses, for longer each time, and reports whether the listener is still open.
func (a *acceptor) wait(cause error) bool {
	select {
	case <-a.listener.closed:
		return false
	default:
	}
	if a.pausedAt.IsZero() || time.Since(a.pausedAt) > shortageGap {
		a.log.Warn("new clients must wait", "reason", cause.Error())
	}
	a.pausedAt = time.Now()
	a.pause = min(max(2*a.pause, minAcceptPause), maxAcceptPause)
	select {
	case <-a.listener.closed:
		return false
	case <-time.After(a.pause):
		return true
	}
}

// renumber takes fd and returns the same socket under the lowest number available.
func renumber(fd int) int {
	duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return fd
	}
	unix.Close(max(fd, duplicate))
	return min(fd, duplicate)
}

func openFilesLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
