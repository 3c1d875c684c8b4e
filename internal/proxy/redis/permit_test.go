package redis_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/proxytest"
)

func withUser(limits string) string {
	return proxytest.TwoServers("redis: true", "allow_commands: [keys, flushdb, flushall]",
		"users: [{name: root, password: pw}, {name: u, password: pw, "+limits+"}]")
}

func loggedIn(p *proxytest.Proxy, user string) *proxytest.Conn {
	c := p.Client()
	c.Send(commands("AUTH " + user + " pw"))
	c.Expect(ok)
	return c
}

// sessionCommands are those that any user may run: none touches data or shows another client.
var sessionCommands = strings.Fields(`acl|whoami asking auth client|caching client|capa client|getname client|getredir client|id client|info
	client|setinfo client|setname client|tracking client|trackinginfo cluster command config|get discard echo exec hello info multi
	ping punsubscribe quit readonly readwrite reset role select sunsubscribe time unsubscribe unwatch`)

// eachAllowed tries every command as a user with those limits, alone and in a
// transaction, with "1" for all of its arguments. It visits those that are not denied.
func eachAllowed(t *testing.T, limits string, visit func(*command.Command)) {
	t.Helper()
	p := proxytest.New(t, withUser(limits), proxytest.Options{})
	askInVain(p, loggedIn(p, "root"))
	for _, cmd := range command.All() {
		if cmd.HasSubcommands() && !cmd.ArityOK(1) {
			continue
		}
		words := strings.Split(cmd.Name, "|")
		for !cmd.ArityOK(len(words)) {
			words = append(words, "1")
		}
		for _, before := range []string{"", commands("MULTI")} {
			c := loggedIn(p, "u")
			c.Send(before + array(words...))
			if !strings.Contains(c.Take(), "-NOPERM") && !cmd.Among(sessionCommands) {
				visit(cmd)
			}
			c.Reset()
		}
	}
	p.Each((*proxy.Worker).CloseAll)
}

