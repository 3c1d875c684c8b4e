//go:build linux

package test

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

// markedPool has one server, on which the key "who" holds the pool's name.
func (t variant) markedPool(name string) testbed.Pool {
	server := t.redisServers(1)[0]
	server.Do("SET", "who", name)
	pool := t.redisPool([]testbed.Addr{server.Addr})
	pool.Name = name
	return pool
}

func wantWho(c *testbed.Conn, name string) { c.Want(testbed.Bulk(name), "GET", "who") }

func TestReloadThatFailsChangesNothing(tt *testing.T) {
	t := byDefault(tt)
	a, b := t.markedPool("a"), t.markedPool("b")
	s := t.startService(nil, a)
	c := t.pinged(a.Listen)

	changed := a
	changed.Servers, changed.Settings = b.Servers, []string{"hash: nosuch"}
	s.reload(changed)
	s.logged("reload failed", s.ConfigFile+":", "nosuch")

	taken := t.idlePool()
	taken.Name = "z"
	holder, err := net.Listen("tcp", taken.Listen.String())
	testbed.Check(t, err)
	defer holder.Close()
	changed.Settings, b.Listen = nil, testbed.Unix(t)
	s.reload(changed, b, taken)
	s.logged("reload failed", taken.Listen.String(), "address already in use")

	t.wantGone(b.Listen.Path)
	wantWho(c, "a")
	wantWho(s.dial(), "a")
}

func TestReloadAddsRenamesSwapsAndRemovesPools(tt *testing.T) {
	t := byDefault(tt)
	a, b := t.markedPool("a"), t.markedPool("b")
	b.Listen = testbed.Unix(t)
	s := t.startService(nil, a)
	ofA := t.pinged(a.Listen)

	s.reload(a, b)
	ofB := t.pinged(b.Listen)
	wantWho(ofB, "b")

	a.Listen, b.Listen = b.Listen, a.Listen
	s.reload(a, b)
	wantWho(testbed.Dial(t, a.Listen), "a")
	wantWho(testbed.Dial(t, b.Listen), "b")

	a.Name = "renamed"
	left := b.Listen
	b.Listen = testbed.TCP(t)
	s.reload(a, b)
	t.wantEqual("the old address accepts", left.Accepts(), false)
	wantWho(testbed.Dial(t, b.Listen), "b")
	wantWho(ofA, "a")
	wantWho(ofB, "b")
	t.wantEqual("requests since the start", s.Stat("renamed", "s0", "requests"), 2)

	s.reload(b)
	ofA.ExpectClosed()
	t.wantGone(a.Listen.Path)
	wantWho(ofB, "b")
	t.wantEqual("a removed pool is in the stats", strings.Contains(s.StatsText(), "renamed"), false)

	// A pool that changes its protocol is another pool.
	b.Redis, b.Servers = false, testbed.ServerLines(t.memcachedServers(1)[0].Addr)
	s.reload(b)
	ofB.ExpectClosed()
	testbed.Dial(t, b.Listen).Exchange("get who\r\n", "END\r\n")
	s.wantNoComplaint()
}

func TestReloadFinishesRequestsInOrderAndLogsWhatMoves(t *testing.T) {
	onEngines(t, []int{1}, func(t variant) {
		before, after := testbed.StartMock(t), testbed.StartMock(t)
		pool := t.redisPool([]testbed.Addr{before.Addr})
		s := t.startService(nil, pool)
		c, key := s.dial(), keysByShard("k", 2)[1]
		c.Send(get(key))
		backend := before.Expect(get(key))

		pool.Servers = testbed.ServerLines(before.Addr, after.Addr)
		s.reload(pool)
		s.logged("keys move", "pool=pool", "share=50")
		c.Send(get(key))
		c.ExpectNothing()
		after.AwaitConnections(0, "no connection to the new server while the old one owes a reply")
		backend.Send(testbed.Int(1))
		after.Expect(get(key)).Send(testbed.Int(2))
		c.Expect(testbed.Int(1) + testbed.Int(2))

		staying := get(keysByShard("k", 2)[0])
		c.Send(staying)
		backend.Expect(staying) // on the connection it had
	})
}

