// Package scripts tests the scripts, those that install against stand-ins for the system's tools.
package scripts

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"nuthatch/internal/testbed"
)

// record is a stand-in that prints how it was called.
const record = `echo "${0##*/} $* offline=${SYSTEMD_OFFLINE:-} runlevel=${RUNLEVEL:-}"`

// expectOutput runs a script as root on a system that has little but standIns.
func expectOutput(t *testing.T, standIns map[string]string, pattern, script string, args ...string) {
	t.Helper()
	tools := t.TempDir()
	standIns["id"] = "echo 0"
	for name, body := range standIns {
		testbed.Check(t, os.WriteFile(filepath.Join(tools, name), []byte("#!/bin/sh\n"+body+"\n"), 0o700))
	}
	for _, name := range []string{"dirname", "env", "ln"} {
		testbed.Check(t, os.Symlink(testbed.Find(t, name), filepath.Join(tools, name)))
	}

	cmd := exec.CommandContext(t.Context(), script, args...)
	cmd.Env = []string{"PATH=" + tools}
	if output, err := cmd.CombinedOutput(); err != nil || !regexp.MustCompile(pattern).Match(output) {
		t.Errorf("got %v and this, want a match of %s:\n%s", err, pattern, output)
	}
}

func TestInstallingAServerStartsNoService(t *testing.T) {
	standIns := map[string]string{"apt-get": record, "update-rc.d": record}
	for _, present := range []string{"redis-server", "redis-cli", "redis-benchmark", "memcapable", "nutcracker", "google-chrome", "promtool", "clang"} {
		standIns[present] = ""
	}
	expectOutput(t, standIns, `\napt-get install .* memcached offline=1 runlevel=1\nupdate-rc.d memcached disable .*\n$`, "./install-servers.sh")
}

// On a fresh machine lint runs before anything else has installed npm.
func TestCheckingTypesInstallsNpmOnlyIfItIsMissing(t *testing.T) {
	const runsTsc = `npm exec .* typescript@1\.2\.3 -- tsc --version .*\n$`
	fresh := map[string]string{"packaged": record, "apt-get": record + `; [ "$1" != install ] || ln "$PATH/packaged" "$PATH/npm"`}
	expectOutput(t, fresh, `\napt-get install .* npm .*\n`+runsTsc, "./tsc.sh", "1.2.3", "--version")
	expectOutput(t, map[string]string{"apt-get": record, "npm": record}, "^"+runsTsc, "./tsc.sh", "1.2.3", "--version")
}
