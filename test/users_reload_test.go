//go:build linux

package test

import (
	"testing"

	"nuthatch/internal/testbed"
)

func TestUsersRevokedOnReloadLoseTheirConnections(t *testing.T) {
	onEngines(t, []int{3}, func(t variant) {
		servers := t.redisServers(1)
		pool := t.redisPool(testbed.Addrs(servers), usersSetting(account("kept"), account("gone"), account("rotated"), account("narrowed")))
		s := t.startService([]string{"-v", "11"}, pool)
		type clients struct{ idle, subscribed, blocked *testbed.Conn }
		of := map[string]clients{}
		for _, user := range []string{"kept", "gone", "rotated", "narrowed"} {
			c := clients{s.dialAs(user), s.dialAs(user), s.dialAs(user)}
			c.subscribed.Do("SUBSCRIBE", "news")
			c.blocked.Send(testbed.Request("BLPOP", "jobs", "0"))
			of[user] = c
		}
		awaitBlocked(t, servers[0], len(of))

		pool.Settings[len(pool.Settings)-1] = usersSetting(account("kept"), "{name: rotated, password: new-sesame}",
			account("narrowed", "key_prefixes: ['mine:']"))
		s.reload(pool)
		for _, user := range []string{"gone", "rotated", "narrowed"} {
			of[user].subscribed.ExpectClosed()
			of[user].blocked.ReadAll()
		}
		of["gone"].idle.ExpectClosed()
		of["rotated"].idle.ExpectClosed()
		wantDenied(t, of["narrowed"].idle, "GET jobs")
		t.wantContains(s.dial().Do("AUTH", "gone", passwordOf("gone")), "-WRONGPASS")
		awaitBlocked(t, servers[0], 1)

		kept := of["kept"]
		kept.idle.Want(testbed.Int(1), "RPUSH", "jobs", "x")
		kept.blocked.Expect(testbed.Request("jobs", "x"))
		kept.idle.Do("PUBLISH", "news", "x")
		kept.subscribed.Expect(testbed.Request("message", "news", "x"))
		s.logged("closing client", "revoked", "user=gone")
		s.wantNoPassword()
	})
}
