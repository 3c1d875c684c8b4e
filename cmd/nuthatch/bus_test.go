package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func bus(args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = run(nuthatch, append([]string{"bus"}, args...), &out, &errs)
	return status, out.String(), errs.String()
}

func writeFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	testbed.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestBusDecode(t *testing.T) {
	const recorded = "../../internal/clusterbus/testdata/"
	two := testbed.ReadFile(recorded+"fail.bin") + testbed.ReadFile(recorded+"publish.bin")
	whole, cut := writeFile(t, two), writeFile(t, two[:3000])
	stdin, err := os.Open(whole)
	testbed.Check(t, err)
	defer func(saved *os.File) { os.Stdin = saved; stdin.Close() }(os.Stdin)
	os.Stdin = stdin

	for _, test := range []struct {
		args           []string
		status         int
		stdout, stderr string // patterns for all of each
	}{
		{[]string{"decode", whole}, 0, `offset 0: FAIL (?s:.*)failed +7ae68555\w+\n\noffset 2296: PUBLISH (?s:.*)"hello\\r\\n\\x00\\xff"\n\n`, ``},
		{[]string{"decode", "-", "--json"}, 0, `\{"totlen":2296,.*\}\n\{"totlen":2277,.*\}\n`, ``},
		{[]string{"decode", "--json", cut}, 1, `\{"totlen":2296,.*\}\n`, `nuthatch: .*: frame at offset 2296: truncated: .* 704 of 2277 bytes\n`},
		{[]string{"decode", "--max-frame", "2KiB", whole}, 1, ``, `.* offset 0: frame too large: .*--max-frame.*\n`},
		{[]string{"decode", writeFile(t, "")}, 0, ``, ``},
		{[]string{"decode", whole + "x"}, 1, ``, `.*no such file.*\n`},
		{[]string{"decode"}, 1, ``, `.*needs one FILE.*\n`},
		{[]string{"decode", "--help"}, 0, `Usage: nuthatch bus decode (?s:.*)`, ``},
		{[]string{"status", "-h"}, 0, `Usage: nuthatch bus status (?s:.*)`, ``},
		{[]string{"stats"}, 1, ``, `.*want decode or status\n`},
		{nil, 1, ``, `.*decode or status\n`},
	} {
		status, stdout, stderr := bus(test.args...)
		if status != test.status || !regexp.MustCompile(`^`+test.stdout+`$`).MatchString(stdout) || !regexp.MustCompile(`^`+test.stderr+`$`).MatchString(stderr) {
			t.Errorf("%v: status %d\nstdout: %s\nstderr: %s", test.args, status, stdout, stderr)
		}
	}
}

func TestBusStatusIsUnknownWhenItCannotAsk(t *testing.T) {
	t.Setenv("REDISCLI_AUTH", "")
	closed := testbed.TCP(t).String()
	plain := testbed.StartRedis(t, testbed.ServerOptions{Password: "hunter2"}).Addr.String()
	for want, args := range map[string][]string{
		"either one ADDR or --nodes-file": {},
		"unknown flag":                    {"--nope", closed},
		"--timeout requires":              {"--timeout", "0", closed},
		"--user requires a password":      {"--user", "ops", closed},
		"want host:port":                  {"localhost"},
		"connection refused":              {closed},
		"want a node id":                  {"--nodes-file", writeFile(t, "hunter2\n")},
		"want a password of":              {"--auth-file", writeFile(t, "\n"), plain},
		"needs a password":                {plain},
		"WRONGPASS":                       {"--auth-file", writeFile(t, "hunter22"), plain},
		"not in cluster mode":             {"--auth-file", writeFile(t, "hunter2\r\n"), plain},
	} {
		status, stdout, stderr := bus(append([]string{"status", "--json", "--timeout", "30s"}, args...)...)
		var report struct{ Status, Error string }
		testbed.Check(t, json.Unmarshal([]byte(stdout), &report))
		if status != 3 || report.Status != "unknown" || !strings.Contains(report.Error, want) || !strings.Contains(stderr, want) || strings.Contains(stdout+stderr, "hunter2") {
			t.Errorf("%v: status %d, want 3 and %q\nstdout: %s\nstderr: %s", args, status, want, stdout, stderr)
		}
	}
}

func TestBusStatusExitsWithTheVerdict(t *testing.T) {
	t.Setenv("REDISCLI_AUTH", "secret")
	_, busPort, _ := strings.Cut(testbed.TCP(t).String(), ":")
	node := testbed.StartRedis(t, testbed.ServerOptions{Password: "default", Args: []string{
		"--cluster-enabled", "yes", "--cluster-port", busPort, "--cluster-announce-ip", "127.0.0.1",
		"--user", "ops", "on", ">secret", "+cluster|nodes",
	}})
	expect := func(want int, start string, args ...string) {
		t.Helper()
		status, stdout, stderr := bus(append([]string{"status", "--settle", "0", "--timeout", "30s"}, args...)...)
		if status != want || !strings.HasPrefix(stdout, start) || stderr != "" {
			t.Errorf("%v: status %d, want %d\nstdout: %s\nstderr: %s", args, status, want, stdout, stderr)
		}
	}
	expect(2, `{"status":"critical","looks":2,`, "--json", "--user", "ops", node.Addr.String())
	node.Dial().Want(testbed.OK, "CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	node.Await("a cluster that is up", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO"), "cluster_state:ok") })
	expect(0, "OK: 1 of 1 nodes answered", "--user", "ops", node.Addr.String())
	expect(1, "WARNING: 1 of 1 nodes answered; only one node was asked", node.Addr.String()+"@"+busPort)
}
