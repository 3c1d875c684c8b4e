package main

import (
	"strings"
	"testing"
	"time"

	"nuthatch/internal/engine"
	"nuthatch/internal/logging"
)

func TestFlags(t *testing.T) {
	const ignoring = "ignoring arguments that belong to no option: "
	for line, change := range map[string]func(*settings){
		"":                           func(*settings) {},
		"-m 512 -i 0 --m 16777216":   func(*settings) {},
		"stray - -- -V --bogus":      func(s *settings) { s.Warning = ignoring + `["stray" "-" "-V" "--bogus"]` },
		"stray -V more":              func(s *settings) { s.showVersion, s.Warning = true, ignoring+`["stray" "more"]` },
		"-tv6":                       func(s *settings) { s.testConfig, s.Verbosity = true, 6 },
		"-hDdv 99":                   func(s *settings) { s.showHelp, s.describeStats, s.Detach, s.Verbosity = true, true, true, 99 },
		"--test --verb=7":            func(s *settings) { s.testConfig, s.Verbosity = true, 7 },
		"-c=x":                       func(s *settings) { s.ConfigFile = "=x" },
		"-c -t":                      func(s *settings) { s.ConfigFile = "-t" },
		"--c=a=b --o log -p1 -p2":    func(s *settings) { s.ConfigFile, s.LogFile, s.PIDFile = "a=b", "log", "2" },
		"-a ::1 -s 010":              func(s *settings) { s.statsHost, s.statsPort, s.StatsAddress = "::1", 10, "[::1]:10" },
		"--stats-a [::1]":            func(s *settings) { s.statsHost, s.StatsAddress = "[::1]", "[::1]:22222" },
		"--e epoll --wo=3":           func(s *settings) { s.Engine, s.Workers = engine.Epoll, 3 },
		"--ma 64MiB --dr 2s":         func(s *settings) { s.MaxMemoryBytes, s.DrainTimeout = 64<<20, 2*time.Second },
		"--l json --admin-a [::1]:9": func(s *settings) { s.LogFormat, s.Admin.Address = logging.JSON, "[::1]:9" },
		"--daemonize --pid-file=pid": func(s *settings) { s.Detach, s.PIDFile = true, "pid" },
	} {
		want := defaultSettings(nuthatch)
		want.StatsAddress = "127.0.0.1:22222"
		change(want)
		if got, err := parseFlags(nuthatch, strings.Fields(line)); err != nil || *got != *want {
			t.Errorf("%q:\n got %+v (%v)\nwant %+v", line, got, err, want)
		}
	}
}

func TestBadFlags(t *testing.T) {
	for line, want := range map[string]string{
		"-?":                      "invalid option -- '?'",
		"-Vx":                     "invalid option -- 'x'",
		"-é":                      "invalid option -- 'é'",
		"--bogus=1":               `invalid option -- "bogus"`,
		"--ver":                   "ambiguous: it could be --version or --verbose",
		"--d":                     "ambiguous",
		"--help=3":                "option --help takes no value",
		"-c":                      "option -c requires a file name",
		"--conf-file=":            "option -c requires a file name: found an empty one",
		"-v -1":                   `option -v requires a number: found "-1"`,
		"-v +1":                   `option -v requires a number: found "+1"`,
		"-i 1s":                   `option -i requires a number: found "1s"`,
		"-s 0":                    "found 0, want 1 to 65535",
		"-s 18446744073709551617": "want 1 to 65535",
		"-m 511":                  "want 512 to 16777216",
		"--m 64MiB":               "option -m requires a number",
		"--workers 0":             "option --workers requires a number",
		"--engine kqueue":         "option --engine requires an engine's name",
		"--max-memory 1MiB":       "found 1MiB, want 8MiB to",
		"--max-memory lots":       "option --max-memory requires a size",
		"--log-format xml":        `found "xml", want text or json`,
		"--admin-addr 9122":       "want HOST:PORT",
		"--admin-addr :9122":      "want HOST:PORT",
		"--admin-pprof":           "require --admin-addr",
		"--drain-timeout soon":    "option --drain-timeout requires a duration",
	} {
		if _, err := parseFlags(nuthatch, strings.Fields(line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

func TestDebianDefaultsUnderTheNameNutcracker(t *testing.T) {
	for line, wantPIDFile := range map[string]string{"": "", "-d": "/run/nutcracker/nutcracker.pid", "-p own": "own", "-dp own": "own"} {
		s, err := parseFlags(identityOf("/usr/sbin/nutcracker"), strings.Fields(line))
		if err != nil {
			t.Fatal(err)
		}
		if s.PIDFile != wantPIDFile || s.ConfigFile != "/etc/nutcracker/nutcracker.yml" ||
			s.LogFile != "/var/log/nutcracker/nutcracker.log" || s.StatsAddress != "0.0.0.0:22222" || s.Version != "0.5.0" {
			t.Errorf("%q: got %+v", line, s)
		}
	}
}
