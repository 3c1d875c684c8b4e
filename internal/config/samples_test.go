package config

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/placement"
)

const ms = time.Millisecond

// pool returns the defaults, spelt out apart from the loader's, as changed by edit.
func pool(name, listen string, edit func(*Pool), servers ...Server) *Pool {
	p := &Pool{
		Name: name, Listen: Listen{Network: "tcp", Address: listen}, Servers: servers,
		SilenceLimit: 60 * time.Second, Backlog: 512, ServerConnections: 1,
		ServerFailureLimit: 2, ServerRetryTimeout: 30000 * ms, ExclusiveConnections: 1024, SlowlogThreshold: 10 * time.Millisecond,
	}
	if strings.HasPrefix(listen, "/") {
		p.Listen.Network = "unix"
	}
	if edit != nil {
		edit(p)
	}
	if p.Timeout != 0 {
		p.SilenceLimit = 0
	}
	return p
}

func tcp(name, host string, port uint16, weight uint32) Server {
	return Server{Name: name, Host: host, Port: port, Weight: weight}
}

func eject(p *Pool, limit int, retry time.Duration) {
	p.AutoEjectHosts, p.ServerFailureLimit, p.ServerRetryTimeout = true, limit, retry
}

const pods = ".redis-headless.cache.svc.cluster.local"

var plainServer = tcp("192.0.2.1:6379", "192.0.2.1", 6379, 1)

