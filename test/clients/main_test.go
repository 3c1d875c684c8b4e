//go:build clients

package clients

import (
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

const (
	shardCount = 3
	keyCount   = 30 // enough to reach every shard
	runLimit   = 2 * time.Minute
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "nuthatch-build")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	if binary, err = testbed.Build(dir); err != nil {
		log.Panic(err)
	}
	m.Run()
}

// A pool is a running proxy and its servers.
type pool struct {
	*testing.T
	addr     testbed.Addr
	password string
	servers  []*testbed.Server
	proxy    *testbed.Proxy
}

func redisPool(t *testing.T, password string, settings ...string) *pool {
	t.Helper()
	p := &pool{T: t, password: password}
	for range shardCount {
		p.servers = append(p.servers, testbed.StartRedis(t, testbed.ServerOptions{Password: password}))
	}
	if password != "" {
		settings = append([]string{"redis_auth: " + password}, settings...)
	}
	p.start(true, settings)
	return p
}

func memcachedPool(t *testing.T, settings ...string) *pool {
	t.Helper()
	p := &pool{T: t}
	for range shardCount {
		p.servers = append(p.servers, testbed.StartMemcached(t, testbed.ServerOptions{}))
	}
	p.start(false, settings)
	return p
}

func (p *pool) start(redis bool, settings []string) {
	p.Helper()
	p.addr = testbed.TCP(p)
	p.proxy = testbed.StartNuthatch(p, testbed.ProxyOptions{Binary: binary, Workers: 2, MinWorkers: 2, Pools: []testbed.Pool{{
		Name: "main", Listen: p.addr, Redis: redis, Settings: settings,
		Servers: testbed.ServerLines(testbed.Addrs(p.servers)...),
	}}})
}

// withAndWithoutPassword runs test on two Redis pools that have no other setting.
func withAndWithoutPassword(t *testing.T, test func(*pool)) {
	t.Parallel()
	for name, password := range map[string]string{"open": "", "password": "sesame"} {
		t.Run(name, func(t *testing.T) {
			p := redisPool(t, password)
			p.recordHandshakes()
			test(p)
			p.wantKeysOnEveryShard()
		})
	}
}

func (p *pool) wantKeysOnEveryShard() {
	p.Helper()
	for i, server := range p.servers {
		if server.Do("DBSIZE") == testbed.Int(0) {
			p.Errorf("shard %d has no keys", i)
		}
	}
}

// Debian's Python libraries are visible only to Debian's interpreter.
var interpreters = map[string]string{".py": "/usr/bin/python3", ".js": "node", ".php": "php", ".rb": "/usr/bin/ruby"}

// drive runs a driver to its end.
func (p *pool) drive(script string) {
	p.Helper()
	path, err := filepath.Abs(filepath.Join("testdata", script))
	testbed.Check(p, err)
	args := []string{path, strconv.Itoa(p.addr.Port)}
	if p.password != "" {
		args = append(args, p.password)
	}
	driver := p.run(testbed.Command{
		Program: interpreters[filepath.Ext(script)], Args: args,
		Env: []string{"PYTHONDONTWRITEBYTECODE=1", "PYTHONOPTIMIZE="}, // optimising removes the assertions
	})
	p.Log(strings.TrimSpace(driver.Stdout() + driver.Stderr()))
}

func (p *pool) run(command testbed.Command) *testbed.Process {
	p.Helper()
	process := testbed.Start(p, command)
	if status := process.WaitFor(runLimit); status != 0 {
		p.Fatalf("%s ended with status %d\n%s%s", command.Program, status, process.Stdout(), process.Stderr())
	}
	return process
}

// spread returns keys that lie on every shard.
func spread() []string {
	keys := make([]string, keyCount)
	for i := range keys {
		keys[i] = strconv.Itoa(i) + ":spread"
	}
	return keys
}
