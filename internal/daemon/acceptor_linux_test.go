package daemon

import (
	"log/slog"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAClientLostInTheBacklogHoldsUpNoOther(t *testing.T) {
	for name, letIn := range map[string]func(*testing.T, *acceptor){
		"while serving":       func(t *testing.T, a *acceptor) { a.start(); t.Cleanup(a.stop) },
		"as the address goes": func(_ *testing.T, a *acceptor) { a.sweep() },
	} {
		t.Run(name, func(t *testing.T) {
			// Those that accept(2) says to retry.
			failures := []error{
				unix.ECONNABORTED, unix.EINTR, unix.ENETDOWN, unix.EPROTO, unix.ENOPROTOOPT,
				unix.EHOSTDOWN, unix.ENONET, unix.EHOSTUNREACH, unix.EOPNOTSUPP, unix.ENETUNREACH,
			}
			t.Chdir(t.TempDir())
			l := mustListen(t, socketFile, plainOptions)
			dial(t, "unix", l.address)
			adopted, lines := make(chan int, 1), make(lineChannel, 1)
			letIn(t, &acceptor{
				listener: l, reserved: func() int { return 0 }, log: slog.New(slog.NewTextHandler(lines, nil)),
				adopt: func(fd, _ int) { adopted <- fd },
				dequeue: func(listener int) (fd int, err error) {
					if len(failures) == 0 {
						return acceptSocket(listener)
					}
					err, failures = failures[0], failures[1:]
					return -1, err
				},
			})
			unix.Close(receive(t, adopted))
			if len(lines) > 0 {
				t.Errorf("it paused, and logged %s", <-lines)
			}
		})
	}
}
