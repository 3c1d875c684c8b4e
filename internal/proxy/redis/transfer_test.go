package redis_test

import (
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

func twoWorkers(t *testing.T, yaml string) *proxytest.Proxy {
	return proxytest.New(t, yaml, proxytest.Options{Workers: 2})
}

func TestATransferWaitsForRepliesAndKeepsTheSession(t *testing.T) {
	p := twoWorkers(t, proxytest.TwoServers("redis: true"))
	client := p.Client()
	client.Send(commands("CLIENT SETNAME n", "SET {a} 1", "MULTI", "SET {a} 2"))
	old := p.Server("a").Accept()
	old.Expect(commands("SET {a} 1"))
	client.Transfer(1, nil)
	exec := commands("EXEC", "CLIENT GETNAME")
	client.Send(exec[:6])
	client.ExpectOn(0)

	old.Send(ok)
	client.ExpectOn(1)
	client.Send(exec[6:])
	nodeSays(p.Server("a").Accept(), ok+"+QUEUED\r\n*1\r\n"+ok, "MULTI", "SET {a} 2", "EXEC")
	client.Expect(ok + ok + ok + "+QUEUED\r\n*1\r\n" + ok + "$1\r\nn\r\n")
	if s := p.Stats(); s.ClientConnections != 1 || s.ClientEOF+s.ClientErr != 0 {
		t.Errorf("the transfer shows in the counters: %+v", s)
	}
}

func TestAClientWhoseReplyIsLateStaysAndIsServedAgain(t *testing.T) {
	p := twoWorkers(t, proxytest.TwoServers("redis: true"))
	client := p.Client()
	client.Send(getA)
	a := p.Server("a").Accept()
	a.Expect(getA)
	client.Transfer(1, nil)
	client.Send(getA)
	a.ExpectNothing()
	p.Advance(10 * time.Millisecond)
	nodeSays(a, null+null, "GET {a}")
	client.Expect(null + null)
	client.ExpectOn(0)
}

func TestAUserWhoIsRevokedBetweenTwoWorkersIsClosed(t *testing.T) {
	onlyUser := func(name string) string {
		return proxytest.TwoServers("redis: true", "users: [{name: "+name+", password: secret}]")
	}
	p := twoWorkers(t, onlyUser("gone"))
	client := p.Client()
	client.Send(commands("AUTH gone secret"))
	client.Expect(ok)
	client.Transfer(1, func() { p.Reload(onlyUser("other")) })
	client.ExpectFinished()
	p.ExpectLog(1, "its user was revoked")
}
