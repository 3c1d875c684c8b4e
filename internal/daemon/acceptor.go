package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/engine"
)

const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = 100 * time.Millisecond

	// Pauses closer together than this are one shortage, which is logged once.
	shortageGap = time.Minute

	// maxSweep keeps a stream of new clients from holding a listener open.
	maxSweep = 4096
)

// An acceptor hands one listener's new clients to the workers. Where the engine
// can, a worker accepts them itself, and the acceptor steps in only for trouble.
//
// It keeps the highest descriptor numbers free of clients, so that a flood of
// them cannot leave the others without backends. The kernel always gives out
// the lowest free number, so a client that gets a reserved one shows that all
// the others are taken. That client waits for a lower number, and those behind
// it wait in the listener's backlog.
type acceptor struct {
	listener *listener
	pool     atomic.Int64                           // its index; a reload can give the listener to another
	reserved func() int                             // descriptors that clients may not have
	adopt    func(fd, pool int)                     // takes fd
	dequeue  func(listener int) (fd int, err error) // acceptSocket, but for tests
	log      *slog.Logger

	// inLoop is engine.Group.Accept, or nil.
	inLoop func(listener int, admit engine.Admit, stop <-chan struct{}) (fd int, err error)

	stopping chan struct{}
	running  sync.WaitGroup

	pause    time.Duration // the last one; zero once a client got in
	pausedAt time.Time
}

func (a *acceptor) start() {
	a.stopping = make(chan struct{})
	if a.inLoop == nil {
		a.listener.polled() // here, so that stop finds the file
	}
	a.running.Go(a.run)
}

// stop leaves the listener open, and new clients in its backlog.
func (a *acceptor) stop() {
	close(a.stopping)
	if file := a.listener.file; file != nil {
		// Deadlines fail only on a closed file, which nobody waits on.
		_ = file.SetReadDeadline(time.Unix(1, 0))
		defer func() { _ = file.SetReadDeadline(time.Time{}) }()
	}
	a.running.Wait()
}

// sweep lets in the clients in the backlog, whom closing the listener would reset.
func (a *acceptor) sweep() {
	_ = a.listener.control(func(listener int) error { // it ends with EAGAIN
		for range maxSweep {
			fd, err := a.next(listener)
			if err != nil {
				return err
			}
			if !a.spares(fd, openFilesLimit()) {
				return unix.Close(fd)
			}
			a.adopt(fd, int(a.pool.Load()))
		}
		return nil
	})
}

// spares reports whether fd is a number that clients may use. Half always are.
func (a *acceptor) spares(fd, limit int) bool { return fd < limit-limit/2 || fd < limit-a.reserved() }

func (a *acceptor) run() {
	for {
		fd, err := a.accept()
		if err == nil {
			a.admit(fd)
		} else if !slices.Contains(retriedAcceptErrors, err) && !a.wait(err) {
			return
		}
	}
}

// accept waits for a client that no worker has taken.
func (a *acceptor) accept() (fd int, err error) {
	if a.inLoop != nil {
		admit := func(fd int) (int, bool) { return int(a.pool.Load()), a.spares(fd, openFilesLimit()) }
		err = a.listener.control(func(listener int) error {
			fd, err = a.inLoop(listener, admit, a.stopping)
			return err
		})
		return fd, err
	}
	socket, err := a.listener.polled().SyscallConn()
	if err != nil {
		return -1, err
	}
	waitErr := socket.Read(func(listener uintptr) (done bool) {
		fd, err = a.next(int(listener))
		return !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil {
		return -1, waitErr
	}
	return fd, err
}

// next returns the first client in the backlog that is still connected, or EAGAIN.
func (a *acceptor) next(listener int) (fd int, err error) {
	for {
		if fd, err = a.dequeue(listener); !slices.Contains(retriedAcceptErrors, err) {
			return fd, err
		}
	}
}

// admit takes fd, and passes it on once it has a number that clients may use.
func (a *acceptor) admit(fd int) {
	for {
		// The limit is read each time because prlimit can change it under a running proxy.
		limit := openFilesLimit()
		if a.spares(fd, limit) {
			a.pause = 0
			break
		}
		if !a.wait(fmt.Errorf("%w: what is left of the limit of %d is kept for backends; raise it with ulimit -n", unix.EMFILE, limit)) {
			break // one client in the reserve does less harm than losing it
		}
		fd = renumber(fd)
	}
	a.adopt(fd, int(a.pool.Load()))
}

// wait pauses, for longer each time, and reports whether to go on.
func (a *acceptor) wait(cause error) bool {
	select {
	case <-a.stopping:
		return false
	default:
	}
	if a.pausedAt.IsZero() || time.Since(a.pausedAt) > shortageGap {
		a.log.Warn("new clients must wait", "reason", cause.Error())
	}
	a.pausedAt = time.Now()
	a.pause = min(max(2*a.pause, minAcceptPause), maxAcceptPause)
	select {
	case <-a.stopping:
		return false
	case <-time.After(a.pause):
		return true
	}
}