func TestACommandListAllowsNothingElse(t *testing.T) {
	var allowed []string
	eachAllowed(t, "commands: [get, object, 'xinfo stream', eval]", func(cmd *command.Command) { allowed = append(allowed, cmd.Name) })
	want := "get object|encoding object|freq object|help object|idletime object|refcount xinfo|stream"
	if got := strings.Join(slices.Compact(allowed), " "); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestAReadOnlyUserChangesNothing(t *testing.T) {
	listening := []string{"subscribe", "psubscribe", "ssubscribe", "pubsub", "watch"}
	var allowed []string
	eachAllowed(t, "read_only: true", func(cmd *command.Command) {
		allowed = append(allowed, cmd.Name)
		if cmd.Flags&(command.Write|command.Script|command.Admin) != 0 || (cmd.Flags&command.ReadOnly == 0 && !cmd.Among(listening)) {
			t.Errorf("%s is allowed", cmd.Name)
		}
	})
	if !slices.Contains(allowed, "hgetall") {
		t.Errorf("only %v are allowed", allowed)
	}
}

func TestNoCommandWorksOutsideThePrefixes(t *testing.T) {
	// As "1" is also a valid count, the commands that count their keys find one.
	eachAllowed(t, "key_prefixes: ['mine:']", func(cmd *command.Command) {
		if cmd.Name != "scan" {
			t.Errorf("%s is allowed", cmd.Name)
		}
	})
}

// Arguments that have the prefix must not let in a command that ignores them.
func TestOnlyCommandsThatNameWhatTheyTouchWorkInsideThePrefixes(t *testing.T) {
	var keyless []string
	eachAllowed(t, "key_prefixes: ['1']", func(cmd *command.Command) {
		if cmd.Flags&command.Script != 0 {
			t.Errorf("%s is allowed", cmd.Name)
		}
		if cmd.Route == command.Local || cmd.Route == command.Broadcast || cmd.Route == command.Keyless {
			keyless = append(keyless, cmd.Name)
		}
	})
	want := "keys psubscribe publish scan spublish ssubscribe subscribe watch"
	if got := strings.Join(slices.Compact(keyless), " "); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestEveryKeyOfACommandIsChecked(t *testing.T) {
	p := proxytest.New(t, withUser("key_prefixes: ['{a}']"), proxytest.Options{})
	// Each K is in turn the only key without the prefix.
	for _, line := range []string{
		"MGET K K", "MSET K v K v", "MSETNX K v K v", "DEL K K", "RENAME K K", "COPY K K DB 1", "SMOVE K K m", "LCS K K",
		"BITOP AND K K K", "PFMERGE K K K", "SINTERCARD 2 K K", "ZUNIONSTORE K 2 K K", "ZDIFF 2 K K", "ZRANGESTORE K K 0 1",
		"LMPOP 2 K K LEFT", "BLMPOP 1 2 K K LEFT", "BZMPOP 1 2 K K MIN", "BLPOP K K 1", "BLMOVE K K LEFT LEFT 1", "WATCH K K",
		"SORT K STORE K", "SORT K STORE\x00x K", "SORT K GET store STORE K", "SORT K LIMIT 0 1 STORE K",
		"GEORADIUS K 0 0 1 m STORE K STOREDIST K", "GEORADIUSBYMEMBER K store 1 m STORE K", "GEOSEARCHSTORE K K FROMMEMBER m BYRADIUS 1 m",
		"XREAD COUNT 1 STREAMS K K 0 0", "XREADGROUP GROUP streams streams STREAMS K K > >",
		"OBJECT ENCODING K", "MEMORY USAGE K", "XINFO STREAM K", "XGROUP DESTROY K g",
		"SUBSCRIBE K K", "SSUBSCRIBE K K", "PSUBSCRIBE K* K*", "PUBSUB NUMSUB K K", "PUBSUB CHANNELS K*", "KEYS K*",
		"CLIENT TRACKING ON BCAST PREFIX K1 PREFIX K2",
	} {
		words := strings.Fields(line)
		var places []int
		for i, word := range words {
			if word[0] == 'K' && len(word) <= 2 {
				places, words[i] = append(places, i), "{a}"+word[1:]
			}
		}
		for _, foreign := range append(places, 0) {
			request := slices.Clone(words)
			if foreign > 0 {
				request[foreign] = "x" + request[foreign]
			}
			c := loggedIn(p, "u")
			c.Send(array(request...))
			if reply := c.Take(); strings.HasPrefix(reply, "-NOPERM") != (foreign > 0) {
				t.Errorf("%q got %q", request, reply)
			}
			c.Reset()
		}
	}
	p.Each((*proxy.Worker).CloseAll)
}

func TestConnectionCommandsDoNotWidenACommandList(t *testing.T) {
	p := proxytest.New(t, withUser("commands: [set]"), proxytest.Options{})
	converse(t, loggedIn(p, "u"), [][2]string{
		{"SELECT 0", ok},
		{"SELECT 1", "-NOPERM this user has no permissions to run the 'select' command\r\n"},
		{"CLIENT TRACKING ON BCAST", "-NOPERM this user has no permissions to run the 'client|tracking' command\r\n"},
	})
}

// Otherwise what one user began would outlive that user's revocation.
func TestAuthCannotCarryTrackingIntoOtherLimits(t *testing.T) {
	p := proxytest.New(t, withUser("key_prefixes: ['mine:']"), proxytest.Options{})
	c := loggedIn(p, "root")
	c.Send(commands("HELLO 3", "CLIENT TRACKING ON"))
	p.Advance(2 * time.Second)
	c.Take()
	converse(t, c, [][2]string{
		{"AUTH u pw", "-ERR this proxy cannot change to a user with other limits while subscribed, tracking or watching; send RESET first\r\n"},
		{"ACL WHOAMI", bulk("root")},
		{"RESET\r\nAUTH u pw\r\nACL WHOAMI", "+RESET\r\n" + ok + bulk("u")},
	})
}

func TestNewLimitsCloseAClientWhoseSubscribeIsUnderWay(t *testing.T) {
	p := proxytest.New(t, withUser("read_only: true"), proxytest.Options{})
	c := loggedIn(p, "u")
	c.Send(commands("SUBSCRIBE theirs"))
	p.Reload(withUser("key_prefixes: ['mine:']"))
	c.ExpectFinished()
	p.Each((*proxy.Worker).CloseAll)
}

func TestASubscribeUnderWayOutlastsItsDenial(t *testing.T) {
	p := proxytest.Redis(t)
	c := p.Client()
	c.Send(commands("SUBSCRIBE news"))
	p.Reload(proxytest.TwoServers("redis: true", "deny_commands: [subscribe]"))
	p.Advance(time.Second)
	c.Expect("*3\r\n" + bulk("subscribe") + bulk("news") + ":1\r\n")
	p.Each((*proxy.Worker).CloseAll)
}

func TestRemovingThePasswordLetsInWaitingClients(t *testing.T) {
	p := proxytest.Redis(t, "redis_auth: secret")
	c := p.Client()
	p.Reload(proxytest.TwoServers("redis: true"))
	converse(t, c, [][2]string{{"PING", "+PONG\r\n"}})
}

func TestGuessesAreSlowedOnEveryWorkerAndForgotten(t *testing.T) {
	p := proxytest.New(t, withUser("read_only: true"), proxytest.Options{Workers: 2})
	attempt := func(worker int, password string, delay time.Duration, reply string) {
		t.Helper()
		c := p.ClientOn(worker)
		if c.Send(commands("AUTH u " + password)); delay > 0 {
			p.Advance(delay - time.Millisecond)
			c.ExpectNothing()
			p.Advance(5 * time.Millisecond)
		}
		c.Expect(reply)
	}
	for i, ms := range []time.Duration{0, 0, 0, 25, 50, 100, 200, 400, 800, 1000, 1000} {
		attempt(i%2, "guess", ms*time.Millisecond, errWrongPass)
	}
	attempt(0, "pw", time.Second, ok) // or the silence would tell that a guess is wrong
	for range 3 {
		attempt(0, "guess", 0, errWrongPass)
	}
	p.Advance(2 * time.Minute)
	attempt(0, "guess", 0, errWrongPass)
}

func TestADenialSpeaksOfKeysOnlyIfTheCommandNamesSome(t *testing.T) {
	const denied = "-NOPERM this user has no permissions to "
	unconfined := func(name string) string {
		return denied + "run the '" + name + "' command, since it is not confined to the user's key_prefixes\r\n"
	}
	keys, channels := denied+"access one of the keys used as arguments\r\n", denied+"access one of the channels used as arguments\r\n"
	p := proxytest.New(t, withUser("key_prefixes: ['mine:']"), proxytest.Options{})
	converse(t, loggedIn(p, "u"), [][2]string{
		{"DBSIZE", unconfined("dbsize")},
		{"FLUSHDB", unconfined("flushdb")},
		{"CLIENT LIST", unconfined("client|list")},
		{"SLOWLOG GET 1", unconfined("slowlog|get")},
		{"PUBSUB NUMPAT", unconfined("pubsub|numpat")},
		{"PUBSUB CHANNELS", unconfined("pubsub|channels")},
		{"CLIENT TRACKING ON BCAST", unconfined("client|tracking")},
		{"CLIENT TRACKING ON BCAST PREFIX theirs:", keys},
		{"MGET mine:1 theirs:1", keys},
		{"KEYS *", keys},
		{"PUBSUB NUMSUB theirs", channels},
		{"PUBLISH theirs x", channels},
	})
}
