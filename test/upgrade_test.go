//go:build linux

package test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

func TestUpgradeKeepsEachClientsState(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		servers := t.redisServers(2)
		redis := t.redisPool(testbed.Addrs(servers), "users: [{name: app, password: secret, commands: [get, set, incr, strlen, multi, exec, select, client, acl]}, {name: default, password: other}]")
		memcached := t.memcachedPool(testbed.Addrs(t.memcachedServers(1)))
		memcached.Name, memcached.Listen = "pages", testbed.Unix(t)
		s := t.startService(nil, redis, memcached)
		login := func() *testbed.Conn {
			c := s.dial()
			c.Want(testbed.OK, "AUTH", "other")
			return c
		}

		app := s.dial()
		app.Do("HELLO", "3", "AUTH", "app", "secret", "SETNAME", "checkout")
		app.Want(testbed.OK, "SELECT", "3")
		app.Want(testbed.OK, "SET", "k", "three")
		id := app.Do("CLIENT", "ID")
		stranger := s.dial()
		t.wantContains(stranger.Do("GET", "k"), "NOAUTH")
		multi := login()
		multi.Want(testbed.OK, "MULTI")
		multi.Want(queued, "INCR", "n")
		tracker := login()
		tracker.Do("HELLO", "3")
		tracker.Want(testbed.OK, "CLIENT", "TRACKING", "ON")
		tracker.Do("GET", "cached")
		uploader, value := login(), pattern("big", 6<<20)
		upload := testbed.Request("SET", "big", value)
		uploader.Send(upload[:5<<20])
		last := t.wantIDAbove(login(), 0)

		pages, binaryClient := testbed.Dial(t, memcached.Listen), testbed.Dial(t, memcached.Listen)
		binaryNoop, binaryNoopReply := "\x80\x0a"+strings.Repeat("\x00", 22), "\x81\x0a"+strings.Repeat("\x00", 22)
		pages.Exchange(testbed.Set("a", "1"), testbed.Stored)
		pages.Send("set b 0 0 5\r\nhe")
		binaryClient.Send(binaryNoop)
		binaryClient.Expect(binaryNoopReply)
		binaryClient.Send(binaryNoop[:10])
		s.upgrade()
		t.wantEqual("the old process's exit status", s.Wait(), 0)
		t.wantEqual("pid file", s.pidInFile(), s.pid)

		app.Want(testbed.Bulk("three"), "GET", "k")
		app.Want("_\r\n", "GET", "absent")
		app.Want(testbed.Bulk("checkout"), "CLIENT", "GETNAME")
		app.Want(id, "CLIENT", "ID")
		t.wantContains(app.Do("DEL", "k"), "NOPERM")
		t.wantContains(stranger.Do("GET", "k"), "NOAUTH")
		multi.Want(queued, "INCR", "n")
		multi.Want(testbed.Array(testbed.Int(1), testbed.Int(2)), "EXEC")
		tracker.Expect(invalidateAll)
		tracker.Do("GET", "cached")
		uploader.Send(upload[5<<20:])
		uploader.Expect(testbed.OK)
		uploader.Want(testbed.Bulk(value), "GET", "big")
		uploader.Want(testbed.OK, "SET", "cached", "new")
		tracker.Expect(">2\r\n" + testbed.Bulk("invalidate") + testbed.Request("cached"))
		t.wantIDAbove(login(), last)
		pages.Exchange("llo\r\nget b\r\n", testbed.Stored+testbed.Hit("b", "hello")+"END\r\n")
		binaryClient.Send(binaryNoop[10:])
		binaryClient.Expect(binaryNoopReply)
		testbed.Dial(t, memcached.Listen).Exchange("get none\r\n", "END\r\n")
		t.wantEqual("clients on the stats port", s.Stat("pages", "client_connections"), 3)
		s.wantNoComplaint()

		s.signal(syscall.SIGTERM)
		s.hear("STOPPING=1")
		testbed.Eventually(t, "the proxy to exit", func() bool { return !s.alive(s.pid) })
		t.wantGone(s.PidFile, memcached.Listen.Path)
	})
}

