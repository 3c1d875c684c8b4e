package redis_test

import (
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

func TestWhatABusyServerAnswersNeedsNoGreetingThatItRefuses(t *testing.T) {
	for _, request := range []string{"SCRIPT KILL", "FUNCTION KILL", "FUNCTION STATS"} {
		p := proxytest.New(t, proxytest.Pool("redis: true", "redis_db: 3", overTCP), proxytest.Options{})
		client := p.Client()
		client.Send(commands(request))
		a := p.Server("a").Accept()
		nodeSays(a, ok, request)
		client.Expect(ok)
		a.ExpectClosed() // it is in the wrong database for anything else
	}
}

func TestAWatchOutlastsAKill(t *testing.T) {
	p := proxytest.Redis(t, "redis_db: 3", "redis_db_strict: true")
	client := p.Client()
	client.Send(commands("WATCH {a}", "FUNCTION KILL"))
	a := p.Server("a").Accept()
	nodeSays(a, ok, "SELECT 3")
	nodeSays(a, ok, "WATCH {a}")
	b := p.Server("b").Accept()
	nodeSays(a, "-NOTBUSY No scripts in execution right now.\r\n", "FUNCTION KILL")
	nodeSays(b, ok, "FUNCTION KILL")
	client.Expect(ok + ok)
	b.ExpectClosed()

	client.Send(commands("MULTI", "EXEC"))
	nodeSays(a, ok+"*0\r\n", "MULTI", "EXEC")
	client.Expect(ok + "*0\r\n")
}

func TestFunctionStatsComeFromTheShardThatRunsOne(t *testing.T) {
	stats := func(running string) string {
		return "*4\r\n" + bulk("running_script") + running + bulk("engines") + "*0\r\n"
	}
	const busy = "-BUSY Redis is busy running a script.\r\n"
	idle, running := stats(null), stats(array("name", "loop"))
	for _, test := range []struct{ a, b, want string }{
		{idle, running, running}, {running, idle, running}, {idle, idle, idle}, {idle, busy, busy}, {busy, running, running},
	} {
		p := proxytest.Redis(t)
		client := p.Client()
		client.Send(commands("FUNCTION STATS"))
		nodeSays(p.Server("a").Accept(), test.a, "FUNCTION STATS")
		b := p.Server("b").Accept()
		b.Expect(commands("FUNCTION STATS"))
		b.Trickle(test.b)
		client.Expect(test.want)
	}
}

func TestAKillReachesAServerThatItsScriptGotEjected(t *testing.T) {
	const notBusy = "-NOTBUSY No scripts in execution right now.\r\n"
	p := proxytest.Redis(t, "auto_eject_hosts: true", "server_failure_limit: 1", "timeout: 100")
	client := p.Client()
	client.Send(commands("FCALL spin 1 {b}"))
	p.Server("b").Accept().Expect(commands("FCALL spin 1 {b}"))
	p.Advance(time.Second)
	client.Expect("-ERR Connection timed out\r\n")

	client.Send(commands("FUNCTION KILL"))
	nodeSays(p.Server("a").Accept(), notBusy, "FUNCTION KILL")
	nodeSays(p.Server("b").Accept(), ok, "FUNCTION KILL")
	client.Expect(ok)

	client.Send(commands("FUNCTION KILL"))
	nodeSays(p.Server("a").Accept(), notBusy, "FUNCTION KILL")
	p.Server("b").Refuse()
	client.Expect(notBusy)
}

func TestACachingClientCanKill(t *testing.T) {
	p := proxytest.New(t, proxytest.Pool("redis: true", overTCP), proxytest.Options{})
	client := p.Client()
	client.Send(commands("HELLO 3", "CLIENT TRACKING ON"))
	p.Advance(factsTime)
	client.Take()
	client.Send(commands("SCRIPT KILL"))
	a := p.Server("a").Accept()
	nodeSays(a, "%0\r\n", "HELLO 3")
	nodeSays(a, ok, "SCRIPT KILL")
	client.Expect(ok)
	a.ExpectClosed() // it does not track
}
