//go:build linux

package test

import (
	byteorder "encoding/binary"
	"os"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

// saying returns a line of shell that writes these messages to the old process.
func (t variant) saying(messages ...string) string {
	var frames []byte
	for _, text := range messages {
		frames = byteorder.BigEndian.AppendUint32(append(frames, "NUTH"...), uint32(len(text)))
		frames = append(byteorder.BigEndian.AppendUint64(frames, 0), text...)
	}
	return "cat " + testbed.WriteFile(t, "frames", string(frames)) + " >&3\n"
}

func TestOldProcessCarriesOnWhenTheNewOneFails(t *testing.T) {
	// A later release that still speaks version 1 is welcome.
	const hello, ready, hang = `{"type":"hello","version":2}`, `{"type":"ready","kept":[0,2]}`, "exec sleep 60"
	t.Parallel()
	for logged, spoil := range map[string]func(*service){
		"no such file":         func(s *service) { testbed.Check(s.t, os.Remove(s.program)) },
		"exit status 3":        func(s *service) { s.installScript("exit 3") },
		"not ready after":      func(s *service) { s.installScript(hang) },
		"a frame begins with":  func(s *service) { s.installScript("echo this is something else >&3\n" + hang) },
		"version 2, want 1":    func(s *service) { s.installScript(s.t.saying(`{"type":"hello","version":2,"oldest":2}`) + hang) },
		"did not start":        func(s *service) { s.configure(testbed.Pool{Name: "empty"}) },
		"clients_taken_back=2": func(s *service) { s.installScript(s.t.saying(hello, ready) + "sleep 2") },
		"took no client for":   func(s *service) { s.installScript(s.t.saying(hello, `{"type":"later"}`, ready) + hang) },
	} {
		t.Run(logged, func(tt *testing.T) {
			t := byDefault(tt)
			a, b := t.markedPool("a"), t.idlePool()
			b.Listen = testbed.Unix(t) // which ready leaves out, so it must be bound again
			s := t.startService(nil, a, b)
			c, multi := s.dial(), s.dial()
			c.Want(testbed.OK, "CLIENT", "SETNAME", "kept")
			multi.Want(testbed.OK, "MULTI")
			multi.Want(queued, "INCR", "n")
			multi.Send("*1\r\n$4\r\nEX")
			wantWho(c, "a")
			before := s.descriptors()

			spoil(s)
			s.signal(syscall.SIGUSR2)
			s.logged("upgrade failed", logged)
			testbed.Eventually(t, "the descriptors to be as before", func() bool { return s.descriptors() <= before })
			t.wantEqual("pid file", s.pidInFile(), s.pid)
			c.Want(testbed.Bulk("kept"), "CLIENT", "GETNAME")
			multi.Send("EC\r\n")
			multi.Expect(testbed.Array(testbed.Int(1)))
			wantWho(s.dial(), "a")
			t.pinged(b.Listen)

			s.install(binary(t))
			s.configure(a, b)
			s.upgrade()
			c.Want(testbed.Bulk("kept"), "CLIENT", "GETNAME")
		})
	}
}

func TestUpgradeWithFewDescriptorsToSpare(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 1
	s := t.startService(nil, t.markedPool("a"))
	t.run(0, "prlimit", "--nofile=256", "--pid", testbed.ReadFile(s.PidFile))
	clients := make([]*testbed.Conn, 150)
	for i := range clients {
		clients[i] = t.pinged(s.addr)
	}
	s.upgrade()
	for _, c := range clients {
		wantWho(c, "a")
	}
}
