package redis_test

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy/proxytest"
	"nuthatch/internal/testbed"
	"nuthatch/internal/topology"
)

// askInVain has the worker ask for the servers' commands and get no answer, after
// which the built-in table serves without a wait.
func askInVain(p *proxytest.Proxy, client *proxytest.Conn) {
	client.Send(commands("NOSUCH"))
	p.Advance(time.Second)
	client.Expect("-ERR unknown command 'NOSUCH', with args beginning with: \r\n")
}

// entry encodes a command as Redis 7 describes it, with keys from argument 1 to lastKey.
func entry(name string, arity int, flags string, lastKey int) string {
	return testbed.Array(bulk(name), testbed.Int(arity), array(strings.Fields(flags)...),
		testbed.Int(1), testbed.Int(lastKey), testbed.Int(1), array(), array(), array(), array())
}

// tell plays the control plane, which has found servers with these commands.
func tell(t *testing.T, p *proxytest.Proxy, valkey topology.Valkey, entries ...string) {
	t.Helper()
	facts := &topology.Facts{At: p.Now() + 1, CommandsAt: p.Now() + 1, Version: "7.2.4", Valkey: valkey}
	if len(entries) > 0 {
		var err error
		facts.Commands, err = command.Learn([]byte(testbed.Array(entries...)))
		testbed.Check(t, err)
	}
	p.Topology.SetFacts(facts)
	p.Advance(10 * time.Millisecond)
}

// knowing is connected for servers with these commands. With none, they refuse COMMAND.
func knowing(t *testing.T, setting string, entries ...string) (p *proxytest.Proxy, client, a, b *proxytest.Conn) {
	t.Helper()
	p = proxytest.Redis(t, "preconnect: true", setting)
	tell(t, p, topology.Valkey{}, entries...)
	client = p.Client()
	askInVain(p, client)
	return p, client, p.Server("a").Accept(), p.Server("b").Accept()
}

func TestTheServersAreAskedBeforeAnArityIsCalledWrong(t *testing.T) {
	p, client, a, _ := knowing(t, "", entry("zrank", 3, "readonly", 1))
	const wrong = "-ERR wrong number of arguments for 'zrank' command\r\n"
	converse(t, client, [][2]string{{"ZRANK {a} bob WITHSCORE", wrong}})

	p.Advance(time.Minute) // in which the servers are upgraded
	client.Send(commands("ZRANK {a} bob WITHSCORE", "STRLEN {a} NEW"))
	client.ExpectNothing()
	tell(t, p, topology.Valkey{}, entry("zrank", -3, "readonly", 1), entry("strlen", -2, "readonly", 1))
	nodeSays(a, "*2\r\n:1\r\n"+bulk("20")+":0\r\n", "ZRANK {a} bob WITHSCORE", "STRLEN {a} NEW")
	client.Expect("*2\r\n:1\r\n" + bulk("20") + ":0\r\n")
}

func TestTheServersKeysAndFlagsCount(t *testing.T) {
	p, client, _, _ := knowing(t, "", entry("lpop", -2, "write blocking", 1), entry("append", 3, "write no_multi", 2))
	client.Send(commands("APPEND {a} {b}"))
	if got := client.Take(); !strings.HasPrefix(got, "-CROSSSLOT") {
		t.Errorf("got %q, want CROSSSLOT", got)
	}
	converse(t, client, [][2]string{
		{"MULTI\r\nAPPEND {a} {a}\r\nDISCARD", ok + "-ERR Command not allowed inside a transaction\r\n" + ok},
		{"HEXPIRE {a} 1 FIELDS 1 f", "-ERR unknown command 'HEXPIRE', with args beginning with: '{a}' '1' 'FIELDS' '1' 'f' \r\n"},
	})
	client.Send(commands("LPOP {a}"))
	nodeSays(p.Server("a").Accept(), null, "LPOP {a}")
	client.Expect(null)
}

