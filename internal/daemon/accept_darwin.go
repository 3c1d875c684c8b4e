package daemon

import "golang.org/x/sys/unix"

// acceptSocket returns a non-blocking socket that no child process inherits.
func acceptSocket(listener int) (int, error) {
	return openWithFlags(func() (int, error) {
		fd, _, err := unix.Accept(listener)
		return fd, err
	})
}
