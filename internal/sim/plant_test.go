package sim

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var plant = flag.Bool("plant", false, "run TestPlantedBugs, which builds the core once for each bug")

// A bug replaces text that occurs once in a file, named from internal/.
type bug struct{ name, file, right, wrong string }

var bugs = []bug{
	{"a reply overtakes earlier ones", "proxy/backend.go",
		"case r == c.first && r.reply.Len() == 0:", "case r.parent == nil && r.reply.Len() == 0:"},
	{"the start of a split reply is lost", "proxy/backend.go",
		"case r == c.first && r.reply.Len() == 0:", "case r == c.first:"},
	{"an unasked-for reply is ignored in part", "proxy/backend.go",
		"b.lost(garbled(errUnasked))", "_, _, _ = b.link.Scan(data[:2], 0)"},
	{"a timeout leaves the connection open", "proxy/backend.go",
		"b.addrsLeft = 0\n\t\tb.lost(timedOut)", "b.failAll(timedOut.text)"},
	{"a request has no timer", "proxy/backend.go",
		"w.backendsDue = min(w.backendsDue, b.deadline())", "_ = w"},
	{"a retiring connection is cut off", "proxy/backend.go",
		"case b.retiring && b.sent.count == 0:", "case b.retiring:"},
	{"a request is queued twice", "proxy/redis/session.go",
		"s.client.Send(server, 0).Append(req.Bytes())",
		"r := s.client.Send(server, 0)\nr.Append(req.Bytes())\nif req.Len() == 3 { r.Append(req.Bytes()) }"},
	{"requests go out before the greeting is answered", "proxy/backend.go",
		"case b.state == ready && !b.retiring", "case b.state >= greeting && !b.retiring"},
	{"failed requests stay queued for the server", "proxy/backend_conn.go",
		"b.pending.Release(b.pool.worker.requests)", ""},
	{"an idle close fails waiting requests", "proxy/backend_conn.go",
		"(b.unsent.count == 0 || !b.redialed)", "b.unsent.count == 0"},
	{"a dial tries one address", "proxy/backend_conn.go",
		"b.addrIndex++", ""},
	{"a client changes backend", "proxy/route.go",
		"c.pool.backend(server, c.slot)", "c.pool.backend(server, c.owed%c.pool.slots)"},
	{"a key goes to the wrong server", "proxy/scatter.go",
		"len(s.Groups) > 0 && !c.Sharded()", "len(s.Groups) > 2"},
	{"output is freed under the kernel", "proxy/conn.go",
		"c.outputPool().Charge(-c.out.Len())", "c.out.Release(c.outputPool())"},
	{"a half-close drops replies", "proxy/client.go",
		"c.stash.Len() == 0 && c.owed == 0 &&", "c.stash.Len() == 0 &&"},
	{"new input overtakes the stash", "proxy/client.go",
		"if c.stash.Len() == 0 {\n\t\tdata =", "if true {\n\t\tdata ="},
	{"a client that leaves leaks its stash", "proxy/client.go",
		"c.stash.Release(w.requests)\n\tc.waitIn(nil)", "c.waitIn(nil)"},
	{"a client that writes first is never served", "proxy/worker.go",
		"c.notReading = true", "c.notReading = false"},
	{"slow servers do not slow clients", "proxy/memory.go",
		"m.congested = m.requests > room ||", "m.congested = false && m.requests > room ||"},
	{"nothing is shed", "proxy/memory.go",
		"\t\tw.shed()\n", ""},
	{"the turn to upload is never given back", "proxy/upload.go",
		"w.budget.EndUpload()", ""},
	{"noreply gets a reply", "proxy/request.go",
		"if !c.first.quiet {", "if true {"},
	{"a merge takes another key's value", "proxy/memcached/retrieve.go",
		"ok && bytes.Equal(key, wanted)", "ok && len(key) == len(wanted)"},
	{"a failed fragment counts as zero", "proxy/redis/merge.go",
		"if n == 0 {", "if n < 0 {"},
}

var finding = regexp.MustCompile(`seed \d+ \(\w+\) at .*`)

// TestPlantedBugs shows that the default seeds catch each of the bugs. It builds
// them through an overlay, and edits nothing.
func TestPlantedBugs(t *testing.T) {
	if !*plant {
		t.Skip("builds the core once for each bug; run with -plant")
	}
	if sweep(t, coveringSeeds); t.Failed() {
		t.Fatal("the seeds fail with no bug planted")
	}
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			out, err := exec.CommandContext(t.Context(), "go", "test", "-overlay", b.overlay(t),
				"-vet=off", "-count=1", "-timeout=5m", "-run=^TestSeeds$", ".").CombinedOutput()
			found := finding.Find(out)
			if err == nil || found == nil {
				t.Fatalf("not caught:\n%s", out)
			}
			t.Logf("%.160s", found)
		})
	}
}

// overlay writes the file with b in it, and returns the argument for go's -overlay.
func (b bug) overlay(t *testing.T) string {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	original, err := filepath.Abs(filepath.Join("..", b.file))
	check(err)
	source, err := os.ReadFile(original)
	check(err)
	if count := strings.Count(string(source), b.right); count != 1 {
		t.Fatalf("%s has %q %d times, want once: bring the bug up to date", b.file, b.right, count)
	}
	dir := t.TempDir()
	planted, overlay := filepath.Join(dir, "planted.go"), filepath.Join(dir, "overlay.json")
	check(os.WriteFile(planted, []byte(strings.Replace(string(source), b.right, b.wrong, 1)), 0o600))
	index, err := json.Marshal(map[string]any{"Replace": map[string]string{original: planted}})
	check(err)
	check(os.WriteFile(overlay, index, 0o600))
	return overlay
}
