package topology

import (
	"bufio"
	"io"
	"net"
	"slices"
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

	facts := awaitFacts(t, p, false, func(f *Facts) bool { return len(f.Info) == 1 && f.Config != nil })
	if facts.Version == "" || facts.Info[0]["db0"] == "" || facts.Commands == nil || noConfig.Info("cmdstat_command") != 0 {
		t.Errorf("facts %+v", facts)
	}
	if c := facts.Config; c["maxmemory"] != "80740352" || c["set-max-intset-entries"] == "" || c["requirepass"] != "" {
		t.Errorf("settings %v", c)
	}

	began := Now()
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

func TestCommandsAreLearntFromTheLowestVersion(t *testing.T) {
	serve := func(version, name string) string {
		entry := testbed.Array(testbed.Bulk(name), ":2\r\n", testbed.Array(), ":1\r\n", ":1\r\n", ":1\r\n")
		replies := map[string]string{"INFO": testbed.Bulk("redis_version:" + version + "\r\n"), "COMMAND": testbed.Array(entry), "CONFIG": "-ERR no\r\n"}
		return mock(t, "tcp", func(conn net.Conn) {
			requests := bufio.NewReader(conn)
			for request, err := testbed.ReadValue(requests); err == nil; request, err = testbed.ReadValue(requests) {
				_, _ = io.WriteString(conn, replies[request.Items[0].Text])
			}
		}).String()
	}
	p, _ := watchedPool(t, "", serve("10.0.0", "new.get"), serve("8.2.1", "old.get"))
	awaitFacts(t, p, true, func(f *Facts) bool {
		return len(f.Info) == 2 && f.Version == "8.2.1" && f.Commands.Lookup([]byte("OLD.GET")) != nil && f.CommandsAt > 0
	})
}

func TestVersionOrder(t *testing.T) {
	want := []string{"5.0.14", "7.0.9", "7.0.15", "7.2", "7.2.0", "10.0.0", ""}
	got := slices.Clone(want)
	slices.Reverse(got)
	if slices.SortFunc(got, compareVersions); !slices.Equal(got, want) {
		t.Errorf("sorted as %q", got)
	}
}
