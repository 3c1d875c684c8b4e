package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/handover"
)

// A predecessor is the old process of an upgrade, as the new one sees it.
type predecessor struct {
	link      *handover.Link
	listeners []*listener // in the order sent
	pools     []handover.Pool
	gone      chan struct{} // closed once it has no more to pass on
}

// meetPredecessor returns nil unless an upgrade started this process. It
// answers the hello at once, so that any failure after it can be told.
func meetPredecessor() (old *predecessor, program string, err error) {
	if program = os.Getenv(handover.Variable); program == "" {
		return nil, "", nil
	}
	_ = os.Unsetenv(handover.Variable) // cannot fail on Unix
	link, err := handover.Open(os.NewFile(handover.Descriptor, "the handover link"))
	if err == nil {
		err = link.Send(handover.Message{Type: handover.Hello, Version: handover.Version})
	}
	if err != nil {
		return nil, "", fmt.Errorf("%s is set, but no proxy is handing over: %w", handover.Variable, err)
	}
	return &predecessor{link: link, gone: make(chan struct{})}, program, nil
}

// takeOver is Start with the old process's listeners, and then receives its clients.
func (o *predecessor) takeOver(cfg *config.Config, opts Options, log *slog.Logger) (*Proxy, error) {
	if err := o.receiveListeners(); err != nil {
		return nil, fmt.Errorf("hear from the old process: %w", err)
	}
	p, err := prepare(cfg, opts, log, o.listeners)
	if err != nil {
		return nil, err
	}
	if err = p.checkReach(o.pools); err == nil {
		err = p.checkRoom(o.pools)
	}
	if err != nil {
		p.Stop()
		return nil, err
	}
	if err := o.awaitCommit(p); err != nil {
		p.Stop()
		return nil, fmt.Errorf("hear from the old process: %w", err)
	}
	a := &arrivals{proxy: p, from: o.pools, waiting: map[uint64]func(bool){}}
	for _, old := range o.pools {
		if pool, ok := a.poolFor(old.Index); ok {
			pool.Core.SkipClientIDs(old.LastClientID)
		}
	}
	p.open()
	go func() {
		defer close(o.gone)
		defer o.link.Close()
		a.receive(o.link)
	}()
	return p, nil
}

func (o *predecessor) receiveListeners() error {
	m, fd, err := o.link.Receive()
	if err == nil {
		err = handover.CheckHello(m)
	}
	for err == nil && m.Type != handover.Start {
		switch {
		case m.Type != handover.Listener:
			handover.CloseSocket(fd)
		case fd == handover.NoSocket:
			return errors.New("a listener came without its socket; is the limit on open files too low?")
		default:
			o.listeners = append(o.listeners, inheritListener(m, fd))
		}
		m, fd, err = o.link.Receive()
	}
	o.pools = m.Pools
	return err
}

// inheritListener takes fd.
func inheritListener(m handover.Message, fd int) *listener {
	l := newListener(fd, m.Bound)
	l.where, l.umaskMode, l.shared = config.Listen{Network: m.Network, Address: m.Address}, fs.FileMode(m.UmaskMode), true
	if m.Network == "unix" {
		if info, err := os.Lstat(m.Bound); err == nil && info.Mode().Type() == fs.ModeSocket {
			l.entry = info
		}
	}
	return l
}

func (o *predecessor) awaitCommit(p *Proxy) error {
	ready := handover.Message{Type: handover.Ready}
	for i, l := range o.listeners {
		if slices.Contains(p.listeners, l) || slices.ContainsFunc(p.services, func(s *service) bool { return s.listener == l }) {
			ready.Kept = append(ready.Kept, i)
		} else {
			l.close()
		}
	}
	if err := o.link.Send(ready); err != nil {
		return err
	}
	for {
		m, fd, err := o.link.Receive()
		handover.CloseSocket(fd)
		if err != nil || m.Type == handover.Commit {
			o.pools = m.Pools
			return err
		}
	}
}

// A predecessor that has gone needs no news, so these two ignore errors.

func (o *predecessor) failed(err error) {
	_ = o.link.Send(handover.Message{Type: handover.Failed, Error: err.Error()})
}

func (o *predecessor) stopping() { _ = o.link.Send(handover.Message{Type: handover.Stopping}) }