// Whatever a server claims, the proxy reads no argument that is not there, and
// lets nothing new onto a shared connection.
func TestNoDescriptionMakesACommandUnsafe(t *testing.T) {
	for _, arity := range []int{-1, 1, 2} {
		var entries []string
		for _, cmd := range command.All() {
			entries = append(entries, entry(cmd.Name, arity, "readonly", 1))
		}
		p, client, a, b := knowing(t, "", entries...)
		client.Send(commands("MONITOR", "WAIT 0 0", "SELECT", "SUBSCRIBE", "GET", "MGET", "EVAL", "JSON.MGET", "MSETEX"))
		if got := client.Take(); strings.Count(got, "-ERR ") != 9 {
			t.Errorf("arity %d: got %q, want only errors", arity, got)
		}
		if arity != 2 {
			client.Send(commands("BLPOP {a} 0"))
			nodeSays(p.Server("a").Accept(), null, "BLPOP {a} 0")
			client.Expect(null)
		}
		a.ExpectNothing()
		b.ExpectNothing()
	}
}

func TestACommandThatDoesNotDeclareThatItBlocks(t *testing.T) {
	for _, name := range []string{"TS.READ", "NEW.READ"} {
		p, client, a, _ := knowing(t, "timeout: 100", entry(name, -3, "readonly module", 1))
		client.Send(commands(name + " {a} 0 block 3000 1"))
		own := p.Server("a").Accept()
		own.Expect(commands(name + " {a} 0 block 3000 1"))

		other := p.Client()
		other.Send(commands(name + " {a} 0"))
		nodeSays(a, "*0\r\n", name+" {a} 0")
		other.Expect("*0\r\n")
		p.Advance(3 * time.Second)
		own.Send("*0\r\n")
		client.Expect("*0\r\n")
	}
}

func TestJSONMGetIsSplitWhateverTheModuleDeclares(t *testing.T) {
	for _, entries := range [][]string{nil, {entry("json.mget", -1, "readonly", 1)}, {entry("JSON.MGET", -3, "readonly", -2)}} {
		_, client, a, b := knowing(t, "", entries...)
		client.Send(commands("JSON.MGET {a}1 {b}1 {a}2 $.name"))
		nodeSays(a, array("a1", "a2"), "JSON.MGET {a}1 {a}2 $.name")
		nodeSays(b, array("b1"), "JSON.MGET {b}1 $.name")
		client.Expect(array("a1", "b1", "a2"))
	}
}

func TestAModuleCommandGivesNoPartialAnswer(t *testing.T) {
	const elsewhere = "it works on keys that it does not name"
	for request, want := range map[string]string{
		"CMS.MERGE {a} 2 {a}1 {b}": "-CROSSSLOT", "TDIGEST.MERGE {a} 1 {b}": "-CROSSSLOT", "TS.CREATERULE {a} {b} AGGREGATION avg 1": "-CROSSSLOT",
		"JSON.MSET {a} $ 1 {b} $ 2": "-CROSSSLOT", "TS.MADD {a} 1 1 {b} 1 1": "-CROSSSLOT", "TS.NRANGE 2 {a} {b} - +": "-CROSSSLOT",
		"FT.SEARCH {a} *": elsewhere, "FT.CREATE {a} SCHEMA f TEXT": elsewhere, "FT.FUTURE {a}": elsewhere, "TS.MRANGE - + FILTER a=b": elsewhere,
	} {
		name, _, _ := strings.Cut(request, " ")
		_, client, _, _ := knowing(t, "", entry(name, -1, "write", 1))
		for _, lines := range [][]string{{request}, {"MULTI", request, "EXEC"}} {
			client.Send(commands(lines...))
			if got := client.Take(); !strings.Contains(got, want) {
				t.Errorf("%q got %q, want %q", lines, got, want)
			}
		}
	}
}

func TestASearchRunsWhereOneServerHasItsKeys(t *testing.T) {
	_, client, _, b := knowing(t, "cross_shard: first_key", entry("FT.SEARCH", -1, "readonly", 1))
	client.Send(commands("FT.SEARCH {b} *"))
	b.Expect(commands("FT.SEARCH {b} *"))

	p := proxytest.New(t, proxytest.Pool("redis: true", overTCP), proxytest.Options{})
	client = p.Client()
	askInVain(p, client)
	client.Send(commands("FT.SEARCH index *"))
	p.Server("a").Accept().Expect(commands("FT.SEARCH index *"))
}

