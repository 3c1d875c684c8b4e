package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"nuthatch/internal/handover"
)

func TestOutputAndExitStatus(t *testing.T) {
	t.Chdir(t.TempDir())
	const pool = "a:\n  listen: 127.0.0.1:1\n  servers: [127.0.0.1:2:1]\n"
	for name, text := range map[string]string{
		"good.yml": pool,
		"pools":    pool,
		"notes":    "no configuration",
		"warn.yml": pool + "  redis: true\n  redis_auth: x\n  redis_db: 3\n",
		"bad.yml":  pool + "  hash: nope\n  timeout: soon\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, test := range []struct {
		line   string
		status int
		want   string // a pattern for the whole of stderr
	}{
		{"nuthatch -V", 0, `This is nuthatch-[\d.]+\nasync event backend: \w+\n\n`},
		{"nutcracker -V --engine portable", 0, `This is nutcracker-0\.5\.0\nprovided by nuthatch-[\d.]+\nasync event backend: portable\n\n`},
		{"nutcracker -h", 0, `This is nutcracker(?s:.*)\n\nUsage: nutcracker (?s:.*)/etc/nutcracker/nutcracker.yml(?s:.*)`},
		{"nuthatch -Dt -c bad.yml", 0, `This is nuthatch(?s:.*)\n\npool stats:\n(?s:.*)\nserver stats:\n(?s:.*)`},
		{"nutcracker -V -x", 1, `nutcracker: invalid option -- 'x'\nUsage: (?s:.*)`},
		{"nutcracker -td -c good.yml", 0, `nutcracker: configuration file 'good.yml' syntax is ok\n`},
		{"nuthatch -t -c warn.yml", 0, `warning: warn.yml:6: .*\nnuthatch: configuration file 'warn.yml' syntax is ok\n`},
		{"nuthatch -t -c bad.yml", 1, `bad.yml:4: .*\nbad.yml:5: .*\nnuthatch: configuration file 'bad.yml' syntax is invalid\n`},
		{"nuthatch -t -c none.yml", 1, `.*no such file.*\nnuthatch: configuration file 'none.yml' syntax is invalid\n`},
		{"nuthatch -c bad.yml", 1, `nuthatch: bad.yml:4: .*\nnuthatch: bad.yml:5: .*\n`},
		{"nuthatch -c good.yml -o none/log", 1, `nuthatch: log file: open none/log: .*\n`},
		{"nuthatch demo extra", 1, `nuthatch: demo takes no arguments, found "extra"\n`},
		{"nuthatch version -x", 1, `nuthatch: version takes no arguments, found "-x"\n`},
		{"nuthatch help me", 1, `nuthatch: there is no command "me"; "nuthatch help" lists them\n`},
		{"nuthatch help stop", 1, `nuthatch: there is no command "stop"; .*kill -TERM.*\n`},

		{"nuthatch", 1, `nuthatch: conf/nutcracker.yml: .*no such file.*\nnuthatch: .* -c FILE, or try "nuthatch demo".*\n`},
		{"nuthatch -t", 1, `.*no such file.*\n.* -c FILE, or try "nuthatch demo".*\n.* syntax is invalid\n`},

		// None of these can start a proxy, even if its slip goes unnoticed.
		{"nuthatch -t bad.yml", 1, `nuthatch: a configuration file needs -c before it: nuthatch -t -c bad.yml\n`},
		{"nuthatch -t -- it's.YAML", 1, `nuthatch: .*: nuthatch -t -c 'it'\\''s.YAML'\n`},
		{"nuthatch -t notes", 1, `nuthatch: .*: nuthatch -t -c notes\n`},
		{"nuthatch pools", 1, `nuthatch: .*: nuthatch -c pools\n`},
		{"nuthatch -t -c good.yml bad.yml", 1, `nuthatch: found "bad.yml" besides the configuration file "good.yml"; .*\n`},
		{"nuthatch stop", 1, `nuthatch: there is no command "stop"; .*"kill -TERM PID".*\n`},
		{"nuthatch -c bad.yml Reload", 1, `nuthatch: there is no command "Reload"; .*"kill -USR1 PID"\n`},
		{"nutcracker -t restart -c bad.yml", 1, `nutcracker: .*"kill -USR2 PID".*"systemctl restart nutcracker"\n`},
		{"nuthatch stray status", 1, `nuthatch: there is no command "status"; .*stats port.*\n`},
		{"nuthatch check bad.yml", 1, `nuthatch: .*"nuthatch -t -c FILE"\n`},
		{"nuthatch -c bad.yml where k", 1, `nuthatch: the command "where" must be the first argument: nuthatch where -c FILE .*\n`},
		{"nuthatch -c bad.yml where --pool a k", 1, `nuthatch: the command "where" must be .*\n`},
		{"nuthatch -v 6 demo", 1, `nuthatch: the command "demo" must be the first argument: nuthatch demo\n`},
		{"nuthatch -t -c good.yml start notes ./good.yml", 0, `warning: ignoring .*\["start" "notes" "./good.yml"\]\n.* syntax is ok\n`},
		{"nuthatch -t -c good.yml -p stop -o where", 0, `.* syntax is ok\n`},
		{"nuthatch -h stop", 0, `This is nuthatch(?s:.*)`},
	} {
		var stdout, stderr strings.Builder
		args := strings.Fields(test.line)
		status := run(identityOf(args[0]), args[1:], &stdout, &stderr)
		if status != test.status || stdout.Len() > 0 || !regexp.MustCompile(`^`+test.want+`$`).MatchString(stderr.String()) {
			t.Errorf("%s: status %d, stdout %q, stderr:\n%s", test.line, status, &stdout, &stderr)
		}
	}
}

func TestHelpAndVersionCommands(t *testing.T) {
	want := map[string]string{
		"help": "Usage: nuthatch [options]\n", "version": "This is nuthatch-", "bus help status": "Usage: nuthatch bus status ",
	}
	commands := []string{"bus decode", "bus status"}
	for _, sub := range nuthatch.subcommands() {
		commands = append(commands, sub.name)
	}
	for _, command := range commands {
		for _, line := range []string{command + " --help", command + " -h", "help " + command} {
			want[line] = "Usage: nuthatch " + command
		}
	}
	for line, start := range want {
		var stdout, stderr strings.Builder
		status := run(nuthatch, strings.Fields(line), &stdout, &stderr)
		if status != 0 || stderr.Len() > 0 || !strings.HasPrefix(stdout.String(), start) {
			t.Errorf("%s: status %d, stderr %q, stdout:\n%s", line, status, &stderr, &stdout)
		}
	}
}

func TestAnUpgradeRefusesNoStrayWord(t *testing.T) {
	t.Setenv(handover.Variable, "/usr/bin/nuthatch")
	if s, err := parseFlags(nuthatch, []string{"-c", "a.yml", "b.yml", "restart"}); err != nil || !strings.Contains(s.Warning, "b.yml") {
		t.Errorf("got %+v, %v", s, err)
	}
}