var samples = map[string][]*Pool{
	"ansible-all-keys.yml": {pool("app_cache", "0.0.0.0:22121", func(p *Pool) {
		p.Placement = placement.Rule{Hash: placement.CRC32a, Distribution: placement.Modula, Tag: "::"}
		p.Redis, p.RedisAuth, p.Timeout, p.Preconnect, p.ServerConnections = true, "123456", 400*ms, true, 4
	}, tcp("cache8", "203.0.113.23", 6379, 1), tcp("cache9", "203.0.113.22", 6379, 2), tcp("cache10", "203.0.113.21", 6379, 1))},

	"bool-yes.yml":        {pool("pool", "127.0.0.1:22121", func(p *Pool) { p.Redis = true }, plainServer)},
	"document-marker.yml": {pool("pool", "127.0.0.1:22121", nil, plainServer)},
	"missing-weight.yml":  {pool("pool", "127.0.0.1:22121", nil, plainServer)},
	"minimal.yml":         {pool("cache", "127.0.0.1:11212", nil, tcp("192.0.2.10", "192.0.2.10", 11211, 1))},

	"crlf-presharded.yml": {pool("presharded", "127.0.0.1:22121", func(p *Pool) {
		p.Redis, p.Placement = true, placement.Rule{Hash: placement.CRC16, Distribution: placement.Modula}
	}, tcp("shard-a", "192.0.2.31", 6379, 1), tcp("shard-b", "192.0.2.31", 6379, 1),
		tcp("shard-c", "192.0.2.32", 6379, 1), tcp("shard-d", "192.0.2.32", 6379, 1))},

	"docker-entrypoint.yml": {pool("ratelimit", "0.0.0.0:6380", func(p *Pool) {
		p.Redis, p.RedisDB, p.Timeout = true, 2, 2000*ms
		eject(p, 2, 2000*ms)
	}, tcp("redis_a:6379", "redis_a", 6379, 1), tcp("redis_b:6379", "redis_b", 6379, 1))},

	"helm-statefulset.yml": {pool("default", "0.0.0.0:6379", func(p *Pool) {
		p.Redis, p.RedisAuth, p.Timeout, p.TCPKeepAlive = true, `s3cr3t: #with "odd" chars`, 1000*ms, true
		p.Placement.Tag = "{}"
	}, tcp("redis-0", "redis-0"+pods, 6379, 1), tcp("redis-1", "redis-1"+pods, 6379, 1),
		tcp("redis-2", "redis-2"+pods, 6379, 1), tcp("redis-10", "redis-10"+pods, 6379, 1))},

	"k8s-sidecar.yml": {pool("redis", "localhost:6379", func(p *Pool) {
		p.Redis, p.Timeout, p.Placement.Hash = true, 300*ms, placement.Murmur
		eject(p, 2, 4000*ms)
	}, tcp("store-0.store:6379", "store-0.store", 6379, 1), tcp("store-1.store:6379", "store-1.store", 6379, 1),
		tcp("store-2.store:6379", "store-2.store", 6379, 1))},

	"libmemcached-compat.yml": {pool("php", "127.0.0.1:11211", func(p *Pool) {
		p.Timeout, p.Placement.Hash = 200*ms, placement.MD5
		eject(p, 5, 10000*ms)
	}, tcp("mc1.example.com", "mc1.example.com", 11211, 4), tcp("mc2.example.com", "mc2.example.com", 11211, 4),
		tcp("mc3.example.com", "mc7.example.com", 11211, 8), tcp("mc2.example.com:11212", "mc2.example.com", 11212, 2))},

	"multi-pool.yml": {
		pool("bulk", "/tmp/bulk.sock", nil,
			tcp("192.0.2.15:11214", "192.0.2.15", 11214, 100000), tcp("192.0.2.15:11215", "192.0.2.15", 11215, 1)),
		pool("sessions", "127.0.0.1:22121", func(p *Pool) {
			p.Redis = true
			eject(p, 1, 5000*ms)
		}, tcp("192.0.2.11:6379", "192.0.2.11", 6379, 1)),
		pool("fragments", "127.0.0.1:22123", func(p *Pool) {
			p.Placement.Hash, p.Timeout, p.Backlog, p.Preconnect = placement.Hsieh, 150*ms, 2048, true
			eject(p, 3, 3000*ms)
		}, tcp("192.0.2.14:11212", "192.0.2.14", 11212, 1), tcp("192.0.2.14:11213", "192.0.2.14", 11213, 1)),
		pool("timelines", "127.0.0.1:22122", func(p *Pool) {
			p.Redis, p.Timeout, p.Placement.Tag = true, 500*ms, "{}"
		}, tcp("server1", "192.0.2.12", 6380, 1), tcp("server2", "192.0.2.12", 6381, 1), tcp("server3", "192.0.2.13", 6380, 1)),
	},

	"puppet-wiki-farm.yml": {
		pool("mc-unix", "/var/run/nutcracker/nutcracker.sock", func(p *Pool) {
			p.Listen.Mode, p.Placement.Hash, p.Preconnect, p.Timeout = 0o666, placement.MD5, true, 250*ms
			eject(p, 3, 30000*ms)
		}, tcp("198.51.100.9", "198.51.100.9", 11211, 1), tcp("198.51.100.80", "198.51.100.80", 11211, 1),
			tcp("198.51.100.81", "198.51.100.81", 11211, 1), tcp("198.51.100.102", "198.51.100.102", 11211, 1)),
		pool("redis_main", "/var/run/nutcracker/redis_main.sock", func(p *Pool) {
			p.Listen.Mode, p.Placement.Hash, p.Timeout = 0o666, placement.MD5, 1000*ms
			p.Redis, p.RedisAuth = true, "example-password"
			eject(p, 3, 30000*ms)
		}, tcp(`"shard01"`, "198.51.100.80", 6379, 1), tcp(`"shard02"`, "198.51.100.81", 6379, 1),
			tcp(`"shard03"`, "198.51.100.82", 6379, 1)),
	},

	"read-replicas.yml": {
		pool("read", "127.0.0.1:6378", func(p *Pool) {
			p.Redis, p.Timeout, p.Placement.Distribution = true, 2000*ms, placement.Random
			p.ServerConnections, p.ClientConnections = 8, 4096
			eject(p, 1, 30000*ms)
		}, tcp("replica-a.redis.example.com:6379", "replica-a.redis.example.com", 6379, 1),
			tcp("replica-b.redis.example.com:6379", "replica-b.redis.example.com", 6379, 1)),
		pool("write", "127.0.0.1:6379", func(p *Pool) { p.Redis, p.Timeout = true, 2000*ms },
			tcp("primary.redis.example.com:6379", "primary.redis.example.com", 6379, 1)),
	},

	"unix-and-ipv6.yml": {
		pool("v6", "[::1]:22121", func(p *Pool) { p.Redis = true },
			tcp("eleven", "2001:db8::11", 6379, 1), tcp("2001:db8::10:6379", "2001:db8::10", 6379, 1)),
		pool("local", "/run/nutcracker/local.sock", func(p *Pool) {
			p.Listen.Mode, p.Redis, p.Placement = 0o660, true, placement.Rule{Hash: placement.Jenkins, Tag: "$$"}
		}, Server{Name: "second", Weight: 2, Path: "/run/redis/b.sock"},
			Server{Name: "/run/redis/a.sock:", Weight: 1, Path: "/run/redis/a.sock"}),
	},
}

