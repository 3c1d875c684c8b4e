package redis_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy/proxytest"
)

func TestEveryRefusalGivesItsReasonAndReachesNoServer(t *testing.T) {
	p := proxytest.Redis(t, "preconnect: true")
	client, a, b := p.Client(), p.Server("a").Accept(), p.Server("b").Accept()
	askInVain(p, client)
	for _, cmd := range command.All() {
		if cmd.Route != command.Refused || cmd.HasSubcommands() {
			continue
		}
		words := strings.Split(cmd.Name, "|")
		for !cmd.ArityOK(len(words)) {
			words = append(words, "{a}")
		}
		client.Send(array(words...))
		client.Expect("-ERR '" + cmd.Name + "' is not supported by this proxy: " + cmd.Refusal + "\r\n")
	}
	a.ExpectNothing()
	b.ExpectNothing()
}

func TestWhatHoldsOrChangesAConnectionGetsOneOfItsOwn(t *testing.T) {
	for _, request := range []string{
		"BLPOP {a} 0", "BRPOP {a}1 {a}2 0", "BRPOPLPUSH {a}1 {a}2 0", "BLMOVE {a}1 {a}2 LEFT LEFT 0", "BLMPOP 0 1 {a} LEFT",
		"BZPOPMIN {a} 0", "BZPOPMAX {a} 0", "BZMPOP 0 1 {a} MIN", "XREAD BLOCK 0 STREAMS {a} $",
		"XREAD BLOCK\x00 0 STREAMS\x00 {a} $", "XREADGROUP GROUP streams c BLOCK 0 STREAMS {a} >",
		"BLMOVEM {a}1 {a}2 LEFT LEFT 0", "BZMOVE {a}1 {a}2 MIN 0", "TS.READ {a} 0 BLOCK 3000 1",
		"WATCH {a}", "SUBSCRIBE news", "PSUBSCRIBE *", "SSUBSCRIBE news",
		"SELECT 1;GET {a}", "HELLO 3;GET {a}",
	} {
		t.Run(request, func(t *testing.T) {
			p := proxytest.Redis(t, "preconnect: true")
			a, b := p.Server("a").Accept(), p.Server("b").Accept()
			client := p.Client()
			client.Send(commands(strings.Split(request, ";")...))
			p.Advance(time.Second)
			client.Take()
			p.Server("a").Dialed()
			if strings.Contains(request, "SUBSCRIBE") {
				p.Server("b").Dialed()
			}
			a.ExpectNothing()
			b.ExpectNothing()

			other := p.Client()
			other.Send(getA)
			a.Expect(getA)
			a.Send(null)
			other.Expect(null)
		})
	}
}

func TestATransactionReachesASharedBackendOnlyWhole(t *testing.T) {
	client, a, _ := connected(t)
	client.Send(commands("MULTI", "LPOP {a}"))
	client.Expect(ok + "+QUEUED\r\n")
	a.ExpectNothing()
	client.Send(commands("EXEC"))
	a.Expect(commands("MULTI", "LPOP {a}", "EXEC"))
	a.Send(ok + "+QUEUED\r\n*1\r\n*-1\r\n")
	client.Expect("*1\r\n*-1\r\n")
}

func TestATransactionThatCouldBlockKeepsOffTheSharedBackend(t *testing.T) {
	p := proxytest.Redis(t)
	client, other := p.Client(), p.Client()
	other.Send(getA)
	shared := p.Server("a").Accept()
	shared.Expect(getA)
	shared.Send(null)
	other.Expect(null)

	transaction := commands("MULTI", "BLPOP {a} 1", "EXEC")
	client.Send(transaction)
	own := p.Server("a").Accept()
	own.Expect(transaction)
	own.Send("-NOPERM no permissions to run the 'multi' command\r\n*-1\r\n-ERR EXEC without MULTI\r\n")
	client.Expect(ok + "+QUEUED\r\n-ERR a server refused MULTI, so the commands may have run one by one: " +
		"NOPERM no permissions to run the 'multi' command\r\n")
}

func TestAPipelineOfCallsIsResentInOrder(t *testing.T) {
	const missing = "-NOSCRIPT No matching script. Please use EVAL.\r\n"
	client, a, _ := connected(t)
	eval, call := commands("EVAL x 1 {a}"), commands("EVALSHA 11f6ad8ec52a2984abaafd7c3b516503785c2072 1 {a}")
	client.Send(eval + call + call)
	a.Expect(eval + call + call)
	a.Send(ok + missing + missing)
	a.Expect(commands("SCRIPT LOAD x") + call)
	a.Send(bulk("name") + ":1\r\n")
	a.Expect(commands("SCRIPT LOAD x") + call)
	a.Send(bulk("name") + ":2\r\n")
	client.Expect(ok + ":1\r\n:2\r\n")
}

func TestACommandForEveryShardKeepsItsPlaceOnAServerWithTwoNames(t *testing.T) {
	for request, reply := range map[string]string{"FLUSHDB": ok, "SCAN 0": "*2\r\n" + bulk("0") + "*0\r\n"} {
		p := proxytest.New(t, proxytest.Pool("redis: true", "preconnect: true", "allow_commands: [flushdb]", `hash_tag: "{}"`,
			"distribution: modula", `servers: ["127.0.0.1:7001:1 a", "127.0.0.1:7001:1 b"]`), proxytest.Options{})
		server := p.Server("a")
		client, a, b := p.Client(), server.Accept(), server.Accept()
		client.Send(commands("SET {b} 1", request, "SET {b} 2"))
		b.Expect(commands("SET {b} 1"))
		a.ExpectNothing()
		b.Send(ok)
		a.Expect(commands(request))
		b.ExpectNothing()
		a.Send(reply)
		b.Expect(commands("SET {b} 2"))
		b.Send(ok)
		client.Expect(ok + reply + ok)
	}
}
