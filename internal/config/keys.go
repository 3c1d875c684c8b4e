package config

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"nuthatch/internal/placement"
)

// A key is one setting of a pool. A new one is a row in keys, a field in Pool
// and a row in docs/configuration.md.
type key struct {
	name    string
	set     func(*Pool, value) // nil for a key that is read together with others
	example string             // makes the key required, and is shown when it is missing
	secret  bool               // no message may show the value
}

// keys are read in this order, so a setter can rely on those above it.
var keys = []key{
	{name: "listen", set: setListen, example: `"listen: 127.0.0.1:22121"`},
	{name: "servers", set: setServers, example: `"servers: [127.0.0.1:6379:1]"`},
	{name: "redis", set: func(p *Pool, v value) { p.Redis = v.boolean() }},

	{name: "hash", set: func(p *Pool, v value) {
		p.Placement.Hash, _ = placement.ParseHash(v.oneOf(placement.HashNames()...))
	}},
	{name: "distribution", set: func(p *Pool, v value) {
		p.Placement.Distribution, _ = placement.ParseDistribution(v.oneOf(placement.DistributionNames()...))
	}},
	{name: "hash_tag", set: setHashTag},
	{name: "pin_prefixes", set: setPins},
	{name: "hash_bytes", set: func(p *Pool, v value) {
		p.Placement.UnsignedBytes = v.oneOf("signed", "unsigned") == "unsigned"
	}},
	{name: "cross_shard", set: func(p *Pool, v value) {
		p.CrossShardFirstKey = v.oneOf("refuse", "first_key") == "first_key"
	}},

	{name: "redis_user", set: func(p *Pool, v value) { p.RedisUser, _ = v.text("the name of an ACL user of the servers") }},
	{name: "redis_auth", set: func(p *Pool, v value) { p.RedisAuth = v.password() }, secret: true},
	{name: "redis_auth_file", set: func(p *Pool, v value) { p.RedisAuth = v.passwordFile() }},
	{name: "redis_auth_env", set: func(p *Pool, v value) { p.RedisAuth = v.passwordEnv() }},
	{name: "redis_db", set: func(p *Pool, v value) { p.RedisDB = v.number(0) }},
	{name: "redis_db_strict", set: func(p *Pool, v value) { p.RedisDBStrict = v.boolean() }},

	{name: "allow_commands", set: setAllowCommands},
	{name: "deny_commands", set: setDenyCommands},
	{name: "transactions", set: func(p *Pool, v value) {
		p.TransactionsPerShard = v.oneOf("single_shard", "per_shard") == "per_shard"
	}},
	{name: "exclusive_connections", set: func(p *Pool, v value) { p.ExclusiveConnections = v.number(1) }},

	{name: "cluster", set: func(p *Pool, v value) { p.Cluster = v.boolean() }},
	{name: "cluster_bus", set: func(p *Pool, v value) { p.ClusterBus = v.boolean() }},
	{name: "sentinels", set: setSentinels},
	{name: "sentinel_user", set: func(p *Pool, v value) { p.SentinelUser, _ = v.text("the name of a Sentinel ACL user") }},
	{name: "sentinel_auth", set: func(p *Pool, v value) { p.SentinelAuth = v.password() }, secret: true},
	{name: "sentinel_auth_file", set: func(p *Pool, v value) { p.SentinelAuth = v.passwordFile() }},
	{name: "sentinel_auth_env", set: func(p *Pool, v value) { p.SentinelAuth = v.passwordEnv() }},
	{name: "read_from", set: func(p *Pool, v value) {
		p.ReadFrom = ReadFrom(max(slices.Index(readFromNames, v.oneOf(readFromNames...)), 0))
	}},

	{name: "backlog", set: func(p *Pool, v value) { p.Backlog = v.number(0) }},
	{name: "tcpkeepalive", set: func(p *Pool, v value) { p.TCPKeepAlive = v.boolean() }},
	{name: "reuseport", set: func(p *Pool, v value) { p.ReusePort = v.boolean() }},
	{name: "max_clients", set: func(p *Pool, v value) { p.MaxClients = v.number(0) }},
	{name: "client_connections", set: setClientConnections},
	{name: "server_connections", set: setServerConnections},
	{name: "preconnect", set: func(p *Pool, v value) { p.Preconnect = v.boolean() }},

	{name: "timeout", set: func(p *Pool, v value) { p.Timeout, p.SilenceLimit = v.duration(), 0 }},
	{name: "auto_eject_hosts", set: func(p *Pool, v value) { p.AutoEjectHosts = v.boolean() }},
	{name: "server_failure_limit", set: func(p *Pool, v value) { p.ServerFailureLimit = max(v.number(0), 1) }},
	{name: "server_retry_timeout", set: func(p *Pool, v value) { p.ServerRetryTimeout = v.duration() }},
	{name: "partial_reads", set: func(p *Pool, v value) { p.PartialReads = v.boolean() }},

	{name: "users", set: setUsers},
	{name: "tls_cert"},
	{name: "tls_key"},
	{name: "tls_client_ca"},
	{name: "server_tls"},
	{name: "server_tls_ca"},
	{name: "server_tls_cert"},
	{name: "server_tls_key"},
	{name: "server_tls_name"},
	{name: "server_tls_verify"},

	{name: "key_names", set: func(p *Pool, v value) { p.HideKeyNames = !v.boolean() }},
	{name: "slowlog_threshold", set: func(p *Pool, v value) { p.SlowlogThreshold = v.duration() }},
}

func findKey(name string) *key {
	if i := slices.IndexFunc(keys, func(k key) bool { return k.name == name }); i >= 0 {
		return &keys[i]
	}
	return nil
}

func keyNames() []string {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = key.name
	}
	return names
}

func setHashTag(p *Pool, v value) {
	const want = `exactly two bytes, such as "{}"`
	// Without quotes, the usual tags are an empty mapping and an empty list.
	switch empty := len(v.node.Content) == 0; {
	case empty && v.node.Kind == yaml.MappingNode:
		p.Placement.Tag = "{}"
	case empty && v.node.Kind == yaml.SequenceNode:
		p.Placement.Tag = "[]"
	default:
		text, ok := v.text(want)
		if ok && len(text) != 2 {
			v.reject(want)
		}
		p.Placement.Tag = text
	}
}

func setPins(p *Pool, v value) {
	for item := range v.list(`a list of prefixes, such as ["bull:", "celery"]`) {
		if prefix, ok := item.text("a prefix of one or more bytes, in quotes if it ends in a colon"); ok {
			p.Placement.Pins = appendNew(p.Placement.Pins, prefix)
		}
	}
}

func setClientConnections(p *Pool, v value) {
	p.ClientConnections = v.number(0)
	if p.ClientConnections > 0 {
		v.warnf("client_connections: %d limits nothing, as in nutcracker: passing it is only logged; "+
			"use max_clients to refuse clients", p.ClientConnections)
	}
}

// maxServerConnections bounds what each worker keeps for each server. More is
// no error, because nutcracker accepts any number.
const maxServerConnections = 1024

func setServerConnections(p *Pool, v value) {
	n := v.number(1)
	if n > maxServerConnections {
		v.warnf("server_connections: %d is lowered to the limit of %d", n, maxServerConnections)
	}
	p.ServerConnections = min(n, maxServerConnections)
}
