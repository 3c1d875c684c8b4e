package test

import (
	"fmt"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

const password = "0123-open-sesame"

func TestRedisAuthGuardsThePoolAsAPasswordGuardsRedis(t *testing.T) {
	everywhere(t, func(t variant) {
		server := testbed.StartRedis(t, testbed.ServerOptions{Password: password})
		p := t.start(t.redisPool([]testbed.Addr{server.Addr}, "redis_auth: "+password), "-v", "11")
		for _, login := range [][]string{{"AUTH", password}, {"AUTH", "default", password}} {
			w := twins{t: t, proxied: p.dial(), direct: testbed.Dial(t, server.Addr)}
			for _, line := range []string{
				"GET k", "PING", "MGET a b", "AUTH wrong", "AUTH " + password[1:], "AUTH " + password + "x",
				"AUTH someone " + password, "AUTH", "SET k stranger",
			} {
				t.wantEqual(line, w.do(strings.Fields(line)...).Type, byte('-'))
			}
			t.wantEqual("AUTH", w.do(login...).Wire, testbed.OK)
			t.wantEqual("GET", w.do("GET", "k").Wire, testbed.Nil)
			w.do("AUTH", "wrong")
			w.do("GET", "k")
		}

		server.Restart()
		p.AwaitStat(0, poolName, "s0", "server_connections")
		p.dial().Exchange(testbed.Request("AUTH", password)+get("k"), testbed.OK+testbed.Nil)
		if strings.Contains(p.Log()+p.StatsText(), password) {
			t.Error("the password is in the log or the stats")
		}
	})
}

// A databaseCase is a pool with redis_db, and the database that nutcracker uses for it.
type databaseCase struct {
	name                       string
	addr                       func(testbed.T) testbed.Addr
	poolPassword, ownPassword  string
	configured, nutcrackersUse int
}

var databaseCases = []databaseCase{
	{name: "plain", addr: testbed.TCP, configured: 3, nutcrackersUse: 3},
	{name: "password", addr: testbed.TCP, poolPassword: password, ownPassword: password, configured: 3},
	{name: "password only on the pool", addr: testbed.TCP, poolPassword: password, configured: 3, nutcrackersUse: 3},
	{name: "unix socket", addr: testbed.Unix, configured: 3},
	{name: "no such database", addr: testbed.TCP, configured: 99},
}

func (d databaseCase) pool(t variant, server *testbed.Server, settings ...string) testbed.Pool {
	settings = append(settings, fmt.Sprint("redis_db: ", d.configured))
	if d.poolPassword != "" {
		settings = append(settings, "redis_auth: "+d.poolPassword)
	}
	return t.redisPool([]testbed.Addr{server.Addr}, settings...)
}

func (d databaseCase) dial(t variant, pool testbed.Pool) *testbed.Conn {
	c := testbed.Dial(t, pool.Listen)
	if d.poolPassword != "" {
		c.Want(testbed.OK, "AUTH", d.poolPassword)
	}
	return c
}

func keysInDatabase(server *testbed.Server, db int) string {
	c := server.Dial()
	c.Want(testbed.OK, "SELECT", fmt.Sprint(db))
	return keysOf(c, "*")
}

func TestRedisDBFindsTheDataWhereNutcrackerPutIt(t *testing.T) {
	everywhere(t, func(t variant) {
		for _, d := range databaseCases {
			server := testbed.StartRedis(t, testbed.ServerOptions{Addr: d.addr(t), Password: d.ownPassword})
			before := d.pool(t, server)
			testbed.StartNutcracker(t, testbed.ProxyOptions{Pools: []testbed.Pool{before}})
			d.dial(t, before).Want(testbed.OK, "SET", "old", d.name)

			after := d.pool(t, server)
			p := t.start(after)
			c := d.dial(t, after)
			c.Want(testbed.Bulk(d.name), "GET", "old")
			c.Want(testbed.OK, "SET", "new", d.name)
			t.wantEqual(d.name, keysInDatabase(server, d.nutcrackersUse), "new old")
			if d.nutcrackersUse != d.configured {
				p.AwaitLog("WARN", "redis_db_strict")
			}
		}
	})
}

func TestRedisDBStrictSelectsTheDatabaseOrFails(t *testing.T) {
	everywhere(t, func(t variant) {
		for _, d := range databaseCases {
			server := testbed.StartRedis(t, testbed.ServerOptions{Addr: d.addr(t), Password: d.ownPassword})
			pool := d.pool(t, server, "redis_db_strict: true")
			t.start(pool)
			reply := d.dial(t, pool).Do("SET", "k", "v")
			if d.configured < 16 {
				t.wantEqual(d.name, keysInDatabase(server, d.configured), "k")
			} else {
				t.wantContains(reply, "-ERR ", "DB index is out of range")
			}
			t.wantEqual(d.name+": database 0", keysInDatabase(server, 0), "")
		}
	})
}
