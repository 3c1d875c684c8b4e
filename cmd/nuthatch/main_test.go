package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestOutputAndExitStatus(t *testing.T) {
	t.Chdir(t.TempDir())
	const pool = "a:\n  listen: 127.0.0.1:1\n  servers: [127.0.0.1:2:1]\n"
	for name, text := range map[string]string{
		"good.yml": pool,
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
	} {
		var stdout, stderr strings.Builder
		args := strings.Fields(test.line)
		status := run(identityOf(args[0]), args[1:], &stdout, &stderr)
		if status != test.status || stdout.Len() > 0 || !regexp.MustCompile(`^`+test.want+`$`).MatchString(stderr.String()) {
			t.Errorf("%s: status %d, stdout %q, stderr:\n%s", test.line, status, &stdout, &stderr)
		}
	}
}
