//go:build linux

package test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"nuthatch/internal/testbed"
)

// A service is a proxy as systemd sees it: one process after another, each
// started by the same path. The test plays systemd.
type service struct {
	proxy
	program string // a symbolic link
	notify  net.PacketConn
	pid     int
}

func (t variant) startService(args []string, pools ...testbed.Pool) *service {
	t.Helper()
	s := &service{program: filepath.Join(testbed.Dir(t), "nuthatch")}
	testbed.Check(t, os.Symlink(binary(t), s.program))
	var err error
	s.notify, err = net.ListenPacket("unixgram", testbed.Unix(t).Path)
	testbed.Check(t, err)
	t.Cleanup(func() { _ = s.notify.Close() })

	o := t.options(pools...)
	o.Binary, o.Args, o.Wrapper = s.program, args, testbed.Wrapper{"env", "NOTIFY_SOCKET=" + s.notify.LocalAddr().String()}
	s.proxy = proxy{Proxy: testbed.Launch(t, o), t: t, addr: pools[0].Listen}
	t.Cleanup(s.end)
	s.hear("READY=1")
	s.pid = s.pidInFile()
	return s
}

// alive is false of a zombie, and of a process that has merely got the same id.
func (s *service) alive(pid int) bool {
	return strings.Contains(testbed.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)), s.ConfigFile)
}

// end kills the processes that descend from the one that the test started.
func (s *service) end() {
	s.Kill()
	for _, match := range regexp.MustCompile(`pid=(\d+)`).FindAllStringSubmatch(s.Log(), -1) {
		if pid, _ := strconv.Atoi(match[1]); s.alive(pid) {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
	s.Inspect()
}

func (s *service) pidInFile() int {
	pid, _ := strconv.Atoi(testbed.ReadFile(s.PidFile))
	return pid
}

// hear returns the submatches of the next notification, which must match pattern.
func (s *service) hear(pattern string) []string {
	s.t.Helper()
	message := make([]byte, 256)
	testbed.Check(s.t, s.notify.SetReadDeadline(time.Now().Add(testbed.Patience)))
	n, _, err := s.notify.ReadFrom(message)
	match := regexp.MustCompile("^" + pattern + "$").FindStringSubmatch(string(message[:n]))
	if match == nil {
		s.t.Fatalf("systemd heard %q (%v), want %q", message[:n], err, pattern)
	}
	return match
}

func (s *service) signal(sig syscall.Signal) {
	s.t.Helper()
	if !s.alive(s.pid) {
		s.t.Fatalf("process %d has ended", s.pid)
	}
	testbed.Check(s.t, syscall.Kill(s.pid, sig))
}

func (s *service) logged(parts ...string) {
	s.t.Helper()
	testbed.Eventually(s.t, fmt.Sprintf("a log line with %q", parts), func() bool { return s.Logged(parts...) != "" })
}

func (s *service) configure(pools ...testbed.Pool) {
	s.t.Helper()
	testbed.Check(s.t, os.WriteFile(s.ConfigFile, []byte(testbed.Config(pools...)), 0o600))
}

// reload returns when the attempt is over, however it went.
func (s *service) reload(pools ...testbed.Pool) {
	s.t.Helper()
	s.configure(pools...)
	s.signal(syscall.SIGUSR1)
	s.awaitReload()
}

func (s *service) awaitReload() {
	s.t.Helper()
	s.hear(`RELOADING=1\nMONOTONIC_USEC=[1-9]\d*\n?`)
	s.hear("READY=1")
}

func (s *service) upgrade() {
	s.t.Helper()
	s.signal(syscall.SIGUSR2)
	s.awaitUpgrade()
}

// awaitUpgrade returns once the old process has gone.
func (s *service) awaitUpgrade() {
	s.t.Helper()
	old := s.pid
	s.pid, _ = strconv.Atoi(s.hear(`MAINPID=(\d+)\nREADY=1`)[1])
	testbed.Eventually(s.t, "the old process to exit", func() bool { return !s.alive(old) })
}

// install flips the link that the proxy was started by.
func (s *service) install(target string) {
	s.t.Helper()
	testbed.Check(s.t, os.Symlink(target, s.program+".new"))
	testbed.Check(s.t, os.Rename(s.program+".new", s.program))
}

// installScript leaves the writing to a child, since a file that this process
// has open for writing while another test forks cannot be run.
func (s *service) installScript(script string) {
	s.t.Helper()
	source := testbed.WriteFile(s.t, "source", "#!/bin/sh\n"+script+"\n")
	s.t.run(0, "install", source, source+".sh")
	s.install(source + ".sh")
}

// descriptors counts those of the current process.
func (s *service) descriptors() int {
	s.t.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.pid))
	testbed.Check(s.t, err)
	return len(entries)
}

func (s *service) wantNoComplaint() {
	s.t.Helper()
	s.t.wantEqual("complaint", s.Logged("level=ERROR")+s.Logged("level=WARN"), "")
}

// wantIDAbove returns c's ID, which no earlier client may have had.
func (t variant) wantIDAbove(c *testbed.Conn, last int) int {
	t.Helper()
	id, _ := strconv.Atoi(strings.Trim(c.Do("CLIENT", "ID"), ":\r\n"))
	if id <= last {
		t.Errorf("a new client has the ID %d, want one above %d", id, last)
	}
	return id
}
