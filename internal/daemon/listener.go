package daemon

import (
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
)

// A listener is a listening socket, made by hand because package net offers
// neither a backlog nor bare accepted descriptors.
type listener struct {
	// The socket is non-blocking. It gets a file only if a goroutine is to wait for
	// it, since Go's poller would otherwise wake for every client that a worker accepts.
	mu   sync.RWMutex // keeps fd open while it is lent
	fd   int          // -1 once closed
	file *os.File

	where   config.Listen // as configured, which is how reloads and upgrades know it
	address string        // as bound

	entry     fs.FileInfo // a unix socket's file as it was bound, else nil
	umaskMode fs.FileMode // that file's permissions when none are configured
	closed    bool
	shared    bool // with another process, whose file it is
}

// newListener takes fd.
func newListener(fd int, address string) *listener {
	return &listener{fd: fd, address: address}
}

// polled returns the socket as a file that Go's poller watches. It stays l's.
func (l *listener) polled() *os.File {
	if l.file == nil {
		l.file = os.NewFile(uintptr(l.fd), l.address)
	}
	return l.file
}

// hasFile reports whether l is a unix socket that its path still leads to.
func (l *listener) hasFile() bool {
	if l.entry == nil {
		return false
	}
	current, err := os.Lstat(l.address)
	return err == nil && os.SameFile(current, l.entry)
}

// reachable is false of a unix socket whose file was removed.
func (l *listener) reachable() bool { return !l.closed && (l.where.Network != "unix" || l.hasFile()) }

// tune makes l this process's own, with these settings whatever it had before.
func (l *listener) tune(mode fs.FileMode, opts socketOptions) error {
	l.shared = false
	if mode == 0 {
		mode = l.umaskMode
	}
	if info, err := os.Lstat(l.address); err == nil && l.hasFile() && mode != 0 && info.Mode().Perm() != mode {
		if err := os.Chmod(l.address, mode); err != nil {
			return err
		}
	}
	return l.control(func(fd int) error {
		if l.where.Network == "tcp" {
			if err := setTCPOptions(fd, opts); err != nil {
				return err
			}
		}
		return unix.Listen(fd, opts.backlog)
	})
}

// sharePort ignores failures, which the bind that follows reports.
func (l *listener) sharePort() (undo func()) {
	var before int
	_ = l.control(func(fd int) error {
		before, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT)
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	})
	return func() {
		_ = l.control(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, before) })
	}
}

// control lends f the descriptor.
func (l *listener) control(f func(fd int) error) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.fd < 0 {
		return os.ErrClosed
	}
	return f(l.fd)
}

// close also removes a unix socket's file, unless another has taken its path.
// It may be repeated.
func (l *listener) close() {
	if !l.shared && l.hasFile() {
		os.Remove(l.address)
	}
	l.entry, l.closed = nil, true
	l.closeSocket()
}

func (l *listener) closeSocket() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file != nil {
		l.file.Close()
	} else if l.fd >= 0 {
		unix.Close(l.fd)
	}
	l.fd = -1
}
