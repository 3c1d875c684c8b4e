package testbed

import (
	"math/rand/v2"
	"net"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// An Addr is a loopback TCP address or, if Path is set, a unix socket.
type Addr struct {
	Host string
	Port int
	Path string
}

// Ports come from below the kernel's ephemeral range, so that no outgoing
// connection can take one while its server is stopped, and from above the
// usual ports of nutcracker.
const (
	firstPort = 23000
	portCount = 9000
)

// TCP reserves a free port of 127.0.0.1 until t ends.
func TCP(t T) Addr {
	t.Helper()
	return Addr{Host: "127.0.0.1", Port: reservePort(t)}
}

// TCP6 reserves a free port of ::1 until t ends.
func TCP6(t T) Addr {
	t.Helper()
	return Addr{Host: "::1", Port: reservePort(t)}
}

// Unix returns an unused socket path.
func Unix(t T) Addr {
	t.Helper()
	return Addr{Path: filepath.Join(Dir(t), "sock")}
}

// reservePort holds the UDP port of the same number as a lock, which other
// test processes respect and which the kernel drops if this one dies.
func reservePort(t T) int {
	t.Helper()
	var err error
	for range 200 {
		port := firstPort + rand.IntN(portCount)
		address := Addr{Host: "127.0.0.1", Port: port}.String()
		var lock net.PacketConn
		if lock, err = net.ListenPacket("udp", address); err != nil {
			continue
		}
		if err = tryBind(port); err != nil {
			_ = lock.Close()
			continue
		}
		t.Cleanup(func() { _ = lock.Close() })
		return port
	}
	t.Fatalf("no free port: %v", err)
	return 0
}

// tryBind reports why a server could not listen on a port of 127.0.0.1.
func tryBind(port int) error {
	// A child forked meanwhile, by any package, would keep the socket until its exec.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd)
	if err := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err != nil {
		return err
	}
	return syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port})
}

// Network returns the network in the terms of package net.
func (a Addr) Network() string {
	if a.Path != "" {
		return "unix"
	}
	return "tcp"
}

// String returns the address in the terms of package net.
func (a Addr) String() string {
	if a.Path != "" {
		return a.Path
	}
	return net.JoinHostPort(a.Host, strconv.Itoa(a.Port))
}

// Config returns the address as nutcracker's configuration writes it, which
// is without brackets for IPv6.
func (a Addr) Config() string {
	if a.Path != "" {
		return a.Path
	}
	return a.Host + ":" + strconv.Itoa(a.Port)
}

// RedisFlags returns the flags that point redis-cli or redis-benchmark at a.
func (a Addr) RedisFlags() []string {
	if a.Path != "" {
		return []string{"-s", a.Path}
	}
	return []string{"-h", a.Host, "-p", strconv.Itoa(a.Port)}
}

// Dial connects to a.
func (a Addr) Dial() (net.Conn, error) {
	return net.DialTimeout(a.Network(), a.String(), Patience)
}

// Accepts reports whether something listens at a.
func (a Addr) Accepts() bool {
	conn, err := net.DialTimeout(a.Network(), a.String(), time.Second)
	if err != nil {
		return false
	}
	_ = conn.Close()
	return true
}
