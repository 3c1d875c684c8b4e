package config

import (
	"errors"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"
)

// This file recognises what twemproxy's forks added to the format. None of it is
// accepted, since it may place keys in other ways; it only gets a true message.

const ofAFork = "comes from a fork of twemproxy"

const (
	useReplicas = "nuthatch finds replicas by itself with sentinels or cluster: true, and read_from sends reads to them"
	otherPlaces = "nuthatch cannot place keys as that fork does, so existing data must be copied into a new pool"
)

// forkKeys are the forks' keys of a pool, with what to do about each.
var forkKeys = []struct {
	names  []string
	remedy string
}{
	{[]string{"rediscluster", "redis_cluster"}, "for a Redis Cluster, write cluster: true"},
	{[]string{"password", "redis_password", "redis_requirepass"}, "put the servers' password in redis_auth, and the clients' in users if it differs"},
	{[]string{"redis_master", "read_prefer", "writeservers", "backupservers"}, useReplicas},
	{[]string{"groups"}, `list each master under servers, as in "- 10.0.0.1:6379:1 NAME", with the name that its sentinels use`},
	{[]string{"sentinel_heartbeat"}, "remove it: sentinels are asked every second"},
	{[]string{"protocol", "data_store"}, "write redis: true for Redis, or nothing for memcached"},
	{[]string{"tcpkeepidle", "tcpkeepintvl", "tcpkeepcnt"}, "remove it: tcpkeepalive: true has no settings"},
	{[]string{"slow_req_duration"}, "use slowlog_threshold"},
	{[]string{"zookeeperservers"}, "nuthatch does not read ZooKeeper; list the servers under servers"},
	{
		[]string{"failover", "replication_from", "replication_mode", "write_back_mode", "penetrate_mode"},
		"nuthatch sends no request from one pool to another",
	},
	{
		[]string{
			"dyn_listen", "dyn_port", "dyn_seeds", "dyn_seed_provider", "dyn_connections", "dyn_read_timeout", "dyn_write_timeout",
			"datacenter", "rack", "tokens", "gos_interval", "secure_server_option", "pem_key_file",
		},
		"nuthatch does not replicate between nodes as Dynomite does",
	},
}

// forkChoices are the forks' values of keys that nuthatch has too.
var forkChoices = map[string][]string{
	"distribution": {"modhash", "range"},
	"hash":         {"murmur_64"},
}

// refuseForkKey reports whether name is a fork's key, and if so records the error.
func (l *loader) refuseForkKey(name *yaml.Node) bool {
	text := target(name).Value
	for _, group := range forkKeys {
		if slices.Contains(group.names, text) {
			l.errorf(name, "the key %s %s; %s", text, ofAFork, group.remedy)
			return true
		}
	}
	return false
}

// refuseSection reports whether a top-level entry is a section and no pool, and
// if so records the error. A pool may have any name, so the keys decide.
func (l *loader) refuseSection(name, body *yaml.Node) bool {
	var pools [][2]*yaml.Node
	for key, value := range entries(body) {
		if text := target(key).Value; text == "<<" || findKey(text) != nil {
			return false
		}
		if l.charge(key); l.exhausted() {
			return true
		}
		if hasKey(target(value), "listen") {
			pools = append(pools, [2]*yaml.Node{key, target(value)})
		}
	}
	switch text := target(name).Value; {
	case len(pools) > 0:
		l.errorf(name, "%s holds pools, as in some forks of twemproxy; remove this line, and unindent the pools so that each name starts its line", quote(text))
		for _, pool := range pools {
			l.readPool(pool[0], pool[1]) // for its errors
		}
	case text == "global":
		l.errorf(name, "the global section %s; remove it, and set the process up with flags such as --workers and --drain-timeout, "+
			"and its user and limits in the service's unit", ofAFork)
	default:
		return false
	}
	return true
}

var slotRange = regexp.MustCompile(`^\d+-\d+$`)

// explainExtraWords says what is wrong with the words after a server's address,
// where there should be at most a name.
func explainExtraWords(words []string) error {
	switch last := words[len(words)-1]; {
	case slices.ContainsFunc(words, slotRange.MatchString):
		return errors.New("a range of slots " + ofAFork + "; " + otherPlaces + ", unless the servers are a Redis Cluster, which needs only cluster: true")
	case last == "master" || last == "slave":
		return errors.New("a role after the name " + ofAFork + "; list only the masters: " + useReplicas)
	}
	return errors.New("more than one word follows the address; want at most a name, with no space in it")
}

// warnOfMasterName points out a file that is valid in nutcracker and in a fork,
// and means something else in each.
func (c combination) warnOfMasterName() {
	p := c.pool
	if p.Redis && !p.Cluster && !p.HasSentinels() && len(p.Servers) > 1 &&
		slices.ContainsFunc(p.Servers, func(s Server) bool { return s.Name == "master" }) {
		c.loader.warnf(c.given["servers"], `the server named "master" is one server among the others, as in nutcracker, and they get writes too; `+
			"if they are its replicas, as in some forks of twemproxy, list only the master: %s", useReplicas)
	}
}
