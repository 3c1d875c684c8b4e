package load

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A ticker is a timerfd. Go's own timers wake an idle process up to a
// millisecond late, which is more than the waits being measured.
type ticker struct {
	file        *os.File
	expirations [8]byte
}

func newTicker(interval time.Duration) (*ticker, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	period := unix.NsecToTimespec(interval.Nanoseconds())
	if err := unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Interval: period, Value: period}, nil); err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("timerfd_settime", err)
	}
	return &ticker{file: os.NewFile(uintptr(fd), "timerfd")}, nil
}

func (t *ticker) wait() error {
	_, err := t.file.Read(t.expirations[:])
	return err
}

func (t *ticker) close() { t.file.Close() }
