package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
)

type socketOptions struct {
	backlog   int
	keepAlive bool
	reusePort bool
}

func socketOptionsOf(pool *config.Pool) socketOptions {
	return socketOptions{backlog: pool.Backlog, keepAlive: pool.TCPKeepAlive, reusePort: pool.ReusePort}
}

func listen(where config.Listen, opts socketOptions) (l *listener, err error) {
	if where.Network == "unix" {
		l, err = listenUnix(where.Address, where.Mode, opts.backlog)
	} else {
		l, err = listenTCP(where.Address, opts)
	}
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", where.Address, err)
	}
	l.where = where
	return l, nil
}

// listenTCP listens on the first of the host's addresses that this machine has.
func listenTCP(address string, opts socketOptions) (l *listener, err error) {
	candidates, err := resolve(address)
	if err != nil {
		return nil, err
	}
	for _, candidate := range candidates {
		l, err = listenIP(candidate, opts)
		if !errors.Is(err, unix.EADDRNOTAVAIL) && !errors.Is(err, unix.EAFNOSUPPORT) {
			break
		}
	}
	return l, err
}

// resolve returns at least one address, or an error.
func resolve(address string) ([]netip.AddrPort, error) {
	if literal, err := netip.ParseAddrPort(address); err == nil {
		return []netip.AddrPort{literal}, nil
	}
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, err
	}
	ips, err := net.LookupIP(host)
	if err != nil {
		return nil, err
	}
	found := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		addr, _ := netip.AddrFromSlice(ip)
		found[i] = netip.AddrPortFrom(addr.Unmap(), uint16(port))
	}
	return found, nil
}

func listenIP(address netip.AddrPort, opts socketOptions) (*listener, error) {
	family, sockaddr, err := socketAddress(address)
	if err != nil {
		return nil, err
	}
	fd, err := newSocket(family)
	if err != nil {
		return nil, err
	}
	port, err := bindTCP(fd, sockaddr, opts)
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return newListener(fd, netip.AddrPortFrom(address.Addr(), port).String()), nil
}

func socketAddress(address netip.AddrPort) (family int, sockaddr unix.Sockaddr, err error) {
	ip, port := address.Addr(), int(address.Port())
	if ip.Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Addr: ip.As4(), Port: port}, nil
	}
	zone, err := zoneIndex(ip.Zone())
	return unix.AF_INET6, &unix.SockaddrInet6{Addr: ip.As16(), Port: port, ZoneId: zone}, err
}

// zoneIndex reads the zone of an IPv6 address: an interface's number or name.
func zoneIndex(zone string) (uint32, error) {
	if zone == "" {
		return 0, nil
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index), nil
	}
	device, err := net.InterfaceByName(zone)
	if err != nil {
		return 0, err
	}
	return uint32(device.Index), nil
}

// bindTCP makes fd listen, and returns the port it got.
func bindTCP(fd int, sockaddr unix.Sockaddr, opts socketOptions) (uint16, error) {
	if err := setTCPOptions(fd, opts); err != nil {
		return 0, err
	}
	if err := unix.Bind(fd, sockaddr); err != nil {
		return 0, err
	}
	if err := unix.Listen(fd, opts.backlog); err != nil {
		return 0, err
	}
	bound, err := unix.Getsockname(fd)
	if err != nil {
		return 0, err
	}
	if v4, ok := bound.(*unix.SockaddrInet4); ok {
		return uint16(v4.Port), nil
	}
	return uint16(bound.(*unix.SockaddrInet6).Port), nil
}

// setTCPOptions sets the clients' options too: accepted sockets inherit them
// from the listener, which saves system calls on every accept.
func setTCPOptions(fd int, opts socketOptions) error {
	for _, option := range []struct {
		name        string
		level, code int
		wanted      bool
	}{
		{"SO_REUSEADDR", unix.SOL_SOCKET, unix.SO_REUSEADDR, true},
		{"SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, opts.reusePort},
		{"SO_KEEPALIVE", unix.SOL_SOCKET, unix.SO_KEEPALIVE, opts.keepAlive},
		{"TCP_NODELAY", unix.IPPROTO_TCP, unix.TCP_NODELAY, true},
	} {
		value := 0
		if option.wanted {
			value = 1
		}
		if err := unix.SetsockoptInt(fd, option.level, option.code, value); err != nil && option.wanted {
			return fmt.Errorf("set %s: %w", option.name, err)
		}
	}
	limitUnsent(fd)
	return nil
}

func listenUnix(path string, mode fs.FileMode, backlog int) (*listener, error) {
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	fd, err := newSocket(unix.AF_UNIX)
	if err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: path}); err != nil {
		unix.Close(fd)
		return nil, err
	}
	l := newListener(fd, path)
	if l.entry, err = os.Lstat(path); err == nil {
		l.umaskMode = l.entry.Mode().Perm()
	}
	// Nobody can connect before Listen, so nobody gets in ahead of the mode.
	if err == nil && mode != 0 {
		err = os.Chmod(path, mode)
	}
	if err == nil {
		err = unix.Listen(fd, backlog)
	}
	if err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

// removeStaleSocket clears path of a socket whose process died. Only a refused
// connection proves that, so anything else at the path is an error.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("a file that is not a socket is in the way; remove it or choose another path")
	}
	conn, err := net.Dial("unix", path)
	switch {
	case err == nil:
		conn.Close()
		return unix.EADDRINUSE
	case errors.Is(err, unix.ECONNREFUSED):
		return os.Remove(path)
	default:
		return fmt.Errorf("the socket there may be in use: %w", err)
	}
}

// newSocket returns a non-blocking stream socket that no child process inherits.
func newSocket(family int) (int, error) {
	return openWithFlags(func() (int, error) { return unix.Socket(family, unix.SOCK_STREAM, 0) })
}

// openWithFlags makes the descriptor from open non-blocking and
// close-on-exec in separate steps, as macOS requires.
func openWithFlags(open func() (int, error)) (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := open()
	if err != nil {
		return -1, err
	}
	unix.CloseOnExec(fd)
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}
