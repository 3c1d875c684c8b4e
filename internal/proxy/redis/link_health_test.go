package redis_test

import (
	"fmt"
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

const (
	ejecting     = "auto_eject_hosts: true"
	replyLoading = "-LOADING Redis is loading the dataset in memory\r\n"
	replyFull    = "-ERR max number of clients reached\r\n"
	replyReplica = "-READONLY You can't write against a read only replica.\r\n"
)

// answeredTwice has server a give that reply to two requests in a row, a byte at a time.
func answeredTwice(t *testing.T, request, reply string, settings ...string) (p *proxytest.Proxy, client, a *proxytest.Conn) {
	t.Helper()
	p = proxytest.Redis(t, settings...)
	client = p.Client()
	for range 2 {
		client.Send(commands(request))
		if a == nil {
			a = p.Server("a").Accept()
		}
		a.Expect(commands(request))
		a.Trickle(reply)
		client.Expect(reply)
	}
	return p, client, a
}

func TestWhichErrorsCountAgainstAServer(t *testing.T) {
	for _, test := range []struct {
		request, reply string
		ejections      int
	}{
		{"GET {a}", replyLoading, 1},
		{"GET {a}", "-BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.\r\n", 1},
		{"GET {a}", "-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.\r\n", 1},
		{"RESTORE {a} 0 x", "-BUSYKEY Target key name already exists.\r\n", 0},
		{"SET {a} 1", "-OOM command not allowed when used memory > 'maxmemory'.\r\n", 0},
		{"SET {a} 1", replyReplica, 0},
		{"EVAL x 1 {a}", replyLoading, 0},
		{"EVAL x 1 {a}", replyFull, 0},
		{"GET {a}", "-\r\n", 0},
	} {
		p, _, _ := answeredTwice(t, test.request, test.reply, ejecting)
		p.ExpectLog(test.ejections, "server ejected", "server is not ready")
	}
}

func TestAScriptsErrorHasTheServerChecked(t *testing.T) {
	p, _, _ := answeredTwice(t, "EVAL x 1 {a}", replyLoading, ejecting)
	if _, wanted := p.Topology.CheckDue(0); !wanted {
		t.Error("no check is due")
	}
}

func TestTransactionsThatAServerDeclinesCountAgainstIt(t *testing.T) {
	p := proxytest.Redis(t, ejecting)
	client := p.Client()
	var a *proxytest.Conn
	for range 2 {
		client.Send(commands("MULTI", "INCR {a}", "EXEC"))
		if a == nil {
			a = p.Server("a").Accept()
		}
		nodeSays(a, ok+replyLoading+"-EXECABORT Transaction discarded because of previous errors.\r\n", "MULTI", "INCR {a}", "EXEC")
		client.Expect(ok + "+QUEUED\r\n-EXECABORT Transaction discarded because of: " + replyLoading[1:])
	}
	p.ExpectLog(1, "server ejected")
}

func TestWithoutEjectionALoadingServerIsReportedAndStillAsked(t *testing.T) {
	p, client, a := answeredTwice(t, "GET {a}", replyLoading)
	p.ExpectLog(1, "server down", "LOADING")
	client.Send(commands("GET {a}"))
	nodeSays(a, null, "GET {a}")
	client.Expect(null)
}

func TestAFullServerIsEjected(t *testing.T) {
	p := proxytest.Redis(t, ejecting)
	client := p.Client()
	for range 2 {
		client.Send(commands("GET {a}", "GET {a}"))
		a := p.Server("a").Accept()
		a.Expect(commands("GET {a}", "GET {a}"))
		a.Trickle(replyFull)
		a.ExpectClosed()
		client.Expect(replyFull + replyFull)
	}
	p.ExpectLog(1, "server ejected", "max number of clients")
}

func TestAFullServerThatServesTheSharedConnectionStays(t *testing.T) {
	p, client, _ := answeredTwice(t, "GET {a}", null, ejecting)
	for range 3 {
		client.Send(commands("BLPOP {a} 0"))
		nodeSays(p.Server("a").Accept(), replyFull, "BLPOP {a} 0")
		client.Expect(replyFull)
	}
	p.ExpectLog(0, "server ejected")
	p.ExpectLog(1, "backend failed", "max number of clients")
}

func TestConnectionsFollowANewMasterAtTheSameAddress(t *testing.T) {
	p, client, a := answeredTwice(t, "SET {a} 1", replyReplica)
	if !p.Topology.CheckBegan(0, p.Now()) {
		t.Fatal("nobody looks for a master")
	}
	p.Topology.Checked(0, topology.Check{Began: p.Now()}, p.Now())
	client.Send(commands("GET {a}"))
	a.Expect(commands("GET {a}")) // no master was found, so the connection stays

	p.Topology.Checked(0, topology.Check{Began: p.Now(), Master: p.Topology.Table().Routes[0].Addrs[0]}, p.Now())
	client.Send(commands("SET {a} 2"))
	a.Send(null)
	a.ExpectClosed()
	nodeSays(p.Server("a").Accept(), ok, "SET {a} 2")
	client.Expect(null + ok)
}

func TestHelloStandsInForADeniedRole(t *testing.T) {
	hello := func(role string) string { return testbed.Request("server", "redis", "role", role) }
	for reply, served := range map[string]bool{hello("master"): true, hello("replica"): false, "-ERR unknown command 'HELLO'\r\n": true} {
		p := proxytest.New(t, proxytest.Pool("redis: true", overTCP, "sentinels: [127.0.0.1:26379]", "timeout: 1"), proxytest.Options{})
		p.Topology.UseHints(p.Topology.Config())
		client := p.Client()
		client.Send(getA)
		a := p.Server("a").Accept()
		nodeSays(a, "-NOPERM this user has no permissions to run the 'role' command\r\n", "ROLE")
		nodeSays(a, reply, "HELLO 2")
		if served {
			a.Expect(getA)
			a.Send(null)
			client.Expect(null)
			continue
		}
		a.ExpectClosed()
		p.Advance(aPause)
		client.Expect("-ERR server is not a master\r\n")
	}
}

func TestAWaitingRequestGoesOutAsSoonAsItsServerIsBack(t *testing.T) {
	for _, outage := range []time.Duration{1000, 1010, 1020, 1030, 1040} {
		c := newSmallCluster(t)
		c.a.Close()
		for range 2 {
			c.Topology.Failed(0, c.Now(), c.Now(), "Connection refused")
		}
		c.client.Send(commands("SET {b} 1"))
		c.Advance(outage * time.Millisecond)
		c.Topology.ProbeSucceeded(0, c.Topology.Table().Routes[0].Addrs[0], c.Now())
		c.Advance(5 * time.Millisecond)
		nodeSays(c.Server("a").Accept(), ok, "SET {b} 1")
		c.client.Expect(ok)
	}
}

func TestScanStartsAShardAnewWhenAReloadReplacesItsServer(t *testing.T) {
	cursor := func(tag, own int) string { return fmt.Sprint(own<<22 | tag<<14) }
	page := func(cursor string) string { return "*2\r\n" + testbed.Bulk(cursor) + "*0\r\n" }
	p := proxytest.Redis(t)
	client := p.Client()
	client.Send(commands("SCAN 0"))
	a := p.Server("a").Accept()
	nodeSays(a, page("7"), "SCAN 0")
	client.Expect(page(cursor(1, 7)))

	p.Reload(proxytest.Pool("redis: true", `servers: ["127.0.0.1:7003:1 a", "127.0.0.1:7002:1 b"]`))
	a.ExpectClosed()
	client.Send(commands("SCAN " + cursor(1, 7)))
	a = p.Server("a").Accept()
	nodeSays(a, page("5"), "SCAN 0")
	client.Expect(page(cursor(2, 5)))

	// A cursor from a proxy that has seen more replacements goes on.
	client.Send(commands("SCAN " + cursor(3, 5)))
	nodeSays(a, page("9"), "SCAN 5")
	client.Expect(page(cursor(3, 9)))
}

func TestOnlyAReplicasOwnWordsInAScriptsErrorBringALookForAMaster(t *testing.T) {
	for reply, want := range map[string]bool{
		"-READONLY this tenant is frozen\r\n":                                                                                false,
		"-READONLY You can't write against a read only replica. script: 1f, on @user_script:1.\r\n":                          true,
		"-READONLY Can't run script with write flag on readonly replica\r\n":                                                 true,
		"-ERR Error running script (call to f_1f): @user_script:1: -READONLY You can't write against a read only slave.\r\n": true,
	} {
		if p, _, _ := answeredTwice(t, "EVAL x 1 {a}", reply); p.Topology.CheckBegan(0, p.Now()) != want {
			t.Errorf("%q: a master is looked for: %t", reply, !want)
		}
	}
}

func TestAKillDoesNotWaitLongForAServerThatIsDown(t *testing.T) {
	p := proxytest.Redis(t, ejecting, "server_failure_limit: 1")
	p.Topology.Failed(1, p.Now(), p.Now(), "Connection timed out")
	client := p.Client()
	client.Send(commands("SCRIPT KILL"))
	nodeSays(p.Server("a").Accept(), ok, "SCRIPT KILL")
	p.Advance(time.Second)
	client.Expect(ok)
}

func TestSubscribingInARandomPoolIsWarnedOf(t *testing.T) {
	p := proxytest.New(t, proxytest.Pool("redis: true", "distribution: random", `servers: ["127.0.0.1:7001:1 a", "127.0.0.1:7002:1 b"]`), proxytest.Options{})
	p.Client().Send(commands("SUBSCRIBE news"))
	p.Server("a").Dialed()
	p.ExpectLog(1, "level=WARN", "only one server of a random pool")
}
