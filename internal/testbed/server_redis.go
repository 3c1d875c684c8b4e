package testbed

import (
	"strconv"
	"strings"
)

// Do runs one Redis command on a connection of its own.
func (s *Server) Do(args ...string) string {
	s.t.Helper()
	c := s.Dial()
	defer c.Close()
	return c.Do(args...)
}

// Info returns a number from Redis's INFO, or 0 if it is not listed. The field
// "cmdstat_NAME" gives the calls of that command.
func (s *Server) Info(field string) int {
	s.t.Helper()
	_, rest, found := strings.Cut(s.Do("INFO", "everything"), "\n"+field+":")
	if !found {
		return 0
	}
	rest = strings.TrimPrefix(rest, "calls=")
	n, err := strconv.Atoi(rest[:strings.IndexAny(rest, ",\r")])
	Check(s.t, err)
	return n
}

// must runs a Redis command that has to succeed.
func (s *Server) must(args ...string) Value {
	s.t.Helper()
	c := s.Dial()
	defer c.Close()
	c.Send(Request(args...))
	reply := c.Value()
	if reply.Type == '-' {
		s.t.Fatalf("%s on %s: %s", Brief(strings.Join(args, " ")), s.Addr, reply.Text)
	}
	return reply
}

// Role returns "master", "slave" or "sentinel".
func (s *Server) Role() string {
	s.t.Helper()
	return s.must("ROLE").Items[0].Text
}

// AwaitSync waits until the server is a replica with a working link to its master.
func (s *Server) AwaitSync() {
	s.t.Helper()
	Eventually(s.t, "a replica to be in sync", func() bool { return strings.Contains(s.Do("INFO", "replication"), "master_link_status:up") })
}

// Errors returns how many error replies with that code the server has sent.
func (s *Server) Errors(code string) int {
	s.t.Helper()
	_, rest, _ := strings.Cut(s.Do("INFO", "errorstats"), "errorstat_"+code+":count=")
	digits, _, _ := strings.Cut(rest, "\r")
	count, _ := strconv.Atoi(digits)
	return count
}

// replicationArgs make a replica start to copy at once and with no file.
func replicationArgs(password string) []string {
	args := []string{"--repl-diskless-sync", "yes", "--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1"}
	if password != "" {
		args = append(args, "--masterauth", password)
	}
	return args
}
