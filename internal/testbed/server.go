package testbed

import (
	"io"
	"os"
	"strconv"
	"strings"
	"time"
)

// A Server is a real redis-server or memcached. After Kill, Restart brings it
// back at the same address.
type Server struct {
	*Process
	Addr Addr

	command  Command
	password string
	ping     string
	tls      *TLS
}

// ServerOptions adjusts a server. The zero value is a volatile one on a free
// port of 127.0.0.1.
type ServerOptions struct {
	Addr     Addr
	Password string // Redis only
	Durable  bool   // Redis only: acknowledged writes survive Kill
	Binary   bool   // memcached only: it speaks the binary protocol and no other
	Args     []string
	Wrapper  Wrapper
	TLS      *TLS
}

func orFreePort(t T, addr Addr) Addr {
	t.Helper()
	if addr == (Addr{}) {
		return TCP(t)
	}
	return addr
}

// StartRedis starts a redis-server and waits until it serves.
func StartRedis(t T, o ServerOptions) *Server {
	t.Helper()
	addr := orFreePort(t, o.Addr)
	args := []string{"--dir", Dir(t), "--save", "", "--port", strconv.Itoa(addr.Port)}
	if addr.Path != "" {
		args = append(args, "--unixsocket", addr.Path)
	} else {
		args = append(args, "--bind", addr.Host)
	}
	if o.Password != "" {
		args = append(args, "--requirepass", o.Password)
	}
	if o.Durable {
		args = append(args, "--appendonly", "yes", "--appendfsync", "always")
	}
	args = append(args, o.TLS.redisArgs(addr)...)
	command := Command{Program: "redis-server", Args: append(args, o.Args...), Wrapper: o.Wrapper}
	s := &Server{Addr: addr, command: command, password: o.Password, ping: Request("PING"), tls: o.TLS}
	s.start(t)
	return s
}

// StartMemcached starts a memcached and waits until it serves.
func StartMemcached(t T, o ServerOptions) *Server {
	t.Helper()
	addr := orFreePort(t, o.Addr)
	args := []string{"-t", "1", "-U", "0"}
	if addr.Path != "" {
		args = append(args, "-s", addr.Path)
	} else {
		args = append(args, "-l", addr.Host, "-p", strconv.Itoa(addr.Port))
	}
	if os.Geteuid() == 0 {
		args = append(args, "-u", "root") // it refuses to guess
	}
	ping := "version\r\n"
	if o.Binary {
		args, ping = append(args, "-B", "binary"), binaryVersion
	}
	args = append(args, o.TLS.memcachedArgs()...)
	command := Command{Program: "memcached", Args: append(args, o.Args...), Wrapper: o.Wrapper}
	s := &Server{Addr: addr, command: command, ping: ping, tls: o.TLS}
	s.start(t)
	return s
}

// Restart kills the server if it runs, starts it again and waits until it serves.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	s.start(s.t)
}

func (s *Server) start(t T) {
	t.Helper()
	s.Process = Start(t, s.command)
	s.Await("a first reply", s.serves)
}

// serves reports whether the server answers and has loaded its data. Redis tells
// only an authenticated client that it is still loading.
func (s *Server) serves() bool {
	conn, err := s.Addr.Dial()
	if err != nil {
		return false
	}
	conn = s.tls.secure(conn)
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(Patience))
	ask := func(request string) (string, error) {
		if _, err := io.WriteString(conn, request); err != nil {
			return "", err
		}
		reply := make([]byte, 512) // one small write, which loopback keeps whole
		n, err := conn.Read(reply)
		return string(reply[:n]), err
	}
	if s.password != "" {
		if _, err := ask(Request("AUTH", s.password)); err != nil {
			return false
		}
	}
	reply, err := ask(s.ping)
	return err == nil && !strings.HasPrefix(reply, "-LOADING")
}

// Dial connects straight to the server, and authenticates if it has a password.
func (s *Server) Dial() *Conn {
	s.t.Helper()
	c := Dial(s.t, s.Addr)
	c.Socket = s.tls.secure(c.Socket)
	c.Reader.Reset(c.Socket)
	if s.password != "" {
		c.Want(OK, "AUTH", s.password)
	}
	return c
}
