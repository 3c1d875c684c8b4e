package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
)

// A Go program cannot fork, so going to the background means running the same
// command line again in a new session. The child knows its role from
// detachedVariable, and tells the parent through a pipe how its start went:
// startedMessage, or the text of the error.
const (
	detachedVariable = "NUTHATCH_DETACHED"
	parentDescriptor = 3
	startedMessage   = "\x00"
)

// detach starts the background process and waits until it serves or fails.
func detach() error {
	path, err := ownPath()
	if err != nil {
		return fmt.Errorf("find the program to run in the background: %w", err)
	}
	fromChild, toParent, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("start the background process: %w", err)
	}
	defer fromChild.Close()
	child := &exec.Cmd{
		Path:        path,
		Args:        os.Args,
		Env:         append(os.Environ(), detachedVariable+"=1"),
		ExtraFiles:  []*os.File{toParent},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	err = child.Start()
	toParent.Close()
	if err != nil {
		return fmt.Errorf("start the background process: %w", err)
	}

	message, err := io.ReadAll(fromChild)
	if err != nil {
		return fmt.Errorf("hear from the background process: %w", err)
	}
	if string(message) == startedMessage {
		return nil
	}
	_ = child.Wait() // it failed; the message or its ProcessState says how
	if len(message) == 0 {
		return fmt.Errorf("the background process ended while starting: %s", child.ProcessState)
	}
	return errors.New(string(message))
}

// ownPath prefers the name that the program was run by, which may be a link
// called nutcracker: the child's name in ps and pgrep comes from this path.
func ownPath() (string, error) {
	executable, err := os.Executable()
	if err != nil {
		return "", err
	}
	if named, err := exec.LookPath(os.Args[0]); err == nil && sameFile(named, executable) {
		return named, nil
	}
	return executable, nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// A parent is the process that waits in detach.
type parent struct{ pipe *os.File }

// waitingParent returns nil unless detach started this process, in which case
// it also completes the detaching.
func waitingParent() *parent {
	if os.Getenv(detachedVariable) == "" {
		return nil
	}
	_ = os.Unsetenv(detachedVariable) // cannot fail on Unix
	syscall.CloseOnExec(parentDescriptor)
	// As in nutcracker. Other users' access to a unix socket with no mode depends on it.
	syscall.Umask(0)
	return &parent{os.NewFile(parentDescriptor, "pipe to the parent")}
}

func (p *parent) started()         { p.tell(startedMessage) }
func (p *parent) failed(err error) { p.tell(err.Error()) }

func (p *parent) tell(message string) {
	_, _ = p.pipe.WriteString(message) // a parent that has gone needs no news
	p.pipe.Close()
}
