package test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

// run runs a proxy binary to its end and returns its standard error, which is
// where nutcracker prints everything.
func (t variant) run(wantStatus int, program string, args ...string) string {
	t.Helper()
	p := testbed.Start(t, testbed.Command{Program: program, Args: args})
	if status := p.Wait(); status != wantStatus || p.Stdout() != "" || testbed.Crashed(p.Stderr()) {
		t.Errorf("%q exited %d, want %d and no standard output\n%s%s", args, status, wantStatus, p.Stdout(), p.Stderr())
	}
	return p.Stderr()
}

// idlePool has a server that is not running.
func (t variant) idlePool() testbed.Pool { return t.redisPool([]testbed.Addr{testbed.TCP(t)}) }

func (t variant) linkNamedNutcracker() string {
	link := filepath.Join(testbed.Dir(t), "nutcracker")
	testbed.Check(t, os.Symlink(binary(t), link))
	return link
}

func TestHelpAndVersion(tt *testing.T) {
	t := byDefault(tt)
	t.wantContains(t.run(0, binary(t), "--version"), "This is nuthatch-")
	t.wantContains(t.run(0, binary(t), "-h"),
		"-h, --help", "-V, --version", "-t, --test-conf", "-d, --daemonize", "-D, --describe-stats", "-v, --verbose",
		"-o, --output", "-c, --conf-file", "-s, --stats-port", "-a, --stats-addr", "-i, --stats-interval", "-p, --pid-file",
		"-m, --mbuf-size", "--engine", "--workers", "--max-memory", "demo")
}

func TestFlagsAreJudgedAsNutcrackerJudgesThem(tt *testing.T) {
	t := byDefault(tt)
	file := testbed.WriteFile(t, "pools.yml", testbed.Config(t.idlePool()))
	log := filepath.Join(testbed.Dir(t), "log")
	for flags, status := range map[string]int{
		"-tv6": 0, "--test --verb=5": 0, "-td": 0, "-t stray": 0, "-t -v 99 -i 0 -m 512 -s 65535": 0, "-t --mbuf-size 16777216": 0,
		"-t -x": 1, "-t --nosuch": 1, "-t --stats=1": 1, "-t -m 511": 1, "-t -m 64k": 1, "-t -s 0": 1, "-t -s 65536": 1, "-t -v x": 1, "-t -v": 1,
	} {
		args := append([]string{"-c", file, "-o", log, "-p", log + ".pid"}, strings.Fields(flags)...)
		t.run(status, "nutcracker", args...)
		t.run(status, binary(t), args...)
	}
}

func TestAStrayWordIsLoggedAndTheProxyServes(tt *testing.T) {
	t := byDefault(tt)
	o := t.options(t.idlePool())
	o.Args = []string{"start"}
	p := t.startWith(o)
	p.dial().Want(testbed.Pong, "PING")
	t.wantContains(p.Logged(`msg="command line"`), "level=WARN", "ignoring", "start")
}

func TestBadFlagValueIsNamed(tt *testing.T) {
	t := byDefault(tt)
	file := testbed.WriteFile(t, "pools.yml", testbed.Config(t.idlePool()))
	for flag, value := range map[string]string{"--engine": "kqueue", "--workers": "-3", "--max-memory": "lots"} {
		complaint, _, _ := strings.Cut(t.run(1, binary(t), "-t", "-c", file, flag, value), "\n")
		t.wantContains(complaint, flag, value)
	}
}

func TestConfigCheckListsEveryProblem(tt *testing.T) {
	t := byDefault(tt)
	file := testbed.WriteFile(t, "pools.yml", fmt.Sprintf(`pool:
  listen: %s
  distrbution: ketama
  hash: sha1
  server_failure_limit: 4294967297
  servers:
    - %s:0
`, testbed.TCP(t), testbed.TCP(t)))
	t.wantContains(t.run(1, binary(t), "-t", "-c", file),
		file+":3:", "distribution", file+":4:", "sha1", "fnv1a_64", file+":5:", "4294967297", file+":7:",
		"configuration file '"+file+"' syntax is invalid")
	t.wantContains(t.run(1, binary(t), "-t", "-c", file+".absent"), file+".absent", "no such file")
}

func TestConfigCheckBindsAndDialsNothing(tt *testing.T) {
	t := byDefault(tt)
	mock := testbed.StartMock(t)
	pool := t.redisPool([]testbed.Addr{mock.Addr}, "preconnect: true")
	pool.Listen = mock.Addr // taken
	file := testbed.WriteFile(t, "pools.yml", testbed.Config(pool))
	t.wantContains(t.run(0, binary(t), "-t", "-c", file), "configuration file '"+file+"' syntax is ok")

	// Connections are accepted in order, so any earlier one is counted by now.
	testbed.Dial(t, mock.Addr).Want(testbed.Pong, "PING")
	t.wantEqual("connections besides the test's", mock.Accepted()-1, 0)
}

