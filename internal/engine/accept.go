package engine

import (
	"errors"

	"golang.org/x/sys/unix"

	"nuthatch/internal/proxy"
)

// maxAccepts is how many clients one listener lets in during a turn.
const maxAccepts = 64

// ErrStopped is the result of an Accept that was told to stop.
var ErrStopped = errors.New("accepting has stopped")

// An Admit function returns the pool of a new client, or false if the client may
// not have that descriptor. It runs on a worker, and must not block.
type Admit func(fd int) (pool int, ok bool)

// An acceptingDriver waits for new clients along with its other events.
type acceptingDriver interface {
	// listen calls a.accept whenever the listener has clients, until that reports
	// false or unlisten is called. It calls a.end when it has let go of the listener.
	listen(a *accepting)
	unlisten(a *accepting)
	// dequeue returns the next client, or an error such as EAGAIN.
	dequeue(listener int) (fd int, peer proxy.Peer, errno unix.Errno)
}

// accepting is one call of Accept. It is the loop's until ended is closed.
type accepting struct {
	loop     *loop
	driver   acceptingDriver
	listener int
	admit    Admit

	stopping bool
	refused  int // the descriptor that was not admitted, if err is nil
	err      error
	ended    chan struct{}
}

// AcceptsInLoop reports whether the engine has Accept.
func (g *Group) AcceptsInLoop() bool {
	_, ok := g.loops[0].driver.(acceptingDriver)
	return ok
}

// Accept has the first worker accept the clients of a non-blocking listener, so
// that a new connection wakes no other thread. It borrows the listener until stop
// is closed, accepting fails, or admit turns down a client, whose descriptor it
// then returns.
func (g *Group) Accept(listener int, admit Admit, stop <-chan struct{}) (fd int, err error) {
	l := g.loops[0]
	d := l.driver.(acceptingDriver) //nolint:errcheck // the caller has asked AcceptsInLoop
	a := &accepting{loop: l, driver: d, listener: listener, admit: admit, refused: -1, err: ErrStopped, ended: make(chan struct{})}
	if !l.post(func() { d.listen(a) }) {
		return -1, ErrStopped
	}
	select {
	case <-a.ended:
	case <-stop:
		l.post(func() {
			if !a.stopping {
				a.stopping = true
				d.unlisten(a)
			}
		})
		select {
		case <-a.ended:
		case <-l.ended:
		}
	}
	return a.refused, a.err
}

// accept lets in the clients that wait, and reports whether to go on listening.
func (a *accepting) accept() bool {
	l := a.loop
	for range maxAccepts {
		if a.stopping || l.stopping {
			return false
		}
		fd, peer, errno := a.driver.dequeue(a.listener)
		if errno == unix.EAGAIN {
			break
		} else if errno != 0 {
			a.err = errno
			return false
		}
		pool, ok := a.admit(fd)
		if !ok {
			a.refused, a.err = fd, nil
			return false
		}
		if to := l.group.next(); to == l {
			l.adopt(fd, l.worker.Accept(pool, peer))
		} else {
			to.postClient(fd, pool, peer)
		}
	}
	return true
}

func (a *accepting) end() {
	a.stopping = true
	close(a.ended)
}
