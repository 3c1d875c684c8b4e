package config

import (
	"strings"
	"testing"

	"nuthatch/internal/placement"
)

// redisFile has one setting on each line from the fifth, given with ; between them.
func redisFile(settings string) string {
	return "p:\n  listen: 127.0.0.1:22121\n  servers: [192.0.2.1:6379:1 m]\n  redis: true\n  " + strings.ReplaceAll(settings, ";", "\n  ") + "\n"
}

func TestCommandAndDiscoveryKeys(t *testing.T) {
	for settings, edit := range map[string]func(*Pool){
		"allow_commands: [KEYS, flushdb, keys];deny_commands: [Eval, script  flush, script|kill]": func(p *Pool) {
			p.AllowCommands, p.DenyCommands = []string{"keys", "flushdb"}, []string{"eval", "script|flush", "script|kill"}
		},
		"transactions: per_shard;exclusive_connections: 8;pin_prefixes: ['B:', a]": func(p *Pool) {
			p.TransactionsPerShard, p.ExclusiveConnections, p.Placement.Pins = true, 8, []string{"B:", "a"}
		},
		"allow_commands: [];cluster: false;cluster_bus: false;read_from: master": func(*Pool) {},
		"cluster: true;cluster_bus: true;read_from: replica;hash_tag: {};auto_eject_hosts: false": func(p *Pool) {
			p.Cluster, p.ClusterBus, p.ReadFrom, p.Placement = true, true, ReadReplica, placement.Rule{Hash: placement.CRC16, Tag: "{}"}
		},
		"sentinels: [h:1, '[::1]:2'];sentinel_user: U;sentinel_auth: 01;read_from: prefer_replica;redis_db: 2": func(p *Pool) {
			p.Sentinels = []Server{{Name: "h:1", Weight: 1, Host: "h", Port: 1}, {Name: "[::1]:2", Weight: 1, Host: "::1", Port: 2}}
			p.SentinelUser, p.SentinelAuth, p.ReadFrom, p.RedisDB, p.RedisDBStrict = "U", "01", ReadPreferReplica, 2, true
		},
	} {
		cfg := parse(t, redisFile(settings))
		want := pool("p", "127.0.0.1:22121", edit, Server{Name: "m", Weight: 1, Host: "192.0.2.1", Port: 6379})
		want.Redis = true
		checkPools(t, cfg.Pools, []*Pool{want})
		checkLines(t, cfg.Warnings)
	}
}

func TestCombinationsThatMakeNoSense(t *testing.T) {
	for file, want := range map[string]string{
		redisFile("cluster: true;hash_tag: '[]'"):                       "f:6: …remove hash_tag",
		redisFile("cluster: true;hash: md5"):                            "f:6: …remove hash",
		redisFile("cluster: true;distribution: ketama"):                 "f:6: …remove distribution",
		redisFile("cluster: true;auto_eject_hosts: true"):               "f:6: …remove auto_eject_hosts",
		redisFile("cluster: true;pin_prefixes: [a]"):                    "f:6: …put a {tag}",
		redisFile("cluster: true;cross_shard: first_key"):               "f:6: …remove cross_shard",
		redisFile("cluster: true;redis_db: 1"):                          "f:6: …only database 0",
		redisFile("cluster: true;sentinels: [h:1]"):                     "f:6: …keep one of cluster and sentinels",
		redisFile("cluster: ture;cluster_bus: true"):                    `f:5: …did you mean "true"`,
		redisFile("cluster_bus: true"):                                  "f:5: …add cluster: true",
		redisFile("read_from: replica"):                                 "f:5: …add cluster: true or sentinels",
		redisFile("sentinel_auth: x"):                                   "f:5: …no sentinels",
		redisFile("sentinels: [h:1];sentinel_user: u"):                  "f:6: …add sentinel_auth",
		redisFile("sentinels: [h:1];redis_db: 1;redis_db_strict: no"):   "f:7: …always selects redis_db",
		redisFile("sentinels: []"):                                      "f:5: …one or more addresses",
		redisFile("sentinels: [h:26379:1]"):                             "f:5: …no weight or name",
		redisFile("sentinels: [h]"):                                     "f:5: …want host:port",
		redisFile("sentinel_auth hunter2: x"):                           `f:5: …"sentinel_auth (hidden)"`,
		redisFile("distribution: random;pin_prefixes: [a]"):             "f:6: …cannot keep keys together",
		redisFile("pin_prefixes: ['']"):                                 "f:5: …one or more bytes",
		redisFile("allow_commands: keys"):                               "f:5: …want a list",
		redisFile("allow_commands: [flush_all]"):                        `f:5: …did you mean "flushall"`,
		redisFile("allow_commands: [keys];deny_commands: [KEYS]"):       "f:6: …in both",
		redisFile("deny_commands: [a b c]"):                             "f:5: …want a command",
		redisFile("exclusive_connections: 0"):                           "f:5: …from 1",
		head + "  redis: true\n  sentinels: [h:1]\n":                    "f:3: …has no name",
		head + "  cluster: true\n":                                      "f:4: …memcached pool",
		head + "  sentinels: [h:1]\n":                                   "f:4: …memcached pool",
		head + "  transactions: per_shard\n":                            "f:4: …memcached pool",
		head + "  allow_commands: [keys]\n":                             "f:4: …want one of flush_all",
		"p: {listen: h:1, redis: true, cluster: true, servers: [/a:1]}": "f:1: …unix socket in a cluster pool",
	} {
		checkLines(t, problems(t, file), want)
	}
}

func TestCommandAndDiscoveryWarnings(t *testing.T) {
	for file, want := range map[string]string{
		redisFile("deny_commands: [graph.query]"):               "f:5: …not a command of Redis",
		redisFile("deny_commands: [script flash]"):              "f:5: …not a command of Redis",
		head + "  deny_commands: [delte, mg]\n":                 `f:4: …did you mean "delete"`,
		redisFile("sentinels: [h:1];redis_db: 1;redis_auth: x"): "f:6: …is selected in a pool with sentinels",
	} {
		checkLines(t, parse(t, file).Warnings, want)
	}
}
