package main

import (
	"fmt"
	"net/netip"
	"runtime"

	"golang.org/x/sys/unix"
)

// busyMillis bounds a wait that is hidden from Go's scheduler, whose bookkeeping
// would otherwise be part of every turn. After one in which nothing happened, an
// engine sleeps in the ordinary way.
const busyMillis = 5

// serve returns only when it fails.
func serve(engine, listen string, servers []string) error {
	loop := map[string]func(*forwarder, int) error{"uring": runUring, "epoll": runEpoll}[engine]
	if loop == nil {
		return fmt.Errorf("the engine is %q, want uring or epoll", engine)
	}
	f := new(forwarder)
	for _, addr := range servers {
		fd, err := openSocket(addr, unix.Connect)
		if err != nil {
			return fmt.Errorf("server %s: %w", addr, err)
		}
		f.servers = append(f.servers, &conn{fd: fd, server: true})
	}
	listener, err := openSocket(listen, func(fd int, addr unix.Sockaddr) error {
		if err := unix.Bind(fd, addr); err != nil {
			return err
		}
		return unix.Listen(fd, unix.SOMAXCONN)
	})
	if err != nil {
		return fmt.Errorf("listening on %s: %w", listen, err)
	}
	runtime.LockOSThread() // a ring belongs to the thread that made it
	return loop(f, listener)
}

// openSocket returns a non-blocking socket. Those that a listener accepts inherit its TCP_NODELAY.
func openSocket(address string, attach func(int, unix.Sockaddr) error) (int, error) {
	addr, err := netip.ParseAddrPort(address)
	if err != nil || !addr.Addr().Is4() {
		return 0, fmt.Errorf("%q is not an IPv4 address and port", address)
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	if err != nil {
		return 0, err
	}
	for _, option := range [][2]int{{unix.IPPROTO_TCP, unix.TCP_NODELAY}, {unix.SOL_SOCKET, unix.SO_REUSEADDR}} {
		if err := unix.SetsockoptInt(fd, option[0], option[1], 1); err != nil {
			return 0, err
		}
	}
	if err := attach(fd, &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}); err != nil {
		return 0, err
	}
	return fd, unix.SetNonblock(fd, true)
}

// A connTable finds a connection by its descriptor.
type connTable []*conn

func (t *connTable) add(c *conn) {
	for len(*t) <= c.fd {
		*t = append(*t, nil)
	}
	(*t)[c.fd] = c
}