func TestOrdinaryYAMLServes(tt *testing.T) {
	t := byDefault(tt)
	server := testbed.StartRedis(t, testbed.ServerOptions{Addr: testbed.TCP6(t), Password: "0123"})
	first, second := testbed.TCP(t), testbed.TCP6(t)
	o := t.options(testbed.Pool{Listen: first})
	o.Config = strings.ReplaceAll(fmt.Sprintf("\ufeff"+`---
first:
  listen: %s
  redis: yes
  redis_auth: &password 0123
  hash: MD5
  timeout: 20s
  servers: &servers ["%s"]
second: {listen: "%s", redis: true, redis_auth: *password, servers: *servers}
`, first, server.Addr, second), "\n", "\r\n")
	t.startWith(o)
	for i, addr := range []testbed.Addr{first, second} {
		testbed.Dial(t, addr).Exchange("AUTH 0123\r\nINCR n\r\n", testbed.OK+testbed.Int(i+1))
	}
}

func TestStartIsLoggedWithEngineAndWorkers(t *testing.T) {
	everywhere(t, func(t variant) {
		t.wantContains(t.start(t.idlePool()).Logged("msg=started"), "engine="+t.engine+" ", fmt.Sprintf("workers=%d ", t.workers))
	})
}

func TestDefaultsAreTheBestEngineAndALoopbackStatsPort(tt *testing.T) {
	t := byDefault(tt)
	stats := testbed.TCP(t)
	file := testbed.WriteFile(t, "pools.yml", testbed.Config(t.idlePool()))
	p := testbed.Start(t, testbed.Command{Program: binary(t), Args: []string{"-c", file, "-s", strconv.Itoa(stats.Port)}})
	p.Await("its start", func() bool { return strings.Contains(p.Stderr(), "msg=started") })

	best := engines()[0]
	if runtime.GOOS == "linux" && uringBlocked() != nil {
		best = "epoll"
	}
	t.wantContains(p.Stderr(), "engine="+best, "stats="+stats.String())
	t.wantContains(testbed.Dial(t, stats).ReadAll(), `"service":"nutcracker"`)
}

func TestFailedStartSaysWhyAndLeavesNothing(tt *testing.T) {
	t := byDefault(tt)
	taken := testbed.StartMock(t).Addr
	unix := t.idlePool()
	unix.Name, unix.Listen = "a", testbed.Unix(t)
	clash := t.idlePool()
	clash.Listen = taken
	absent := filepath.Join(testbed.Dir(t), "absent", "file")

	for _, start := range []struct {
		pool testbed.Pool
		args []string
		want string
	}{
		{clash, nil, "address already in use"},
		{t.idlePool(), []string{"-s", strconv.Itoa(taken.Port)}, "address already in use"},
		{t.idlePool(), []string{"-o", absent}, absent},
		{t.idlePool(), []string{"-p", absent}, absent},
		{t.redisPool(nil), nil, "servers"},
	} {
		for _, mode := range [][]string{nil, {"-d"}} {
			o := t.options(unix, start.pool)
			o.Args = slices.Concat(mode, start.args)
			p := testbed.Launch(t, o)
			t.wantEqual(fmt.Sprint("exit status with ", o.Args), p.Wait(), 1)
			t.wantContains(p.Stderr(), start.want)
			t.wantGone(unix.Listen.Path, p.PidFile)
		}
	}
}

func (t variant) wantGone(paths ...string) {
	t.Helper()
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			t.Errorf("%s was left behind", path)
		}
	}
}

func TestDaemonServesOnceItsParentHasExited(t *testing.T) {
	everywhere(t, func(t variant) {
		pool := t.redisPool(testbed.Addrs(t.redisServers(1)))
		o := t.options(pool)
		o.Args = []string{"-d"}
		p := testbed.Launch(t, o)
		t.wantEqual("the parent's exit status", p.Wait(), 0)
		pid, err := strconv.Atoi(testbed.ReadFile(p.PidFile))
		testbed.Check(t, err)
		daemon, err := os.FindProcess(pid)
		testbed.Check(t, err)
		defer func() { _ = daemon.Kill() }() // it is not our child, so no cleanup ends it

		testbed.Dial(t, pool.Listen).Want(testbed.OK, "SET", "k", "v")
		testbed.Check(t, daemon.Signal(syscall.SIGTERM))
		testbed.Eventually(t, "the pid file to go", func() bool { return testbed.ReadFile(p.PidFile) == "" })
		if pool.Listen.Accepts() || testbed.Crashed(p.Log()) {
			t.Errorf("the daemon did not stop cleanly:\n%s", p.Log())
		}
	})
}

func TestUnderTheNameNutcracker(tt *testing.T) {
	t := byDefault(tt)
	link := t.linkNamedNutcracker()
	first, _, _ := strings.Cut(t.run(0, link, "-V"), "\n")
	t.wantEqual("first line of -V", first, "This is nutcracker-0.5.0")
	// Running with these defaults would touch the machine's own files.
	t.wantContains(t.run(0, link, "-h"),
		"/etc/nutcracker/nutcracker.yml", "/var/log/nutcracker/nutcracker.log", "/run/nutcracker/nutcracker.pid", "0.0.0.0")

	o := t.options(t.idlePool())
	o.Binary = link
	p := t.startWith(o)
	p.dial().Want(testbed.Pong, "PING")
	t.wantContains(p.StatsText(), `"version":"0.5.0"`)
	t.wantEqual("the init script's check", t.run(0, link, "-t", "-c", p.ConfigFile, "-o", p.LogFile, "-p", p.PidFile, "-d"),
		"nutcracker: configuration file '"+p.ConfigFile+"' syntax is ok\n")
}
