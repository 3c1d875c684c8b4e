package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
)

func socketOptionsOf(pool *config.Pool) socketOptions {
	return socketOptions{backlog: pool.Backlog, keepAlive: pool.TCPKeepAlive, reusePort: pool.ReusePort}
}

// bindPools returns a listener for each pool of cfg: one of existing if it has
// the pool's address, or else a new one. If it fails, it has changed nothing.
func bindPools(cfg *config.Config, existing []*listener) ([]*listener, error) {
	listeners := make([]*listener, len(cfg.Pools))
	spare := slices.Clone(existing)
	for i, pool := range cfg.Pools {
		listeners[i] = findListener(spare, pool.Listen)
		spare = without(spare, listeners[i:i+1])
	}
	for i, pool := range cfg.Pools {
		if listeners[i] != nil {
			continue
		}
		l, err := listen(pool.Listen, socketOptionsOf(pool))
		if errors.Is(err, unix.EADDRINUSE) && pool.Listen.Network == "tcp" {
			l, err = listenBeside(spare, pool)
		}
		if err != nil {
			for _, fresh := range without(listeners, append([]*listener{nil}, existing...)) {
				fresh.close()
			}
			return nil, fmt.Errorf("pool %q: %w", pool.Name, err)
		}
		listeners[i] = l
	}
	return listeners, nil
}

func without(listeners, others []*listener) []*listener {
	return slices.DeleteFunc(slices.Clone(listeners), func(l *listener) bool { return slices.Contains(others, l) })
}

// reachable is false of a unix socket whose file was removed.
func (l *listener) reachable() bool { return !l.closed && (l.where.Network != "unix" || l.hasFile()) }

func findListener(listeners []*listener, where config.Listen) *listener {
	for _, l := range listeners {
		if l.where.Network == where.Network && l.where.Address == where.Address && l.reachable() {
			return l
		}
	}
	return nil
}

// listenBeside binds an address that overlaps with that of a listener about to
// close, as 0.0.0.0:6379 does with 127.0.0.1:6379. The two share the port
// for the moment that takes.
func listenBeside(closing []*listener, pool *config.Pool) (*listener, error) {
	opts := socketOptionsOf(pool)
	for _, l := range closing {
		if l.where.Network == "tcp" && !l.closed && portOf(l.address) == portOf(pool.Listen.Address) {
			defer l.sharePort()()
			opts.reusePort = true
		}
	}
	return listen(pool.Listen, opts)
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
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

// control lends f the descriptor.
func (l *listener) control(f func(fd int) error) error {
	socket, err := l.file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	if err := socket.Control(func(fd uintptr) { result = f(int(fd)) }); err != nil {
		return err
	}
	return result
}
