package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"

	"nuthatch/internal/handover"
)

// exitPatience is how long to wait for the end of a process that has closed the
// link or was killed.
const exitPatience = 500 * time.Millisecond

// A successor is the new process of an upgrade, as the old one sees it.
type successor struct {
	cmd    *exec.Cmd
	link   *handover.Link
	exited chan struct{}
}

// startSuccessor runs program as this process was run.
func startSuccessor(program string) (*successor, error) {
	link, far, err := handover.Pair()
	if err != nil {
		return nil, err
	}
	defer far.Close()
	s := &successor{link: link, exited: make(chan struct{}), cmd: &exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), handover.Variable+"="+program),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: []*os.File{far},
	}}
	if err := s.cmd.Start(); err != nil {
		link.Close()
		return nil, err
	}
	go func() {
		_ = s.cmd.Wait() // ProcessState says how it ended
		close(s.exited)
	}()
	return s, nil
}

func (s *successor) pid() int { return s.cmd.Process.Pid }

// listen passes on each message after the hello, and then why there are no more.
func (s *successor) listen(heard func(handover.Message), ended func(error)) {
	for greeted := false; ; greeted = true {
		m, fd, err := s.link.Receive()
		handover.CloseSocket(fd)
		if err == nil && !greeted {
			err = handover.CheckHello(m)
		}
		if err != nil {
			ended(s.explain(err))
			return
		}
		heard(m)
	}
}

// explain prefers how the process ended to the error that this caused on the link.
func (s *successor) explain(err error) error {
	if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	select {
	case <-s.exited:
		return fmt.Errorf("the new process ended: %s", s.cmd.ProcessState)
	case <-time.After(exitPatience):
		return errors.New("the new process closed the handover link")
	}
}

// hungUp reports whether a send failed because the far end is closed, whose
// cause listen is about to find.
func hungUp(err error) bool {
	return errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.ENOTCONN)
}

func (s *successor) signal(sig os.Signal) {
	_ = s.cmd.Process.Signal(sig) // if it has ended, listen says so
}

// kill does not wait long: a process stuck in the kernel runs no code again.
func (s *successor) kill() {
	s.signal(os.Kill)
	s.link.Close()
	select {
	case <-s.exited:
	case <-time.After(exitPatience):
	}
}
