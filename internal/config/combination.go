package config

import "nuthatch/internal/placement"

// A combination is a pool whose keys have each been read, and are yet to be
// checked against one another.
type combination struct {
	loader *loader
	pool   *Pool
	given  settings
	valid  map[string]bool
}

// refuse reports a problem with key if it applies. A key that has an error of
// its own gets no second one.
func (c combination) refuse(key string, applies bool, problem string) {
	if node := c.given[key]; applies && node != nil && c.valid[key] {
		c.loader.errorf(node, "%s %s", key, problem)
		c.valid[key] = false
	}
}

func (c combination) lookup(key string) (value, bool) {
	if c.given[key] == nil {
		return value{}, false
	}
	return c.loader.value(key, c.given[key]), true
}

func (c combination) check() {
	p := c.pool
	if !c.valid["redis"] || !c.valid["cluster"] || !c.valid["sentinels"] {
		return // the kind of pool is unknown
	}
	sentinel := p.HasSentinels()
	if !p.Redis {
		c.checkMemcached()
	}
	c.refuse("sentinels", p.Cluster, "is set in a cluster pool, which fails over by itself; keep one of cluster and sentinels")
	c.refuse("cluster_bus", p.ClusterBus && !p.Cluster, "needs a cluster; add cluster: true, or remove cluster_bus")
	for _, key := range append(passwordKeys("sentinel_auth"), "sentinel_user") {
		c.refuse(key, !sentinel, "is set in a pool with no sentinels; add sentinels, or remove "+key)
	}
	c.checkCredentials("sentinel_user", "sentinel_auth")
	c.checkCredentials("redis_user", "redis_auth")
	if p.RedisUser != "" {
		c.refuse("redis_db_strict", !p.RedisDBStrict && p.RedisDB > 0,
			"is false in a pool with redis_user, which always selects redis_db; remove one of redis_db and redis_db_strict")
		p.RedisDBStrict = true
	}
	c.refuse("read_from", p.ReadFrom != ReadMaster && !p.Cluster && !sentinel,
		"needs a pool that discovers its replicas; add cluster: true or sentinels, or remove read_from")
	switch {
	case p.Redis && p.Cluster:
		c.checkCluster()
	case p.Redis && sentinel:
		c.checkSentinel()
	}
	c.refuse("pin_prefixes", len(p.Placement.Pins) > 0 && p.Placement.Distribution == placement.Random,
		"cannot keep keys together under distribution: random; use ketama or modula, or remove pin_prefixes")
}

func (c combination) checkMemcached() {
	refuse := func(key string, applies bool) {
		c.refuse(key, applies, "is set in a memcached pool; add redis: true, or remove "+key)
	}
	for _, key := range append(passwordKeys("redis_auth"), "redis_user", "users", "sentinels") {
		refuse(key, true)
	}
	refuse("cluster", c.pool.Cluster)
	refuse("transactions", c.pool.TransactionsPerShard)
}

func (c combination) checkCluster() {
	p := c.pool
	const bySlot = "is set in a cluster pool, where the cluster's slots place the keys; "
	c.refuse("hash", p.Placement.Hash != placement.CRC16, bySlot+"remove hash")
	c.refuse("distribution", true, bySlot+"remove distribution")
	c.refuse("hash_tag", p.Placement.Tag != "{}", bySlot+`remove hash_tag, which is always "{}" there`)
	c.refuse("pin_prefixes", len(p.Placement.Pins) > 0, bySlot+"put a {tag} in the prefix instead")
	c.refuse("auto_eject_hosts", p.AutoEjectHosts, bySlot+"remove auto_eject_hosts")
	c.refuse("cross_shard", p.CrossShardFirstKey, "is first_key in a cluster pool, whose nodes refuse keys of several slots; remove cross_shard")
	c.refuse("redis_db", p.RedisDB > 0, "is set in a cluster pool, which has only database 0; remove redis_db")
	c.refuse("servers", p.hasUnixServer(),
		"has a unix socket in a cluster pool; give the host:port of one or more nodes")
	p.Placement = placement.Rule{Hash: placement.CRC16, Tag: "{}"}
}

func (c combination) checkSentinel() {
	p := c.pool
	if c.valid["servers"] {
		for _, item := range target(c.given["servers"]).Content {
			if _, name, _ := cutName(target(item).Value); name == "" {
				line := c.loader.value("servers", item)
				line.errorf("server %s has no name; with sentinels, end each line with a space and the name of its master", line)
			}
		}
	}
	c.refuse("redis_db_strict", !p.RedisDBStrict && p.RedisDB > 0,
		"is false in a pool with sentinels, which always selects redis_db; remove one of redis_db and redis_db_strict")
	if p.RedisDB > 0 && p.RedisAuth != "" && !p.RedisDBStrict {
		c.loader.warnf(c.given["redis_db"], "redis_db: %d is selected in a pool with sentinels, though nutcracker with redis_auth "+
			"keeps its data in database 0; remove redis_db to use such data, or set redis_db_strict: true", p.RedisDB)
	}
	p.RedisDBStrict = true
}