func TestMSetExIsSplitUnlessItHasACondition(t *testing.T) {
	_, client, a, b := knowing(t, "transactions: per_shard")
	for _, options := range []string{"", " KEEPTTL", " ex 10", " PXAT 99"} {
		client.Send(commands("MSETEX 3 {a}1 x {b}1 y {a}2 z" + options))
		nodeSays(a, ":1\r\n", "MSETEX 2 {a}1 x {a}2 z"+options)
		nodeSays(b, ":1\r\n", "MSETEX 1 {b}1 y"+options)
		client.Expect(":1\r\n")
	}

	client.Send(commands("MULTI", "MSETEX 2 {a} x {b} y EX 1", "EXEC"))
	nodeSays(a, ok+queued+"*1\r\n:1\r\n", "MULTI", "MSETEX 1 {a} x EX 1", "EXEC")
	nodeSays(b, ok+queued+"*1\r\n-OOM full\r\n", "MULTI", "MSETEX 1 {b} y EX 1", "EXEC")
	client.Expect(ok + queued + "*1\r\n-OOM full\r\n")

	for _, request := range []string{
		"MSETEX 2 {a} x {b} y NX", "MSETEX 2 {a} x {b} y EX 1 XX", "MSETEX 2 {a} x {b} y NX KEEPTTL", "MSETEX 02 {a} x {b} y",
		"MULTI;MSETEX 2 {a} x {b} y NX;EXEC",
	} {
		client.Send(commands(strings.Split(request, ";")...))
		if got := client.Take(); !strings.Contains(got, "-CROSSSLOT") {
			t.Errorf("%s got %q, want CROSSSLOT", request, got)
		}
	}
	for _, request := range []string{"MSETEX 2 {a}1 x {a}2 y NX", "MSETEX 3 {b} x {a} y", "MSETEX x {b} y"} {
		client.Send(commands(request))
		nodeSays(a, ":0\r\n", request)
		client.Expect(":0\r\n")
	}
}

func TestValkeyIsAnsweredForAsItWouldAnswer(t *testing.T) {
	const noCluster = "-ERR This instance has cluster support disabled\r\n"
	for _, test := range []struct {
		valkey                 topology.Valkey
		hello, readOnly, watch string
	}{
		{topology.Valkey{}, "redis 7.2.4", noCluster, "WATCH inside MULTI is not allowed"},
		{topology.Valkey{Version: "7.2.7", AsRedis: true}, "redis 7.2.4", noCluster, "WATCH inside MULTI is not allowed"},
		{topology.Valkey{Version: "8.0.1"}, "valkey 8.0.1", ok, "Command not allowed inside a transaction"},
		{topology.Valkey{Version: "9.1.0"}, "valkey 9.1.0", ok, "Command 'watch' not allowed inside a transaction"},
		{topology.Valkey{Version: "8.1.0", AsRedis: true}, "redis 7.2.4", ok, "Command not allowed inside a transaction"},
	} {
		p := proxytest.Redis(t)
		client := p.Client()
		client.Send(commands("MULTI", "WATCH k", "DISCARD", "READONLY", "READWRITE"))
		tell(t, p, test.valkey)
		client.Expect(ok + "-ERR " + test.watch + "\r\n" + ok + test.readOnly + test.readOnly)

		client.Send(commands("HELLO"))
		server, version, _ := strings.Cut(test.hello, " ")
		if got := client.Take(); !strings.Contains(got, bulk(server)+bulk("version")+bulk(version)) {
			t.Errorf("%+v: HELLO got %q", test.valkey, got)
		}
	}
}

func TestALearnedWriteThatWasInterruptedIsNotSentAgain(t *testing.T) {
	p, client, _, _ := knowing(t, "", entry("new.take", 2, "write blocking", 1))
	client.Send(commands("NEW.TAKE {a}"))
	a := p.Server("a").Accept()
	a.Expect(commands("NEW.TAKE {a}"))
	p.Reload(proxytest.Pool("redis: true", `servers: ["127.0.0.1:7002:1 b"]`))
	a.ExpectFinished()
	a.Close()
	client.Expect("-ERR unblocked because the key has moved to another server\r\n")
}