func TestReloadChangesAListenerInPlace(tt *testing.T) {
	t := byDefault(tt)
	tcp, unix := t.markedPool("a"), t.markedPool("b")
	unix.Listen = testbed.Unix(t)
	s := t.startService(nil, tcp, unix)
	mode := func() fs.FileMode {
		info, err := os.Stat(unix.Listen.Path)
		testbed.Check(t, err)
		return info.Mode().Perm()
	}
	plain := mode()

	// The same port under another name cannot be bound while the old socket is.
	text := strings.Replace(testbed.Config(tcp, unix), unix.Listen.Path, unix.Listen.Path+" 0604", 1)
	text = strings.Replace(text, tcp.Listen.String(), fmt.Sprint("localhost:", tcp.Listen.Port), 1)
	testbed.Check(t, os.WriteFile(s.ConfigFile, []byte(text), 0o600))
	s.signal(syscall.SIGUSR1)
	s.awaitReload()
	t.wantEqual("mode", mode(), fs.FileMode(0o604))

	s.reload(tcp, unix)
	t.wantEqual("mode once the key is gone", mode(), plain)
	wantWho(s.dial(), "a")

	testbed.Check(t, os.Remove(unix.Listen.Path))
	s.reload(tcp, unix)
	t.pinged(unix.Listen)
	s.wantNoComplaint()
}

func TestReloadKeepsClientsWhenAPoolTurnsToSentinel(tt *testing.T) {
	t := byDefault(tt)
	group := testbed.StartGroup(t, "s0", 0, "")
	sentinels := testbed.StartSentinels(t, testbed.SentinelOptions{Count: 1}, group)
	static, other := t.redisPool(testbed.Addrs(group.Servers)), t.markedPool("other")
	s := t.startService(nil, static, other)
	c, subscriber, bystander := s.dial(), s.dial(), t.pinged(other.Listen)
	c.Want(testbed.OK, "CLIENT", "SETNAME", "kept")
	id := c.Do("CLIENT", "ID")
	subscriber.Do("SUBSCRIBE", "news")
	last := t.wantIDAbove(s.dial(), 0)

	watched := static
	watched.Settings = append([]string{"sentinels: [" + sentinels.Nodes[0].Addr.String() + "]"}, static.Settings...)
	for i, pool := range []testbed.Pool{watched, static} {
		s.reload(pool, other)
		c.Want(testbed.Bulk("kept"), "CLIENT", "GETNAME")
		c.Want(id, "CLIENT", "ID")
		c.Want(testbed.Int(i+1), "INCR", "n")
		c.Do("PUBLISH", "news", "hello")
		subscriber.Expect(testbed.Request("message", "news", "hello"))
		last = t.wantIDAbove(s.dial(), last)
	}
	wantWho(bystander, "other")
}

func TestWatchFollowsAConfigMap(tt *testing.T) {
	t := byDefault(tt)
	a, b := t.markedPool("a"), t.markedPool("b")
	s := t.startService([]string{"--watch"}, a)
	c, dir := s.dial(), filepath.Dir(s.ConfigFile)
	link := func(target, path string) {
		testbed.Check(t, os.Symlink(target, path+".tmp"))
		testbed.Check(t, os.Rename(path+".tmp", path))
	}
	// The kubelet writes a new directory and flips one link; the file's own link never changes.
	publish := func(pool testbed.Pool) {
		link(filepath.Dir(testbed.WriteFile(t, "pools.yml", testbed.Config(pool))), filepath.Join(dir, "..data"))
	}
	publish(a)
	link("..data/pools.yml", s.ConfigFile)
	s.awaitReload()

	a.Servers = b.Servers
	publish(a)
	s.awaitReload()
	wantWho(c, "b")
	s.wantNoComplaint()
}

func TestWatchWaitsForAWriterAndFollowsSecrets(tt *testing.T) {
	t := byDefault(tt)
	a, b := t.markedPool("a"), t.markedPool("b")
	s := t.startService([]string{"--watch"}, a, b)
	ofB := t.pinged(b.Listen)

	// The first half is a valid file by itself, and would remove b.
	file, err := os.OpenFile(s.ConfigFile, os.O_WRONLY|os.O_TRUNC, 0)
	testbed.Check(t, err)
	_, err = file.WriteString(testbed.Config(a))
	testbed.Check(t, err)
	for range 40 { // two seconds, or four polls
		ofB.ExpectNothing()
	}
	secret := filepath.Join(testbed.Dir(t), "secret")
	guarded := t.idlePool()
	guarded.Settings = []string{"redis_auth_file: " + secret}
	_, err = file.WriteString(testbed.Config(b, guarded))
	testbed.Check(t, err)
	testbed.Check(t, file.Close())
	s.logged("reload failed", secret)

	for _, password := range []string{"first", "second one"} {
		testbed.Check(t, os.WriteFile(secret, []byte(password), 0o600))
		testbed.Eventually(t, "the password to work", func() bool {
			if !guarded.Listen.Accepts() {
				return false
			}
			c := testbed.Dial(t, guarded.Listen)
			defer c.Close()
			return c.Do("AUTH", password) == testbed.OK
		})
	}
	wantWho(ofB, "b")
}
