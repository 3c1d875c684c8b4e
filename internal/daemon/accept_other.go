//go:build !darwin

package daemon

import "golang.org/x/sys/unix"

// acceptSocket returns a non-blocking socket that no child process inherits.
func acceptSocket(listener int) (int, error) {
	fd, _, err := unix.Accept4(listener, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
	return fd, err
}
