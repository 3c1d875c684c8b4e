package config

import (
	"time"

	"go.yaml.in/yaml/v3"
)

func defaultPool(name string) *Pool {
	return &Pool{
		Name:                 name,
		SilenceLimit:         time.Minute,
		Backlog:              512,
		ServerConnections:    1,
		ServerFailureLimit:   2,
		ServerRetryTimeout:   30 * time.Second,
		ExclusiveConnections: 1024,
		SlowlogThreshold:     10 * time.Millisecond,
	}
}

func (l *loader) readPool(name, body *yaml.Node) *Pool {
	pool := defaultPool(target(name).Value)
	l.pool = pool.Name
	defer func() { l.pool = "" }()

	given := l.settings(body)
	valid := map[string]bool{}
	for _, key := range keys {
		before := l.errors.count
		if node, ok := given[key.name]; ok && key.set != nil {
			key.set(pool, l.value(key.name, node))
		} else if key.example != "" {
			l.errorf(name, "%s is missing; add a line such as %s", key.name, key.example)
		}
		valid[key.name] = l.errors.count == before
	}
	c := combination{l, pool, given, valid}
	c.check()
	c.readClientTLS()
	c.readServerTLS()
	if valid["listen"] {
		l.claimListener(pool, given["listen"])
		c.warnOpenListener()
	}
	c.warnOfMasterName()
	l.warnUnappliedDB(pool, given["redis_db"])
	return pool
}

// warnUnappliedDB points out the two cases in which nutcracker ignores
// redis_db. They are kept, since selecting the database would hide the data.
func (l *loader) warnUnappliedDB(pool *Pool, at *yaml.Node) {
	if !pool.Redis || pool.RedisDB == 0 || pool.RedisDBStrict {
		return
	}
	const format = "redis_db: %d is not applied on %s, as in nutcracker: their data is in database 0; " +
		"remove redis_db to keep using that data, or set redis_db_strict: true to select database %[1]d"
	if pool.RedisAuth != "" && pool.HasTCPServer() {
		l.warnf(at, format, pool.RedisDB, "servers that require the redis_auth password")
	}
	if pool.hasUnixServer() {
		l.warnf(at, format, pool.RedisDB, "unix-socket servers")
	}
}
