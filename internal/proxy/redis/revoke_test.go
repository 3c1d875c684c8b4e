package redis_test

import (
	"strings"
	"testing"

	"nuthatch/internal/config"
	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/testbed"
)

const queued = "+QUEUED\r\n"

// reloadUnseen publishes a configuration without waking the worker, which then
// comes upon it in the middle of whatever it does next.
func reloadUnseen(t *testing.T, p *proxytest.Proxy, yaml string) {
	t.Helper()
	cfg, err := config.Parse("test.yml", []byte(yaml))
	testbed.Check(t, err)
	p.Topology.ReconfigureAt(cfg.Pools[0], nil, p.Now())
}

func TestAPostponedRequestDoesNotOutliveItsUser(t *testing.T) {
	for change, yaml := range map[string]string{
		"removed":      proxytest.TwoServers("redis: true", "users: [{name: root, password: pw}]"),
		"new password": proxytest.TwoServers("redis: true", "users: [{name: u, password: other}]"),
		"read-only":    withUser("read_only: true"),
	} {
		for _, lines := range []string{"MULTI;BLPOP {a} 0;EXEC", "BLPOP {a} 0", "SCRIPT FLUSH", "FUNCTION KILL"} {
			t.Run(change+"/"+lines, func(t *testing.T) {
				p := proxytest.New(t, withUser("read_only: false"), proxytest.Options{})
				c := loggedIn(p, "u")
				c.Send(getA + commands(strings.Split(lines, ";")...))
				a := p.Server("a").Accept()
				a.Expect(getA)

				reloadUnseen(t, p, yaml)
				a.Send(null)
				p.Server("a").ExpectNoDial()
				a.ExpectNothing()
				if got := c.Take(); !strings.HasPrefix(got, null) || (!strings.Contains(got, "NOAUTH") && !strings.Contains(got, "NOPERM")) {
					t.Errorf("got %q, want the earlier reply and a denial", got)
				}
			})
		}
	}
}

func TestQueuedCommandsAreCheckedAgainAfterAReload(t *testing.T) {
	const (
		aborted = "-EXECABORT Transaction discarded because of: "
		denied  = "' is not supported by this proxy: it is in the pool's deny_commands\r\n"
		call    = "EVALSHA 11f6ad8ec52a2984abaafd7c3b516503785c2072 1 {a}" // of the script "x"
	)
	oneServer := func(settings ...string) string {
		return proxytest.Pool(append(settings, "redis: true", `servers: ["127.0.0.1:7001:1 a"]`)...)
	}
	for _, test := range []struct{ request, reloaded, reply string }{
		{"DEL {a}", oneServer("deny_commands: [del]"), "'del" + denied},
		{call, oneServer("deny_commands: [evalsha]"), "'evalsha" + denied},
		{"FLUSHDB", oneServer(), "'flushdb' is not supported by this proxy: it is not in the pool's allow_commands\r\n"},
		{"DBSIZE", proxytest.TwoServers("redis: true"),
			"'dbsize' is not supported by this proxy inside a transaction: it needs every server of the pool\r\n"},
	} {
		p := proxytest.New(t, oneServer("allow_commands: [flushdb]"), proxytest.Options{})
		c := p.Client()
		c.Send(commands("MULTI", "EVAL x 0", "DISCARD", "MULTI", test.request))
		c.Expect(ok + queued + ok + ok + queued)
		p.Reload(test.reloaded)
		c.Send(commands("EXEC", "EXEC"))
		c.Expect(aborted + test.reply + "-ERR EXEC without MULTI\r\n")
	}
}