func checkPools(t *testing.T, got, want []*Pool) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d pools, want %d", len(got), len(want))
	}
	for i := range want {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Errorf("pool %d:\n got %+v, password %q\nwant %+v, password %q",
				i, *got[i], string(got[i].RedisAuth), *want[i], string(want[i].RedisAuth))
		}
	}
}

func glob(t testing.TB, pattern string) []string {
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file matches %s: %v", pattern, err)
	}
	return paths
}

func read(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestSamplesLoad(t *testing.T) {
	for _, path := range glob(t, "testdata/*.yml") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			cfg, err := Load(path)
			if err != nil {
				t.Fatal(err)
			}
			checkPools(t, cfg.Pools, samples[filepath.Base(path)])
			if warned := len(cfg.Warnings) > 0; warned != (strings.HasSuffix(path, "read-replicas.yml") || strings.HasSuffix(path, "docker-entrypoint.yml")) {
				t.Errorf("warnings: %q", cfg.Warnings)
			}
		})
	}
	if !bytes.Contains(read(t, "testdata/crlf-presharded.yml"), []byte("\r\n")) {
		t.Error("the CRLF sample lost its line ends")
	}
}

func TestInvalidSamplesSayWhatIsWrong(t *testing.T) {
	want := map[string]string{
		"auth-on-memcached.yml":       `4: pool "pool": redis_auth is set in a memcached pool; add redis: true`,
		"duplicate-key.yml":           `5: pool "pool": hash is already given on line 4`,
		"duplicate-listen.yml":        `7: pool "other": listen address "127.0.0.1:22121" belongs to pool "pool"`,
		"duplicate-server.yml":        `6: pool "pool": server "192.0.2.1:6379:2" has the node name "192.0.2.1:6379", like the one on line 5`,
		"hash-tag-length.yml":         `4: pool "pool": hash_tag has "{"; want exactly two bytes`,
		"missing-listen.yml":          `2: pool "pool": listen is missing`,
		"no-servers.yml":              `2: pool "pool": servers is missing`,
		"unknown-hash.yml":            `4: pool "pool": hash has "murmur3"; want one of fnv1a_64,`,
		"unknown-key.yml":             `4: pool "pool": unknown key "sentinels_timeout"; want one of listen, servers,`,
		"zero-server-connections.yml": `4: pool "pool": server_connections has "0"; want a whole number from 1`,
		"zero-weight.yml":             `5: pool "pool": server "192.0.2.1:6379:0": bad weight; want a whole number from 1`,
	}
	for _, path := range glob(t, "testdata/invalid/*.yml") {
		_, err := Load(path)
		text, listed := want[filepath.Base(path)]
		if !listed || err == nil || !strings.HasPrefix(err.Error(), path+":"+text) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s:\n got %v\nwant one line that begins %s", path, err, text)
		}
	}
}