func TestUpgradeTakesNoRefusedValueForCommands(tt *testing.T) {
	t := byDefault(tt)
	s := t.startService([]string{"--max-memory=8MiB"}, t.memcachedPool(testbed.Addrs(t.memcachedServers(1))))
	c, value := s.dial(), strings.Repeat("delete a\r\n", 1<<20)
	c.Exchange(testbed.Set("a", "1"), testbed.Stored)
	c.Send(fmt.Sprintf("set big 0 0 %d\r\n", len(value)))
	c.ExpectLine("SERVER_ERROR")
	s.signal(syscall.SIGUSR2)
	s.logged("handing over")
	c.Send(value + "\r\n")
	s.awaitUpgrade()
	c.Exchange("get a\r\n", testbed.Hit("a", "1")+"END\r\n")
}

func TestUpgradesLoseAndDoubleNoMessage(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		s := t.startService(nil, t.redisPool(testbed.Addrs(t.redisServers(2))))
		channels := keysByShard("news", 2)
		var subscribers []*testbed.Conn
		for _, requests := range [][][]string{{{"SUBSCRIBE", channels[0]}, {"SUBSCRIBE", channels[1]}}, {{"HELLO", "3"}, {"PSUBSCRIBE", "news*"}}} {
			for range 2 {
				c := s.dial()
				for _, request := range requests {
					c.Do(request...)
				}
				subscribers = append(subscribers, c)
			}
		}
		news := t.startStream(subscribers, channels, s.addr, s.addr)
		for range 3 {
			s.upgrade()
		}
		news.finish()
		s.wantNoComplaint()
	})
}

// block returns a client that waits in BLPOP.
func (s *service) block(server *testbed.Server, key string) *testbed.Conn {
	s.t.Helper()
	c, before := s.dial(), server.Info("blocked_clients")
	c.Send(testbed.Request("BLPOP", key, "0"))
	awaitBlocked(s.t, server, before+1)
	return c
}

func TestBlockedAndWatchingClientsMoveOnceTheyCan(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		server := t.redisServers(1)[0]
		s := t.startService(nil, t.redisPool([]testbed.Addr{server.Addr}))
		blocked, watcher := s.block(server, "jobs"), s.dial()
		watcher.Want(testbed.OK, "WATCH", "k")
		s.signal(syscall.SIGUSR2)
		s.logged("handing over")

		c := s.dial()
		c.Want(testbed.OK, "SET", "k", "changed")
		c.Want(testbed.Int(1), "RPUSH", "jobs", "one")
		blocked.Expect(testbed.Request("jobs", "one"))
		watcher.Want(testbed.OK, "MULTI")
		watcher.Want(queued, "SET", "k", "mine")
		watcher.Want(nullArray, "EXEC")
		s.awaitUpgrade()
		s.logged("upgraded", "moved=2", "left=0")
		for _, c := range []*testbed.Conn{blocked, watcher} {
			c.Want(testbed.Bulk("changed"), "GET", "k")
		}
	})
}

func TestUpgradeTimeoutEndsTheClientsThatCannotMove(tt *testing.T) {
	t := byDefault(tt)
	plain, secure, certs := t.markedPool("a"), t.markedPool("b"), testbed.NewTLS(t)
	secure.Settings = []string{"tls_cert: " + certs.Cert.CertFile, "tls_key: " + certs.Cert.KeyFile}
	s := t.startService([]string{"--upgrade-timeout=2s"}, plain, secure)
	watcher, idle := s.dial(), t.pinged(s.addr)
	watcher.Want(testbed.OK, "WATCH", "k")
	encrypted := testbed.DialTLS(t, secure.Listen, certs.CA.Client(nil))
	wantWho(encrypted, "b")
	s.upgrade()
	watcher.ExpectClosed()
	encrypted.ExpectClosed()
	wantWho(idle, "a")
	wantWho(testbed.DialTLS(t, secure.Listen, certs.CA.Client(nil)), "b")
	s.logged("upgraded", "moved=1", "left=2")
	t.wantEqual("exit status", s.Wait(), 0)
}

