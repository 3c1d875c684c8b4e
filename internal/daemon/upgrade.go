package daemon

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/handover"
	"nuthatch/internal/stats"
)

const (
	// startPatience is how long the new process has to get ready.
	startPatience = 10 * time.Second

	upgradeTick = 250 * time.Millisecond
)

// An upgrade is the old process's side of one handover. It runs on the
// supervisor's goroutine; the workers and the link reach it through inbox.
//
// Until the commit the new process accepts nobody and changes nothing, so it
// can be killed without a trace. After it, this process still holds the
// listeners and every client that it has not released, and so can serve them again.
type upgrade struct {
	*supervisor
	next  *successor
	inbox *mailbox

	offered   []*listener
	clients   *departures  // nil until the commit
	deadline  time.Time    // of the stage it is in
	postponed []os.Signal  // received before the commit
	counts    []stats.Pool // when it began

	err         error // the first
	deaf        bool  // the new process has closed the link; err or stopping is about to follow
	interrupted bool  // this process was told to stop
	stopping    bool  // the new one was
}

// upgrade returns why this process is to stop, or "" if it carries on.
func (s *supervisor) upgrade() (stop stopReason) {
	u, err := s.beginUpgrade()
	if err != nil {
		s.upgradeFailed(err)
		return ""
	}
	ticker := time.NewTicker(upgradeTick)
	defer ticker.Stop()
	for !u.over() {
		select {
		case <-u.inbox.ready:
			u.inbox.run()
		case received := <-s.signals:
			u.signalled(received)
		case <-ticker.C:
			u.inbox.run()
			u.tick()
		}
	}
	return u.conclude()
}

func (s *supervisor) upgradeFailed(err error, attrs ...any) {
	s.proxy.attempts.countFailedUpgrade()
	s.log.Error("upgrade failed", append([]any{"error", err.Error()}, attrs...)...)
}

// whyNoUpgrade returns nil if the process with that id can be replaced by program.
func whyNoUpgrade(pid int, program string) error {
	if pid == 1 {
		return errors.New("this is process 1, whose exit would end the container; replace the container instead")
	}
	if program == "" {
		return errors.New("the path that the program was started from is unknown")
	}
	return nil
}

func (s *supervisor) beginUpgrade() (*upgrade, error) {
	if err := whyNoUpgrade(os.Getpid(), s.program); err != nil {
		return nil, err
	}
	next, err := startSuccessor(s.program)
	if err != nil {
		return nil, err
	}
	s.log.Info("upgrading", "signal", "SIGUSR2", "program", s.program, "new_pid", next.pid())
	u := &upgrade{supervisor: s, next: next, inbox: newMailbox(), deadline: time.Now().Add(startPatience), counts: s.proxy.poolCounts()}
	go next.listen(
		func(m handover.Message) { u.inbox.post(func() { u.heard(m) }) },
		func(err error) { u.inbox.post(func() { u.fail(err) }) },
	)
	u.offer()
	return u, nil
}

func (u *upgrade) offer() {
	u.offered = slices.DeleteFunc(slices.Clone(u.proxy.listeners), func(l *listener) bool { return !l.reachable() })
	for _, s := range u.proxy.services {
		u.offered = append(u.offered, s.listener)
	}
	u.send(handover.Message{Type: handover.Hello, Version: handover.Version}, handover.NoSocket)
	for _, l := range u.offered {
		m := handover.Message{Type: handover.Listener, Network: l.where.Network, Address: l.where.Address, Bound: l.address, UmaskMode: uint32(l.umaskMode)}
		u.fail(l.control(func(fd int) error {
			u.send(m, fd)
			return nil
		}))
	}
	u.send(handover.Message{Type: handover.Start, Pools: u.proxy.describePools()}, handover.NoSocket)
}

// send borrows fd, and reports whether the new process can have the message.
func (u *upgrade) send(m handover.Message, fd int) bool {
	if u.err != nil || u.stopping {
		return false
	}
	err := u.next.link.SendSocket(m, fd)
	if hungUp(err) {
		u.deaf = true
	} else if err != nil {
		u.fail(fmt.Errorf("the new process takes no messages: %w", err))
	}
	return err == nil
}

func (u *upgrade) fail(err error) {
	if u.err == nil {
		u.err = err
	}
}

