package packaging

import (
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// runIn returns what a command printed. It must succeed.
func runIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(testbed.Find(t, program), args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
	return string(output)
}

// checkSharding runs binary from a scratch directory, on the sample configuration
// with scratch addresses, and finds each key on the server that `where` names.
func checkSharding(t *testing.T, binary, sample string) {
	t.Helper()
	servers := []*testbed.Server{testbed.StartRedis(t, testbed.ServerOptions{}), testbed.StartRedis(t, testbed.ServerOptions{})}
	listen, text := testbed.TCP(t), testbed.ReadFile(sample)
	for from, to := range map[string]string{
		"127.0.0.1:22121":          listen.String(),
		"127.0.0.1:6379:1 shard-1": strings.Join(testbed.ServerLines(testbed.Addrs(servers)...), "\n    - "),
	} {
		if !strings.Contains(text, from) {
			t.Fatalf("%s lacks %s", sample, from)
		}
		text = strings.ReplaceAll(text, from, to)
	}
	proxy := testbed.StartNuthatch(t, testbed.ProxyOptions{Binary: binary, Config: text, Workers: 1})
	client, counts := testbed.Dial(t, listen), make([]int, len(servers))
	for i := range 10 {
		key := fmt.Sprintf("%d:key", i)
		client.Want(testbed.OK, "SET", key, "value")
		client.Want(testbed.Bulk("value"), "GET", key)
		answer := runIn(t, t.TempDir(), binary, "where", "-c", proxy.ConfigFile, key)
		owner := slices.IndexFunc(servers, func(s *testbed.Server) bool { return s.Do("EXISTS", key) == testbed.Int(1) })
		if owner < 0 || !strings.Contains(answer, servers[owner].Addr.String()) {
			t.Fatalf("%s is on server %d, but where says:\n%s", key, owner, answer)
		}
		counts[owner]++
	}
	if status := proxy.Stop(); status != 0 || slices.Contains(counts, 0) {
		t.Errorf("exit status %d, keys by server %v", status, counts)
	}
}

func TestDebianPackage(t *testing.T) {
	dist, root := t.TempDir(), t.TempDir()
	runIn(t, "..", "make", "dist", "VERSION=9.8.7", "DIST_TARGETS=linux/"+runtime.GOARCH, "DIST_DIR="+dist)
	if sums := runIn(t, dist, "sha256sum", "--check", "SHA256SUMS"); !strings.Contains(sums, ".rpm: OK") {
		t.Errorf("the release has no .rpm:\n%s", sums)
	}
	testbed.Check(t, os.MkdirAll(filepath.Join(root, "var/lib/dpkg/updates"), 0o755))
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin") // dpkg insists on finding ldconfig
	dpkg := func(args ...string) {
		t.Helper()
		// A container's dpkg is often set to leave manuals out.
		runIn(t, dist, "dpkg", append([]string{"--root", root, "--log", filepath.Join(dist, "dpkg.log"),
			"--force-not-root", "--force-script-chrootless", "--path-include", "*"}, args...)...)
	}
	deb := "nuthatch_9.8.7_" + runtime.GOARCH + ".deb"
	dpkg("--install", deb)

	binary, sample := filepath.Join(root, "usr/bin/nuthatch"), filepath.Join(root, "etc/nuthatch/nuthatch.yml")
	checkStatic(t, binary)
	if got := runIn(t, root, binary, "-V"); !strings.HasPrefix(got, "This is nuthatch-9.8.7\n") {
		t.Errorf("-V printed %q", got)
	}
	if got := runIn(t, root, binary, "-t", "-c", sample); strings.Contains(got, "warning") {
		t.Errorf("the sample has warnings:\n%s", got)
	}
	for _, path := range []string{
		"usr/lib/systemd/system/nuthatch.service", "usr/lib/sysusers.d/nuthatch.conf", "etc/logrotate.d/nuthatch", "etc/default/nuthatch",
		"usr/share/man/man8/nuthatch.8.gz", "usr/share/doc/nuthatch/configuration.md", "usr/share/bash-completion/completions/nuthatch",
		"usr/share/zsh/vendor-completions/_nuthatch", "usr/share/fish/vendor_completions.d/nuthatch.fish",
	} {
		if testbed.ReadFile(filepath.Join(root, path)) == "" {
			t.Errorf("/%s was not installed", path)
		}
	}
	checkSharding(t, binary, sample)

	testbed.Check(t, os.WriteFile(sample, []byte("edited"), 0o644))
	dpkg("--install", deb)
	dpkg("--remove", "nuthatch")
	if testbed.ReadFile(sample) != "edited" || testbed.ReadFile(binary) != "" {
		t.Error("installing again and removing should keep the configuration, and not the binary")
	}
}

func checkStatic(t *testing.T, binary string) {
	t.Helper()
	file, err := elf.Open(binary)
	testbed.Check(t, err)
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary needs a dynamic loader")
	}
}

// The module's name is no URL, so `go install` cannot fetch it by itself. The
// clone has only what is committed.
func TestGoInstallFromAGitURL(t *testing.T) {
	repository, err := filepath.Abs("..")
	testbed.Check(t, err)
	clone, bin := filepath.Join(t.TempDir(), "nuthatch"), t.TempDir()
	runIn(t, bin, "git", "clone", "--quiet", "--depth", "1", "file://"+repository, clone)
	t.Setenv("GOBIN", bin)
	t.Setenv("CGO_ENABLED", "0")
	runIn(t, clone, "go", "install", "-trimpath", "./cmd/nuthatch")
	testbed.Check(t, os.RemoveAll(clone))
	checkSharding(t, filepath.Join(bin, "nuthatch"), "nuthatch.yml")
}
