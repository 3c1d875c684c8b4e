// Package oracle starts a private redis-server and asks it about its commands,
// for the generator of the command table and for the table's tests.
package oracle

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const patience = 30 * time.Second

// A Server is a redis-server on a unix socket, and one connection to it.
type Server struct {
	dir     string
	process *exec.Cmd
	conn    net.Conn
	replies *bufio.Reader
}

// ReplyError is an error reply from the server.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Start runs the redis-server on PATH. The caller must Close it.
func Start() (*Server, error) {
	dir, err := os.MkdirTemp("", "oracle")
	if err != nil {
		return nil, err
	}
	socket := filepath.Join(dir, "s")
	s := &Server{dir: dir}
	s.process = exec.Command("redis-server", "--port", "0", "--unixsocket", socket, "--save", "", "--dir", dir)
	if err := s.process.Start(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if s.conn, err = net.Dial("unix", socket); err == nil {
			s.replies = bufio.NewReader(s.conn)
			return s, nil
		}
	}
	s.Close()
	return nil, fmt.Errorf("redis-server did not start: %w", err)
}

// Close ends the server and removes its files.
func (s *Server) Close() {
	if s.conn != nil {
		_ = s.conn.Close()
	}
	_ = s.process.Process.Kill()
	_ = s.process.Wait()
	_ = os.RemoveAll(s.dir)
}

// Do runs a command. The reply is a string, an int, nil or a []any of those.
func (s *Server) Do(args ...string) (any, error) {
	request := fmt.Appendf(nil, "*%d\r\n", len(args))
	for _, arg := range args {
		request = fmt.Appendf(request, "$%d\r\n%s\r\n", len(arg), arg)
	}
	if err := s.conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return nil, err
	}
	if _, err := s.conn.Write(request); err != nil {
		return nil, err
	}
	return s.read()
}

func (s *Server) read() (any, error) {
	line, err := s.replies.ReadString('\n')
	if err != nil {
		return nil, err
	}
	kind, text := line[0], strings.TrimSuffix(line[1:], "\r\n")
	switch kind {
	case '+':
		return text, nil
	case '-':
		return nil, ReplyError(text)
	}
	n, err := strconv.Atoi(text)
	switch {
	case err != nil || kind == ':':
		return n, err
	case n < 0:
		return nil, nil
	case kind == '$':
		bulk := make([]byte, n+2)
		_, err = io.ReadFull(s.replies, bulk)
		return string(bulk[:n]), err
	}
	items := make([]any, n)
	for i := range items {
		if items[i], err = s.read(); err != nil {
			return nil, err
		}
	}
	return items, nil
}