func (u *upgrade) heard(m handover.Message) {
	switch {
	case m.Type == handover.Failed:
		u.fail(fmt.Errorf("the new process did not start: %s", m.Error))
	case m.Type == handover.Ready && u.clients == nil && u.err == nil:
		u.commit(m.Kept)
	case m.Type == handover.Adopted && u.clients != nil:
		u.clients.adopted(m.ID)
	case m.Type == handover.Stopping:
		u.stopping = true
	}
}

// commit lets the new process accept in place of this one, and begins to move the clients.
func (u *upgrade) commit(kept []int) {
	p := u.proxy
	for _, s := range p.services {
		s.pause() // first, since it may wait a second for a reader
	}
	for i, l := range u.offered {
		if l.shared = slices.Contains(kept, i); !l.shared && slices.Contains(p.listeners, l) {
			p.retire(l)
		}
	}
	p.stopAccepting()
	pools := p.describePools()
	u.clients = newDepartures(p.group, u.inbox, u.send)
	u.deadline = time.Now().Add(u.UpgradeTimeout)
	// The new process may stop and remove the file as soon as it has the commit.
	u.pointPIDFile(u.next.pid())
	if !u.send(handover.Message{Type: handover.Commit, Pools: pools}, handover.NoSocket) {
		return
	}
	u.log.Info("handing over", "new_pid", u.next.pid(), "timeout", u.UpgradeTimeout)
	u.clients.begin()
	for _, sig := range u.postponed {
		u.forward(sig)
	}
	u.postponed = nil
}

func (u *upgrade) tick() {
	switch late := time.Now().After(u.deadline); {
	case u.clients == nil && late:
		u.fail(fmt.Errorf("the new process was not ready after %v", startPatience))
	case u.clients == nil:
	case u.clients.stalled():
		u.fail(fmt.Errorf("the new process took no client for %v", handover.Patience))
	case late:
		u.clients.end()
	default:
		u.clients.begin() // again, for any that found no descriptor free
	}
}

func (u *upgrade) signalled(received os.Signal) {
	switch {
	case stops(received):
		u.interrupted = true
		if u.clients != nil {
			u.clients.end()
		}
	case u.clients != nil:
		adjustLog(u.log, received)
		u.forward(received)
	case received == unix.SIGUSR2:
		u.log.Warn("signal ignored", "signal", "SIGUSR2", "reason", "an upgrade is starting already")
	default:
		adjustLog(u.log, received)
		u.postponed = append(u.postponed, received)
	}
}

// forward passes on a signal, since systemd goes on sending them here until this process ends.
func (u *upgrade) forward(received os.Signal) {
	if received == unix.SIGUSR1 {
		u.systemd.reloading()
		u.systemd.ready()
	}
	u.next.signal(received)
}

func (u *upgrade) over() bool {
	if u.err != nil || u.stopping {
		return true
	}
	if u.clients == nil {
		return u.interrupted
	}
	return !u.deaf && u.clients.settled()
}

func (u *upgrade) conclude() stopReason {
	switch {
	case u.stopping:
		u.next.link.Close()
		u.recall()
		return "the new process is stopping"
	case u.err == nil && u.clients != nil:
		u.clients.abandon()
		u.sendGaps()
		u.systemd.mainProcess(u.next.pid())
		u.next.link.Close()
		u.log.Info("upgraded", "new_pid", u.next.pid(), "moved", u.clients.moved, "left", u.clients.left())
		return replaced
	}
	return u.undo()
}

// undo ends the new process, and has this one carry on unless it was told to stop.
func (u *upgrade) undo() stopReason {
	u.next.kill()
	u.fail(errors.New("this process was told to stop"))
	if u.clients == nil {
		u.upgradeFailed(u.err)
	} else {
		kept := u.recall()
		u.resume()
		u.upgradeFailed(u.err, "clients_lost", u.clients.moved, "clients_taken_back", kept)
	}
	if u.interrupted {
		return "a signal during the upgrade"
	}
	if slices.Contains(u.postponed, os.Signal(unix.SIGUSR1)) {
		u.reload("SIGUSR1", false)
	}
	return ""
}

func (u *upgrade) recall() (count int) {
	if u.clients == nil {
		return 0
	}
	return u.clients.recall()
}

// resume undoes the commit.
func (u *upgrade) resume() {
	u.pointPIDFile(os.Getpid())
	p := u.proxy
	if listeners, err := bindPools(p.cfg, p.listeners); err != nil {
		u.log.Error("cannot listen again; reload to retry", "error", err.Error())
	} else {
		for _, l := range without(p.listeners, listeners) {
			l.close()
		}
		p.listeners = listeners
	}
	p.open()
}
