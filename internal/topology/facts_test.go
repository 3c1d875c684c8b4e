package topology

import (
	"bufio"
	"cmp"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"nuthatch/internal/testbed"
)

// awaitFacts asks until a round satisfies good, since one on a busy machine may miss its deadlines.
func awaitFacts(t *testing.T, p *Pool, commands bool, good func(*Facts) bool) (facts *Facts) {
	t.Helper()
	began := Now()
	testbed.Eventually(t, "facts", func() bool {
		p.WantFacts(commands)
		facts = p.Facts()
		return facts != nil && facts.At >= began && good(facts)
	})
	return facts
}

func TestFactsComeFromWhicheverServersGiveThem(t *testing.T) {
	start := func(args ...string) *testbed.Server {
		return testbed.StartRedis(t, testbed.ServerOptions{Password: "hunter2", Args: args})
	}
	noConfig := start("--rename-command", "CONFIG", "")
	noInfo := start("--rename-command", "INFO", "", "--maxmemory", "77mb")
	silent := mock(t, "tcp", func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
	noConfig.Do("SET", "k", "v")
	questions := noConfig.Info("cmdstat_info")
	p, _ := watchedPool(t, "redis_auth: hunter2", silent.String(), noInfo.Addr.String(), noConfig.Addr.String())
	if got := noConfig.Info("cmdstat_info"); p.Facts() != nil || got != questions+1 {
		t.Fatalf("unasked, there are facts or %d questions", got-questions-1)
	}

	began := Now() // the first facts bring the first reading of COMMAND
	facts := awaitFacts(t, p, false, func(f *Facts) bool { return len(f.Info) == 1 && f.Config != nil })
	if facts.Version == "" || facts.Info[0]["db0"] == "" || facts.Commands == nil {
		t.Errorf("facts %+v", facts)
	}
	if c := facts.Config; c["maxmemory"] != "80740352" || c["set-max-intset-entries"] == "" || c["requirepass"] != "" {
		t.Errorf("settings %v", c)
	}

	rounds := map[*Facts]bool{}
	awaitFacts(t, p, true, func(f *Facts) bool {
		rounds[f] = true
		return len(rounds) >= 3 && noConfig.Info("cmdstat_command") > 0
	})
	if got, most := noConfig.Info("cmdstat_command"), int((Now()-began)/second)+1; got > most {
		t.Errorf("COMMAND was read %d times, want at most %d", got, most)
	}

	noConfig.Restart()
	awaitFacts(t, p, false, func(f *Facts) bool { return len(f.Info) == 1 && f.Info[0]["db0"] == "" })
	noConfig.Kill()
	noInfo.Kill()
	last := awaitFacts(t, p, false, func(f *Facts) bool { return len(f.Info) == 0 })
	if last.Version != facts.Version || last.Config == nil {
		t.Errorf("with no server, facts are %+v", last)
	}
}

// scriptedServer gives the INFO and the reply to COMMAND that answers returns at the time.
func scriptedServer(t *testing.T, answers func() (info, commands string)) string {
	return mock(t, "tcp", func(conn net.Conn) {
		requests := bufio.NewReader(conn)
		for request, err := testbed.ReadValue(requests); err == nil; request, err = testbed.ReadValue(requests) {
			info, commands := answers()
			replies := map[string]string{"INFO": testbed.Bulk(strings.ReplaceAll(info, " ", "\r\n")), "COMMAND": commands}
			_, _ = io.WriteString(conn, cmp.Or(replies[request.Items[0].Text], "-ERR no\r\n"))
		}
	}).String()
}

// listOf is a reply to COMMAND with one command.
func listOf(name string) string {
	return testbed.Array(testbed.Array(testbed.Bulk(name), ":2\r\n", testbed.Array(), ":1\r\n", ":1\r\n", ":1\r\n"))
}

func TestCommandsAreLearntFromTheLowestVersion(t *testing.T) {
	const valkey = "redis_version:7.2.4 server_mode:standalone valkey_version:"
	for _, test := range []struct {
		higher, lower, version string
		valkey                 Valkey
	}{
		{"redis_version:10.0.0", "redis_version:8.2.1", "8.2.1", Valkey{}},
		{valkey + "9.0.0", valkey + "8.1.3", "7.2.4", Valkey{Version: "8.1.3"}},
		{valkey + "9.0.0", "redis_version:7.2.4 valkey_version:7.2.7", "7.2.4", Valkey{Version: "7.2.7", AsRedis: true}},
		{"redis_version:7.4.1", valkey + "9.0.0", "7.2.4", Valkey{}},
	} {
		p, _ := watchedPool(t, "",
			scriptedServer(t, func() (string, string) { return test.higher, listOf("new.get") }),
			scriptedServer(t, func() (string, string) { return test.lower, listOf("old.get") }))
		facts := awaitFacts(t, p, true, func(f *Facts) bool { return len(f.Info) == 2 && f.Commands.Has([]byte("OLD.GET")) && f.CommandsAt > 0 })
		if facts.Version != test.version || facts.Valkey != test.valkey {
			t.Errorf("%s and %s: version %s, and %+v", test.higher, test.lower, facts.Version, facts.Valkey)
		}
	}
}

func TestCommandsAreReadAgainForANewVersionAndTheirRefusalIsLoggedOnce(t *testing.T) {
	var upgraded atomic.Bool
	p, log := watchedPool(t, "", scriptedServer(t, func() (string, string) {
		if upgraded.Load() {
			return "redis_version:8.0.0", "-NOPERM no\r\n"
		}
		return "redis_version:7.2.0", listOf("old.get")
	}))
	awaitFacts(t, p, true, func(f *Facts) bool { return f.Commands.Has([]byte("old.get")) })
	upgraded.Store(true)
	refused := awaitFacts(t, p, false, func(f *Facts) bool { return !f.Commands.Listed() })
	awaitFacts(t, p, true, func(f *Facts) bool { return f.CommandsAt > refused.At+minCommandsGap })
	log.expect(t, "the servers refuse COMMAND", 1)
}

func TestVersionOrder(t *testing.T) {
	want := []string{"5.0.14", "7.0.9", "7.0.15", "7.2", "7.2.0", "10.0.0", ""}
	got := slices.Clone(want)
	slices.Reverse(got)
	if slices.SortFunc(got, compareVersions); !slices.Equal(got, want) {
		t.Errorf("sorted as %q", got)
	}
}
