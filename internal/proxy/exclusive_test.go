package proxy_test

import (
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

func TestAWatchIsEndedOnAServerThatIsMarkedDown(t *testing.T) {
	p := proxytest.Redis(t, "server_failure_limit: 1")
	watcher, other := p.Client(), p.Client()
	watcher.Send(commands("WATCH {a}"))
	own := p.Server("a").Accept()
	own.Expect(commands("WATCH {a}"))
	own.Send(ok)
	watcher.Expect(ok)

	other.Send(getA)
	shared := p.Server("a").Accept()
	shared.Expect(getA)
	shared.Reset()
	other.Expect(errReset)
	p.ExpectLog(1, "server down")

	watcher.Send(commands("UNWATCH"))
	own.Expect(commands("UNWATCH"))
}

func TestAnExclusiveBackendServesWhatItHasBeforeItFollowsAnAddress(t *testing.T) {
	p, client := named(t, "127.0.0.1")
	client.Send(commands("BLPOP list 0"))
	own := expectDial(t, p, "127.0.0.1")
	p.Resolve("cache.test", "127.0.0.2")
	p.Client() // brings the new table
	own.Establish()
	own.Expect(commands("BLPOP list 0"))
	own.Send("*-1\r\n")
	client.Expect("*-1\r\n")
	own.ExpectClosed()
}
