// Package oracle starts a private redis-server and asks it about its commands,
// for the generator of the command table and for the table's tests.
package oracle

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"nuthatch/internal/resp"
	"nuthatch/internal/respvalue"
)

const (
	patience      = 30 * time.Second
	maxReplyBytes = 8 << 20
)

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

// Start runs program as a server. The caller must Close it.
func Start(program string) (*Server, error) {
	dir, err := os.MkdirTemp("", "oracle")
	if err != nil {
		return nil, err
	}
	socket := filepath.Join(dir, "s")
	s := &Server{dir: dir}
	s.process = exec.Command(program, "--port", "0", "--unixsocket", socket, "--save", "", "--dir", dir)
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

// Do runs a command, and returns its reply or a ReplyError.
func (s *Server) Do(args ...string) (respvalue.Value, error) {
	if err := s.conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return respvalue.Value{}, err
	}
	if _, err := s.conn.Write(resp.AppendCommand(nil, args...)); err != nil {
		return respvalue.Value{}, err
	}
	reply, _, err := respvalue.Read(s.replies, maxReplyBytes)
	if err == nil && reply.Kind == respvalue.Error {
		return respvalue.Value{}, ReplyError(reply.Text)
	}
	return reply, err
}
