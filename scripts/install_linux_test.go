// Package scripts tests the install scripts against stand-ins for the system's tools.
package scripts

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"nuthatch/internal/testbed"
)

func TestInstallingAServerStartsNoService(t *testing.T) {
	tools := t.TempDir()
	const record = `echo "${0##*/} $* offline=${SYSTEMD_OFFLINE:-} runlevel=${RUNLEVEL:-}"`
	standIns := map[string]string{"id": "echo 0", "apt-get": record, "update-rc.d": record}
	for _, present := range []string{"redis-server", "redis-cli", "redis-benchmark", "memcapable", "nutcracker", "google-chrome", "promtool", "clang"} {
		standIns[present] = ""
	}
	for name, script := range standIns {
		testbed.Check(t, os.WriteFile(filepath.Join(tools, name), []byte("#!/bin/sh\n"+script+"\n"), 0o700))
	}
	for _, name := range []string{"dirname", "env"} {
		testbed.Check(t, os.Symlink(testbed.Find(t, name), filepath.Join(tools, name)))
	}

	cmd := exec.CommandContext(t.Context(), "./install-servers.sh")
	cmd.Env = []string{"PATH=" + tools}
	output, err := cmd.CombinedOutput()
	want := regexp.MustCompile(`\napt-get install .* memcached offline=1 runlevel=1\nupdate-rc.d memcached disable .*\n$`)
	if err != nil || !want.Match(output) {
		t.Errorf("got %v and this, want a match of %s:\n%s", err, want, output)
	}
}