func TestUpgradeRunsWhatIsOnDiskInTheBackground(tt *testing.T) {
	t := byDefault(tt)
	a, b := t.markedPool("a"), t.markedPool("b")
	b.Listen = testbed.Unix(t)
	s := t.startService([]string{"-d"}, a, b)
	ofA, ofB := t.pinged(a.Listen), t.pinged(b.Listen)
	for i, engine := range []string{"epoll", "portable", "auto"} {
		s.installScript(fmt.Sprintf(`exec %s "$@" --engine %s --workers %d`, binary(t), engine, 5-i))
		s.upgrade()
		s.logged("msg=started", fmt.Sprintf("workers=%d", 5-i), fmt.Sprintf("pid=%d", s.pid))
		wantWho(ofA, "a")
	}

	// A package manager renames a new file over the old. The new process reads the configuration anew.
	t.run(0, "cp", binary(t), s.program+".new")
	testbed.Check(t, os.Rename(s.program+".new", s.program))
	oldAddress := a.Listen
	a.Listen = testbed.TCP(t)
	s.configure(a)
	s.upgrade()
	running, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", s.pid))
	testbed.Check(t, err)
	t.wantEqual("program", running, s.program)
	wantWho(ofA, "a")
	wantWho(testbed.Dial(t, a.Listen), "a")
	ofB.ExpectClosed()
	t.wantGone(b.Listen.Path)
	t.wantEqual("the old address accepts", oldAddress.Accepts(), false)
}

func TestSignalsDuringAnUpgrade(t *testing.T) {
	begin := func(t variant) (s *service, pool testbed.Pool, watcher *testbed.Conn) {
		pool = t.markedPool("a")
		s = t.startService(nil, pool)
		watcher = s.dial()
		watcher.Want(testbed.OK, "WATCH", "k")
		s.signal(syscall.SIGUSR2)
		s.logged("handing over")
		return s, pool, watcher
	}
	t.Parallel()
	t.Run("the old process passes them on", func(tt *testing.T) {
		t := byDefault(tt)
		s, pool, watcher := begin(t)
		t.pinged(s.addr) // the new process has read its configuration
		pool.Servers = t.markedPool("b").Servers
		s.reload(pool)
		s.logged("reloaded")
		s.signal(syscall.SIGUSR2)
		s.logged("the upgrade waits")
		s.awaitReload() // of the new process, which systemd does not listen to yet
		watcher.Want(testbed.OK, "UNWATCH")
		s.awaitUpgrade()
		s.awaitUpgrade()
		wantWho(watcher, "b")
	})
	t.Run("stopping the old process spares the new", func(tt *testing.T) {
		t := byDefault(tt)
		s, _, watcher := begin(t)
		s.signal(syscall.SIGTERM)
		s.awaitUpgrade()
		watcher.ExpectClosed()
		wantWho(s.dial(), "a")
		t.wantEqual("pid file", s.pidInFile(), s.pid)
	})
	t.Run("stopping the new process stops both", func(tt *testing.T) {
		t := byDefault(tt)
		s, _, watcher := begin(t)
		s.pid = s.pidInFile()
		s.signal(syscall.SIGTERM)
		watcher.ExpectClosed()
		t.wantEqual("exit status", s.Wait(), 0)
		testbed.Eventually(t, "the new process to exit", func() bool { return !s.alive(s.pid) })
		t.wantEqual("accepts", s.addr.Accepts(), false)
		t.wantGone(s.PidFile)
	})
	t.Run("killing the new process leaves the old", func(tt *testing.T) {
		t := byDefault(tt)
		s, _, watcher := begin(t)
		testbed.Check(t, syscall.Kill(s.pidInFile(), syscall.SIGKILL))
		s.logged("upgrade failed", "signal: killed")
		t.wantEqual("pid file", s.pidInFile(), s.pid)
		wantWho(watcher, "a")
		wantWho(s.dial(), "a")
		s.AwaitStat(2, "a", "client_connections")
	})
}
